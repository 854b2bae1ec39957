"""What stands for an event's free text once that is erased. It reads as the text did, so no conclusion changes."""

from collections.abc import Callable, Collection, Mapping
from itertools import product
from typing import Any

from trialwatch.protocol.adverse_events.outcome_words import (
    is_fatal_term,
    is_unknown_outcome,
    names_death,
    says_alive,
    says_recovered,
    tells_of_death,
)
from trialwatch.protocol.events import BLANK, ERASED
from trialwatch.protocol.text import plain_term

FREE_TEXT = ("term", "action", "outcome", "text", "reason", "narrative", "concomitant", "history")

# What an erasure may leave of an event.
TERM = ("term",)
ALL_BUT_REASON = tuple(key for key in FREE_TEXT if key != "reason")

# Every question that the fold asks of free text, by the type of event and the field. A new one must be added here.
_READERS: dict[tuple[str, str], tuple[Callable[[str], bool], ...]] = {
    ("adverse_event", "term"): (is_fatal_term,),
    ("adverse_event", "outcome"): (names_death, tells_of_death, is_unknown_outcome, says_alive, says_recovered),
    ("withdrawal", "reason"): (names_death, tells_of_death),
}
# The words that may go before and after the blank, to give those questions the same answers. The fewest come first.
_BEFORE = ("", "alive ", "recovered ", "RecoveredInOtherWords ")
_AFTER = ("", " fatal", " passed away", " words that are not known", " death of a relative")
_DEATHS = ("fatal", "death", "died")  # as an outcome these are facts, and not text


def blanked_event(event: Mapping[str, Any], *, kept: Collection[str] = (), mark: int | None = None) -> dict[str, Any]:
    """A blank is unlike any other text. Versions that said the same are given one `mark`, and so still do."""
    marked = ERASED if mark is None else f"[erased {mark}]"
    kind, blank = event.get("type", "adverse_event"), dict(event)
    for key in (it for it in FREE_TEXT if it in event and it not in kept):
        if not (key == "outcome" and event[key].casefold() in _DEATHS):
            blank[key] = _reading_like(event[key], ERASED if key == "reason" else marked, _READERS.get((kind, key), ()))
    return blank


def stands_for(stand_in: Mapping[str, Any], event: Mapping[str, Any]) -> bool:
    """Whether they differ in nothing but free text that has been blanked."""
    blank = blanked_event(event)
    return stand_in.keys() == event.keys() and all(
        said == event[key] or (key in FREE_TEXT and _is_blank_for(said, blank[key])) for key, said in stand_in.items()
    )


def is_blank(text: str) -> bool:
    """Whether it has only the words that a stand-in may have."""
    before, *after = _unmarked(text).split(ERASED)
    return text.casefold() in _DEATHS or (before in _BEFORE and len(after) == 1 and after[0] in _AFTER)


def term_as_compared(term: str, owner: str) -> str:
    """An erased term was nobody else's. It sorts after the others, so that it wins no tie."""
    return f"~{ERASED} ({owner})" if BLANK.match(term) else plain_term(term)


def _reading_like(text: str, blank: str, readers: tuple[Callable[[str], bool], ...]) -> str:
    phrases = (f"{before}{blank}{after}" for before, after in product(_BEFORE, _AFTER))
    return next((it for it in phrases if all(read(it) == read(text) for read in readers)), text)


def _is_blank_for(said: str, blank: str) -> bool:
    """Earlier releases left a bare blank for more words, and took anyone's death for the participant's."""
    earlier = f"{ERASED} fatal" if names_death(blank) and blank.casefold() not in _DEATHS else ERASED
    return _unmarked(said) == blank or (ERASED in blank and said in (ERASED, earlier))


def _unmarked(text: str) -> str:
    return BLANK.sub(ERASED, text)
