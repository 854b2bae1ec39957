"""Recognises the form, or the columns, on which adverse events are reported."""

from collections import defaultdict

from trialwatch.edc.drafting import wants
from trialwatch.edc.drafting.codes import coding_of, reads_as_it_is
from trialwatch.edc.drafting.criteria import criteria_entry, questions_in
from trialwatch.edc.drafting.entries import GUESS, TO_DO, entry
from trialwatch.edc.drafting.matching import Match, match_all
from trialwatch.edc.drafting.offers import Offer
from trialwatch.edc.drafting.surveying import can_be_named
from trialwatch.edc.drafting.wants import Want
from trialwatch.edc.drafting.words import words_in
from trialwatch.edc.drafting.writing import Line, scalar

_NEEDED = (wants.TERM, wants.ONSET, wants.SERIOUS)
_SIGNS = {"ae", "aes", "sae", "saes", "adverse"}


def adverse_events_in(offers: list[Offer]) -> tuple[Line | None, set[Offer]]:
    """The `adverse_events` entry, and the columns that belong to it."""
    forms: dict[str, list[Offer]] = defaultdict(list)
    for offer in offers:
        forms[offer.form].append(offer)
    if len(marked := [it for it in forms.get("", ()) if _SIGNS.intersection(words_in(it.name))]) >= len(_NEEDED):
        forms[""] = marked  # in a table that also has other things
    found = {form: match_all(wants.ADVERSE_EVENT, theirs) for form, theirs in forms.items()}
    likely = sorted((form for form in forms if _is_one(form, found[form])), key=lambda it: -_fit(found[it]))
    if not likely:
        return None, set()
    form, matches = likely[0], found[likely[0]]
    used = {match.offer for match in matches.values() if match.offer}
    free = [offer for offer in forms[form] if offer not in used]
    questions = questions_in(free)
    criteria = [it for it, want in questions.items() if reads_as_it_is(want, coding_of(want, it))]
    lines = [Line("form", scalar(form))] if can_be_named(form) else []
    for want in wants.ADVERSE_EVENT:
        if matches[want].offer or want in _NEEDED:
            lines.append(entry(want, matches[want]))
        if want is wants.SERIOUS and matches[want].offer and criteria:
            lines[-1] = _any_of(lines[-1], criteria)
        if want is wants.SERIOUS:
            lines.append(criteria_entry(questions, free))
    whole = all(matches[want].offer for want in _NEEDED)
    remark = f"{GUESS} that each row here is one event" if whole else f"{TO_DO}: complete this, or none is reported"
    remark += f"; only one form is read, and not {', '.join(likely[1:])}" if likely[1:] else ""
    theirs = {offer for name in likely if name for offer in forms[name]}
    return Line("adverse_events", comment=remark, under=lines, live=whole), used | theirs | set(questions)


def _is_one(form: str, matches: dict[Want, Match]) -> bool:
    has = {want for want in _NEEDED if matches[want].offer}
    return bool(_SIGNS.intersection(words_in(form))) or (wants.SERIOUS in has and len(has) > 1)


def _fit(matches: dict[Want, Match]) -> int:
    return sum(10 if want in _NEEDED else 1 for want, match in matches.items() if match.offer)


def _any_of(overall: Line, criteria: list[Offer]) -> Line:
    others = [
        Line(None, scalar(it.column), f"{GUESS} that it is a criterion: {it.label or it.name}") for it in criteria
    ]
    first = Line(None, overall.value, overall.comment, overall.under)
    return Line(overall.key, comment="serious if any of these says yes", under=[first, *others])
