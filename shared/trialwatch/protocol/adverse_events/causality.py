"""How a relation to the treatment is read, in whatever words it comes. Every reader asks here."""

import hashlib
import json
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

from trialwatch.protocol.events import ERASED, AdverseEvent, as_json
from trialwatch.protocol.model import Protocol

Cause = Literal["unrelated", "unlikely", "possible", "probable", "definite", "related"]

CAUSES: dict[Cause, str] = {
    "unrelated": "Not related",
    "unlikely": "Unlikely related",
    "possible": "Possibly related",
    "probable": "Probably related",
    "definite": "Definitely related",
    "related": "Related",  # on a scale of yes and no
}
STRENGTH: dict[Cause, int] = {"unrelated": -1, "unlikely": 0, "possible": 1, "probable": 2, "related": 2, "definite": 3}

# Whole phrases only. One word more can turn the sense, and a doubt must never be read as "unrelated".
_SPELLINGS: dict[Cause, str] = {
    "unrelated": "unrelated, not related, non related, un related, notrelated, nonrelated, none, no, n, false, "
    "no relation, no relationship, no causal relationship, no reasonable possibility, not suspected, not associated, "
    "definitely not, definitely not related, definitely unrelated, clearly not related, clearly unrelated",
    "unlikely": "unlikely, unlikely related, not likely, not likely related, remote, remotely related, doubtful, "
    "doubtfully related, improbable, probably not, probably not related, probably unrelated",
    "possible": "possible, possibly, possibly related, possible related, cannot ruled out, cannot excluded",
    "probable": "probable, probably, probably related, probable related, likely, likely related, probable likely, "
    "very likely, highly probable",
    "definite": "definite, definitely, definitely related, certain, certainly related, causal relationship",
    "related": "related, yes, y, true, suspected, associated, reasonable possibility",
}
_KNOWN = {phrase: cause for cause, phrases in _SPELLINGS.items() for phrase in phrases.split(", ")}
_NO_JUDGEMENT = re.compile(r"unknown|unk|pending|n ?a|not (yet )?(assessed|assessable|known|applicable)|unassessable")
_PUNCTUATION = re.compile(r"""[.,:;!_=/()\[\]'"\N{EN DASH}\N{EM DASH}]|(?<=\w)-|-(?!\d)""")
_PADDING = re.compile(r"^\d+ |\b(to|the|be|with|study|trial|investigational|drug|treatment|medication|product|imp)\b")


class SponsorCause(NamedTuple):
    """The sponsor's view of one version of an adverse event."""

    substance: str
    cause: Cause

    def for_version(self, event: AdverseEvent, protocol: Protocol) -> Cause | None:
        """A follow-up puts "unrelated" in doubt. "Related" stands until the sponsor says otherwise."""
        return self.cause if substance(event) == self.substance or not rules_out(self.cause, protocol) else None


def substance(event: AdverseEvent) -> str:
    """A digest of what a version says. One that only codes the organ class, or only repeats, is no news."""
    said = {key: it for key, it in as_json(event).items() if key not in ("id", "corrects", "reason", "organ_class")}
    if any(ERASED in str(it) for it in said.values()):  # a blank with no number is unlike any other text
        said["id"] = event.id
    return hashlib.sha256(json.dumps(said, sort_keys=True).encode()).hexdigest()[:32]


@lru_cache(maxsize=1024)
def read_cause(relation: str | None) -> Cause | None:
    """As `Not related.`, `NONE` and `2 - Possibly related to study drug` are read. None if it is not known."""
    return _KNOWN.get(_gist(relation or ""))


def cause_of(relation: str | None, protocol: Protocol) -> Cause | None:
    """The same, with the words that the protocol adds in `clocks.unrelated`. None means that nobody has judged."""
    return read_cause(relation) or ("unrelated" if _is_among(relation, protocol.clocks.unrelated) else None)


def is_unreadable(relation: str | None, protocol: Protocol) -> bool:
    """Whether something is said of the cause, and we cannot tell what."""
    return relation is not None and not cause_of(relation, protocol) and not _NO_JUDGEMENT.fullmatch(_gist(relation))


def rules_out(relation: str | None, protocol: Protocol, listed: Sequence[str] | None = None) -> bool:
    """Whether it says that the treatment was not the cause: it is no stronger than a word in `clocks.unrelated`.

    A rule with its own such words gives them as `listed`.
    """
    listed = protocol.clocks.unrelated if listed is None else listed
    if protocol.lacks("words_for_cause"):
        return (relation or "").casefold() in map(str.casefold, listed)
    cause = "unrelated" if _is_among(relation, listed) else cause_of(relation, protocol)
    return cause is not None and any(STRENGTH[cause] <= STRENGTH[read_cause(it) or "unrelated"] for it in listed)


def stronger_than_listed(wanted: Sequence[str], protocol: Protocol) -> list[Cause]:
    """The causes that a list of relations leaves out, though it has a weaker one that means related."""
    causes = {cause_of(word, protocol) or "related" for word in wanted if not rules_out(word, protocol)}
    weakest = min((STRENGTH[it] for it in causes), default=STRENGTH["definite"])
    return [it for it in CAUSES if STRENGTH[it] > weakest and it != "related" and it not in causes]


def is_related(relation: str | None, sponsor: Cause | None, protocol: Protocol) -> bool:
    """Related if the site or the sponsor says so, or may have said so, and until either has judged."""
    if sponsor is None:
        return not rules_out(relation, protocol)
    site_is_silent = cause_of(relation, protocol) is None and not is_unreadable(relation, protocol)
    return not rules_out(sponsor, protocol) or not (site_is_silent or rules_out(relation, protocol))


def _gist(relation: str) -> str:
    return " ".join(_PADDING.sub(" ", _spelt(relation)).split())


def _spelt(relation: str) -> str:
    """Without its case and mere punctuation. Any other sign may bear on the sense, as in `<50%` or `-1`."""
    return " ".join(_PUNCTUATION.sub(" ", relation.casefold()).split()) or relation


def _is_among(relation: str | None, words: Sequence[str]) -> bool:
    return relation is not None and _spelt(relation) in map(_spelt, words)
