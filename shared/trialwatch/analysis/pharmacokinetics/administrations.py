"""A participant's `dosing` and `treatment` events as one record of what was given, with each dose in it once."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from math import isclose
from typing import Literal

from trialwatch.analysis.data import Subject
from trialwatch.analysis.groups import group_names
from trialwatch.analysis.pharmacokinetics import units
from trialwatch.analysis.pharmacokinetics.dose_doubts import Doubt
from trialwatch.protocol import events
from trialwatch.protocol.analyses.pharmacokinetics import Dosing
from trialwatch.protocol.calendar import DAY, Dated, bare_date, date_of, has_time
from trialwatch.protocol.placebo import PLACEBO, group_of

_ROUNDING = 0.1  # of an amount worked out from weight or surface area

Group = str | int
Timing = Literal["time", "date", "midnight"]  # an unmarked midnight may be either of the others


@dataclass(frozen=True, slots=True)
class Administration:
    at: datetime
    day: date
    timing: Timing
    timed: bool  # whether it can be told from another dose of its day
    group: Group
    amount: float | None  # in the analysis's unit; None if it is not known
    is_row: bool = False  # from a `dosing` event
    until: datetime | None = None  # the end of a course
    missed: bool = False
    stops: bool = False  # nothing is given from here until the next is recorded


def administrations(subject: Subject, dosing: Dosing, tally: Counter[Doubt]) -> list[Administration]:
    """In order of time. Whatever is left out, merged or in doubt is counted in `tally`."""
    treatments = sorted(_treatments(subject, dosing), key=lambda it: it.at)
    rows = _each_once(list(_rows(subject, dosing, treatments, tally)), subject, dosing, tally)
    if (first := next((it for it in rows if it.amount), None)) and not _is_near(
        first.amount, planned_amount(_level_on(first.day, subject, treatments), subject, dosing) or first.amount
    ):
        tally[Doubt.NOT_AS_PLANNED] += 1
    found, has_rows = [*rows], not all(it.missed for it in rows)
    for treatment in sorted(treatments, key=lambda it: it.timed)[::-1]:  # so that a time prevails over a date
        # A treatment that is mapped with no date of its own is given that of the enrolment.
        is_dated = treatment.timed and treatment.at != subject.enrolment.occurred_at
        stands_alone = is_dated or (treatment.timed and not has_rows)
        same = [it for it in found if not it.stops and _is_same(it, treatment, dosing, stands_alone)]
        if treatment.stops:
            found.append(treatment)
        elif same:
            tally[Doubt.MERGED] += 1
            if treatment.timed and not same[0].timed:
                found[found.index(same[0])] = replace(same[0], at=treatment.at, timing=treatment.timing, timed=True)
        elif has_rows and not is_dated:
            tally[Doubt.NO_ROW] += not any(it.until and it.at <= treatment.at <= it.until for it in rows)
        else:
            tally[Doubt.TREATMENT_ONLY] += has_rows
            found.append(treatment)
    return sorted(found, key=lambda it: (it.at, not it.stops))


def planned_amount(group: Group, subject: Subject, dosing: Dosing) -> float | None:
    amount = dict(zip(group_names(subject.record.protocol), dosing.amounts, strict=False)).get(group)
    if amount is None or dosing.per is None:
        return amount
    return amount * size if (size := _size(subject, dosing)) else None


def is_as_planned(amount: float | None, group: Group, subject: Subject, dosing: Dosing) -> bool:
    return (planned := planned_amount(group, subject, dosing)) is None or _is_near(amount, planned)


def _treatments(subject: Subject, dosing: Dosing) -> Iterator[Administration]:
    record = subject.record
    for fact in record.facts:
        if isinstance(fact, events.Treatment):
            arm = record.key.treatment(fact, subject.enrolment).arm if record.key and fact.code else fact.arm
            group, when = group_of(arm, fact.dose), _when(fact, subject, dosing)
            amount = planned_amount(group, subject, dosing) if group else 0.0
            yield Administration(*when, group or subject.group, amount, stops=not group)


def at_enrolment(subject: Subject, dosing: Dosing) -> Administration:
    amount = planned_amount(subject.group, subject, dosing)
    return Administration(*_when(subject.enrolment, subject, dosing), subject.group, amount)


def _when(fact: Dated, subject: Subject, dosing: Dosing) -> tuple[datetime, date, Timing, bool]:
    zone = subject.record.protocol.zone
    timing: Timing = "time" if has_time(fact, zone) else "date" if bare_date(fact) else "midnight"
    timed = timing == "time" or (timing == "midnight" and not (dosing.every and dosing.every >= DAY))
    return fact.occurred_at, date_of(fact, zone), timing, timed


def _rows(
    subject: Subject, dosing: Dosing, treatments: Sequence[Administration], tally: Counter[Doubt]
) -> Iterator[Administration]:
    protocol, facts = subject.record.protocol, subject.record.dosings
    stated = {(it.amount, it.unit) for it in facts if it.amount}
    for fact in facts:
        if fact.date_as_reported and not bare_date(fact):
            tally[Doubt.PART_OF_A_DATE] += 1
            continue
        group = _level_on(date_of(fact, protocol.zone), subject, treatments)
        amount = planned = planned_amount(group, subject, dosing)
        # Under a blind, the record of a placebo has the amount of the drug that it stands for.
        is_placebo = planned == 0 or (protocol.has_placebo and group == PLACEBO)
        if fact.amount and not is_placebo and (amount := _converted(fact, subject, dosing)) is None and planned:
            amount = planned if len(stated) == 1 else None
            tally[Doubt.OTHER_UNIT] += 1
        if missed := fact.amount == 0 and not is_placebo and bool(planned or stated):
            amount = 0.0
        elif isinstance(group, int) and not is_as_planned(amount, group, subject, dosing):
            levels = (it for it in protocol.order.levels if _is_near(amount, planned_amount(it, subject, dosing)))
            group = next(levels, group)
        yield Administration(*_when(fact, subject, dosing), group, amount, True, fact.ended_at, missed)


def _each_once(
    rows: list[Administration], subject: Subject, dosing: Dosing, tally: Counter[Doubt]
) -> list[Administration]:
    """Rows of one moment are parts of a dose or copies of it, unless they have only a date and the day has room."""
    timed = Counter(day for day, _ in {(it.day, it.at) for it in rows if it.timed})
    daily = max(round(DAY / dosing.every), 1) if dosing.every else 1
    moments = defaultdict(list)
    for row in rows:
        if not row.timed and timed[row.day] >= daily and not (row.until and row.until - row.at >= DAY):
            tally[Doubt.MERGED] += 1
        else:
            moments[row.at].append(row)
    found: list[Administration] = []
    for at, own in moments.items():
        if dosing.every and len(own) <= daily and not any(it.timed for it in own):
            found += (replace(it, at=at + place * dosing.every) for place, it in enumerate(own))
            continue
        own = [it for it in own if not it.missed] or own[:1]
        row, total = max(own, key=lambda it: it.until or it.at), sum(it.amount or 0 for it in own)
        level = _level_on(row.day, subject, ())
        is_whole = _is_near(total, planned_amount(level, subject, dosing))
        if len(own) > 1 and total and (is_whole or len({it.amount for it in own}) > 1):
            tally[Doubt.ADDED_UP] += len(own) - 1
            row = replace(row, amount=total, group=level if is_whole else row.group)
        else:
            tally[Doubt.REPEATED] += len(own) - 1
        found.append(row)
    return found


def _is_same(known: Administration, treatment: Administration, dosing: Dosing, timed: bool) -> bool:
    if not (timed and known.timed):
        # Midnight may be a true time, and then a dose late that day is the next one, given early.
        is_next = "date" not in (known.timing, treatment.timing) and abs(known.at - treatment.at) > 0.75 * DAY
        return known.day == treatment.day and not is_next
    near = min(dosing.every or DAY, DAY) / 2 if known.is_row else timedelta()
    return abs(known.at - treatment.at) < near or known.at == treatment.at


def _level_on(day: date, subject: Subject, treatments: Sequence[Administration]) -> Group:
    begun = [it.group for it in treatments if it.day <= day and not it.stops]
    return begun[-1] if begun else subject.record.group or subject.group


def _converted(fact: events.Dosing, subject: Subject, dosing: Dosing) -> float | None:
    assert fact.amount is not None
    (mass, _, per), (wanted, _, wanted_per) = (it.partition("/") for it in (fact.unit or dosing.unit, dosing.unit))
    amount = units.converted(fact.amount, f"{mass}/L", f"{wanted}/L")
    if amount is None or units.spelling(per) == units.spelling(wanted_per):
        return amount
    # The protocol need not say what its baseline field is measured in.
    measured = subject.record.protocol.baseline[dosing.per].unit or per if dosing.per else ""
    size = _size(subject, dosing)
    return amount * size if size and units.spelling(measured) == units.spelling(per) else None


def _size(subject: Subject, dosing: Dosing) -> float | None:
    size = subject.enrolment.baseline.get(dosing.per or "")
    return size if isinstance(size, int | float) and size > 0 else None


def _is_near(amount: float | None, planned: float | None) -> bool:
    return amount is not None and planned is not None and isclose(amount, planned, rel_tol=_ROUNDING)
