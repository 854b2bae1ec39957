"""Terms, organ classes and analytes that look like those which criteria name, and yet do not match them."""

import re
from collections.abc import Iterator
from difflib import get_close_matches
from functools import lru_cache

from trialwatch.protocol.events import AdverseEvent, LabResult
from trialwatch.protocol.laboratory.analytes import ANALYTES, code_of, names_of
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.text import plain_term

_ALIKE = 0.9  # as are anemia and anaemia, and not hypotension and hypertension
_STEM = 7  # letters, as in anaphylaxis and anaphylactic reaction


def terms_like(event: AdverseEvent, protocol: Protocol) -> Iterator[tuple[str, str, str]]:
    """The rule or endpoint, the words that it lists, and the event's own."""
    for name, criteria in protocol.watchers.items():
        terms, classes, left_out = frozenset[str](), frozenset[str](), set[str]()
        for condition in criteria.adverse_event:
            listed = protocol.listed_terms.get(condition.term_list or "") or frozenset(
                map(plain_term, condition.term or ())
            )
            terms = terms | listed if terms else listed
            classes = classes.union(map(plain_term, condition.organ_class or ()))
            left_out.update(map(plain_term, condition.except_term or ()))
        for reported, named in ((event.term, terms), (event.organ_class, classes)):
            if (
                reported
                and named
                and plain_term(event.term) not in left_out
                and (like := _like(plain_term(reported), named))
            ):
                yield name, like, reported


def analytes_like(result: LabResult, protocol: Protocol) -> Iterator[tuple[str, str, str]]:
    """The same for a result, unless its analyte is one that we know to be another."""
    if (code := code_of(result.analyte)) in ANALYTES:
        return
    for name, criteria in protocol.watchers.items():
        named = tuple(it for condition in criteria.laboratory for test in condition.all for it in test.analyte)
        if like := _analyte_like(code, named):
            yield name, like, result.analyte


@lru_cache(4096)
def _analyte_like(code: str, named: tuple[str, ...]) -> str | None:
    if code in map(code_of, named):
        return None
    words = " ".join(re.findall(r"\w+", code))
    names = {it: frozenset(names_of(code_of(it))) for it in named}
    return next((it for it in named if words in names[it] or _like(words, names[it])), None)


@lru_cache(4096)
def _like(reported: str, named: frozenset[str]) -> str | None:
    if reported in named:
        return None
    related = (it for it in sorted(named) if _share_words(reported.split(), it.split()))
    return next(iter(get_close_matches(reported, named, 1, _ALIKE)), None) or next(related, None)


def _share_words(one: list[str], other: list[str]) -> bool:
    """Whether each word of the shorter, or its stem, is in the longer: rash, and rash maculo-papular."""
    shorter, longer = sorted((one, other), key=len)
    return bool(shorter) and {word[:_STEM] for word in shorter} <= {word[:_STEM] for word in longer}
