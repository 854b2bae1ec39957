"""Pairs what a mapping needs with what a file offers. Only the very same name is taken as sure."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher

from trialwatch.edc.delimited import column_key
from trialwatch.edc.drafting.codes import coding_of
from trialwatch.edc.drafting.offers import Offer
from trialwatch.edc.drafting.wants import TIME_WORDS, Shape, Want
from trialwatch.edc.drafting.words import NO, gist_of, says, shortens, spells, words_in

_SURE = 10.0
_LIKELY = 0.6
_POSSIBLE = 0.3
_LEAD = 0.025  # by which a guess must beat the next best
_CANDIDATES = 4
_KINDS: dict[Shape, tuple[str, ...]] = {
    "id": ("number", "text"),
    "date": ("date",),
    "number": ("number",),
    "yes_no": ("number", "text"),
    "level": ("number", "text"),
    "text": ("text",),
}


@dataclass(frozen=True, slots=True)
class Match:
    offer: Offer | None = None
    guess: str | None = None  # why it was chosen, unless it is sure
    candidates: list[Offer] = field(default_factory=list)


def match_all(wants: Sequence[Want], offers: Iterable[Offer]) -> dict[Want, Match]:
    """The best pairs are made first, and no column is used twice."""
    free = [offer for offer in offers if not offer.identifier]
    ranked = {want: _ranked(want, free) for want in wants}
    taken: dict[Offer, Want] = {}
    matches = {}
    for want in sorted(wants, key=lambda want: -ranked[want][0][0] if ranked[want] else 0):
        left = [(score, why, offer) for score, why, offer in ranked[want] if offer not in taken]
        best, second = [*(score for score, _, _ in left), 0, 0][:2]
        if best >= _LIKELY and best - second >= _LEAD:
            _, why, offer = left.pop(0)
            taken[offer] = want
            matches[want] = Match(offer, why, [it for score, _, it in left if score >= _LIKELY][:_CANDIDATES])
        else:
            matches[want] = Match(candidates=[offer for _, _, offer in left])
    return {want: it if it.offer else _with_candidates(want, it, free, taken) for want, it in matches.items()}


def _with_candidates(want: Want, match: Match, offers: list[Offer], taken: dict[Offer, Want]) -> Match:
    """With nothing like it by name, the columns of the right kind are candidates, if they are few."""
    alike = [offer for offer in match.candidates if offer not in taken]
    fitting = [it for it in offers if it not in taken and not it.is_personal and _is_made_for(want, it)]
    return Match(candidates=alike[:_CANDIDATES] or (fitting if len(fitting) <= 2 * _CANDIDATES else []))


def _ranked(want: Want, offers: list[Offer]) -> list[tuple[float, str | None, Offer]]:
    scored = ((*_likeness(want, offer), offer) for offer in offers)
    return sorted((it for it in scored if it[0] >= _POSSIBLE), key=lambda it: -it[0])


def _likeness(want: Want, offer: Offer) -> tuple[float, str | None]:
    if want.is_time_to_event and _says_when(want, offer):
        return 0, None
    if column_key(offer.name) == column_key(want.key):
        return _SURE, None
    if offer.is_personal:
        return 0, None
    phrases = (want.key, *want.phrases) if want.shape != "date" else want.phrases
    score, why = max((_by_words(want, it, offer, rank) for rank, it in enumerate(phrases)), key=lambda it: it[0])
    if _names_the_levels(want, offer):
        return max(score + 0.3, 0.65), why if score >= _LIKELY else "its choices" if offer.choices else "its values"
    if not _can_hold(want, offer):
        return (_POSSIBLE if score >= _LIKELY and "date" not in (want.shape, offer.kind) else 0), why
    return score + 0.05 * _is_made_for(want, offer) * (score > 0), why


def _says_when(want: Want, offer: Offer) -> bool:
    """As `os_months` does, or an `os` that holds times. Neither says whether the event happened."""
    if not set(TIME_WORDS).isdisjoint(set(words_in(offer.name)) - set(words_in(want.key))):
        return True
    return offer.kind == "date" or (offer.kind == "number" and bool(offer.values) and not _is_coded_for(want, offer))


def _by_words(want: Want, phrase: str, offer: Offer, rank: int) -> tuple[float, str]:
    wanted, name, label = words_in(phrase), words_in(offer.name), words_in(offer.label)
    joined, later = "".join(wanted), min(0.03 * rank, 0.12)
    if not wanted:
        return 0, ""
    if joined == "".join(name) or set(wanted) == set(name):
        return 0.95 - later, "its name"
    if set(wanted) == set(gist_of(offer.label)):
        return 0.9 - later, "its label"
    if (NO in name) != (NO in wanted) or (want.shape == "id" and len(wanted) == 1):
        return _POSSIBLE * (wanted[0] in name), "its name"  # `patient_age` is not the patient
    if says(name, wanted):
        return 0.8 - later - 0.03 * min(len(name) - len(wanted), 2), "its name"
    if says(label, wanted):
        return 0.72 - later, "its label"
    if shortens(name, wanted):
        return 0.66 - later, "its name"
    if len(wanted) == 1 and rank == 0 and spells(label, joined) and _is_made_for(want, offer):
        return 0.6, "the initials of its label"
    spelling = SequenceMatcher(None, joined, "".join(name))
    if spelling.real_quick_ratio() >= 0.85 and spelling.ratio() >= 0.85 and joined.isalpha():
        return 0.6 - later, "its name"
    shared = {word for word in wanted if len(word) > 2 and word not in ("date", "number", "name")}.intersection(
        name + label
    )
    return (_POSSIBLE + 0.1 * len(shared) / len(wanted) if shared else 0), "its name"


def _names_the_levels(want: Want, offer: Offer) -> bool:
    """As a column does whose values are the arms. Levels that are only numbers are too common to tell anything."""
    if not want.levels or all(name[:1].isdecimal() and len(name) < 3 for name in want.levels) or offer.kind == "date":
        return False
    coding = coding_of(want, offer)
    named = [code for code in coding.meanings if len(coding.labels[code]) > 1 and not coding.labels[code].isdecimal()]
    return len(named) > 1 and len(named) > 2 * len(coding.unknown)


def _can_hold(want: Want, offer: Offer) -> bool:
    if offer.choices:
        return want.shape != "date" and (want.shape in ("id", "text") or _is_coded_for(want, offer))
    if want.shape in ("yes_no", "level") and offer.values:
        return offer.kind != "date" and _is_coded_for(want, offer)
    return offer.kind == "unknown" or offer.kind in _KINDS[want.shape]


def _is_coded_for(want: Want, offer: Offer) -> bool:
    coding = coding_of(want, offer)
    if want.shape == "number":
        return len(coding.meanings) > len(coding.unknown)
    is_yes_or_no = {words_in(coding.labels[code]) for code in coding.unknown} >= {("yes",), (NO,)}
    most = len(want.levels) + 2 if want.levels else 3
    return bool(coding.labels) and len(coding.unknown) <= most and not (want.levels and is_yes_or_no)


def _is_made_for(want: Want, offer: Offer) -> bool:
    if want.shape in ("yes_no", "level"):
        coding = coding_of(want, offer)
        return len(coding.labels) <= 2 if coding.doubt else bool(coding.meanings) and not coding.unknown
    return want.shape in ("date", "number") and offer.kind == want.shape and not offer.choices
