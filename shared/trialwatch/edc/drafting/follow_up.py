"""Finds the columns that say when a time to event ended: a date, a last contact, a time, or ADaM's."""

from collections.abc import Iterator, Sequence

from trialwatch.edc.delimited import column_key
from trialwatch.edc.drafting.entries import GUESS, TO_DO, remark
from trialwatch.edc.drafting.matching import Match, match_all
from trialwatch.edc.drafting.offers import Offer
from trialwatch.edc.drafting.surveying import can_be_named
from trialwatch.edc.drafting.wants import LAST_CONTACT, Want, time_to
from trialwatch.edc.drafting.writing import Line, scalar
from trialwatch.edc.mapping.measures import ADT, AVAL, AVALU, CNSR, PARAMCD, UNITS, unit_in, usual_statuses


def adam_entry(want: Want, offers: Sequence[Offer], *, alone: bool) -> Line | None:
    """None unless the file is an ADaM time-to-event data set. With `alone`, the trial has no other time to event."""
    named = {offer.name.upper(): offer for offer in offers}
    if CNSR not in named or named.keys().isdisjoint((AVAL, ADT)):
        return None
    lines = [Line("column", scalar(named[CNSR].column)), censoring_line()]
    lines += [Line(key, scalar(named[it].column)) for key, it in (("date", ADT), ("time", AVAL)) if it in named]
    if AVAL in named and not named.keys() & {AVALU, ADT}:
        lines.append(_unit_to_do())
    if PARAMCD not in named:
        return Line(want.key, under=lines, comment=f"{GUESS if alone else TO_DO}: is CNSR about this?", live=alone)
    codes = [code for code in named[PARAMCD].values if can_be_named(code)]
    usual = {column_key(it) for column in usual_statuses(want.key, alone=False) for it in column.where.get(PARAMCD, ())}
    fitting = [code for code in codes if column_key(code) in usual] or (codes if alone else [])
    if len(fitting) == 1:
        why = "" if column_key(fitting[0]) == column_key(want.key) else f"{GUESS}; the file has {', '.join(codes)}"
        choice = Line(named[PARAMCD].column, scalar(fitting[0]), why)
    else:
        choice = Line(named[PARAMCD].column, "VALUE", f"{TO_DO}: choose from {', '.join(codes)}")
    return Line(want.key, under=[*lines, Line("where", under=[choice])], live=len(fitting) == 1)


def censoring_line() -> Line:
    return Line("censored", "true", f"{GUESS} that 0 is the event and 1 is censored, as in CDISC ADaM")


def last_contact_in(offers: Sequence[Offer]) -> Match:
    return match_all([LAST_CONTACT], offers)[LAST_CONTACT]


def time_lines(endpoint: Want, status: Offer, offers: Sequence[Offer], *, alone: bool) -> Iterator[Line]:
    want = time_to(endpoint, status.name, alone=alone)
    match = match_all([want], offers)[want]
    if match.offer is None:
        return
    yield Line("time", scalar(match.offer.column), remark(match) or GUESS)
    if unit := unit_in(match.offer.name) or unit_in(match.offer.label):
        yield Line("unit", unit)
    else:
        yield _unit_to_do()


def _unit_to_do() -> Line:
    return Line("unit", "UNIT", f"{TO_DO}: give one of {', '.join(UNITS)}", live=False)
