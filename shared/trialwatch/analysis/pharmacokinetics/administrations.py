"""A participant's `dosing` and `treatment` events as one record of what was given, with each dose in it once."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta, tzinfo
from math import isclose
from typing import Literal

from trialwatch.analysis.data import Subject
from trialwatch.analysis.groups import group_names
from trialwatch.analysis.pharmacokinetics import units
from trialwatch.analysis.pharmacokinetics.dose_doubts import Doubt
from trialwatch.analysis.pharmacokinetics.parts import Part
from trialwatch.protocol import events
from trialwatch.protocol.analyses.pharmacokinetics import Dosing
from trialwatch.protocol.calendar import DAY, Dated, bare_date, date_of, has_time
from trialwatch.protocol.placebo import PLACEBO, group_of

_ROUNDING = 0.1  # of an amount worked out from weight or surface area
_RESUMED_WITHIN = 2 * DAY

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
    parts: tuple[Part, ...] = ()  # none if it is given whole, over the planned time


def administrations(subject: Subject, dosing: Dosing, tally: Counter[Doubt]) -> list[Administration]:
    """In order of time. Whatever is left out, merged or in doubt is counted in `tally`."""
    treatments = sorted(_treatments(subject, dosing), key=lambda it: it.at)
    rows = _each_once(list(_rows(subject, dosing, treatments, tally)), subject, dosing, treatments, tally)
    rows = _joined([_with_duration(it, subject, dosing, tally) for it in rows], subject, dosing, treatments, tally)
    if (first := next((it for it in rows if it.amount), None)) and not _is_near(
        first.amount, planned_amount(_level_on(first.day, subject, treatments), subject, dosing) or first.amount
    ):
        tally[Doubt.NOT_AS_PLANNED] += 1
    tally[Doubt.OTHER_LEVEL] += sum(it.group != _level_on(it.day, subject, treatments) for it in rows)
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


def end_of_course(record: Administration, dosing: Dosing, zone: tzinfo) -> datetime | None:
    """None if there is no room for a second dose, as when the end is only that of an infusion."""
    if record.until is None:
        return None
    every, until = dosing.every or DAY, record.until.astimezone(zone)
    is_a_date = until.time() == time.min and (record.until > record.at or not record.timed)
    end = until + DAY if is_a_date else until - (dosing.over or timedelta()) + min(every, DAY) / 2
    return end if end > record.at.astimezone(zone) + every else None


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
        else:
            group = _level_of(amount, group, subject, dosing)
        yield Administration(*_when(fact, subject, dosing), group, amount, True, fact.ended_at, missed)


def _each_once(
    rows: list[Administration],
    subject: Subject,
    dosing: Dosing,
    treatments: Sequence[Administration],
    tally: Counter[Doubt],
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
        level = _level_on(row.day, subject, treatments)
        is_whole = _is_near(total, planned_amount(level, subject, dosing))
        if len(own) > 1 and total and (is_whole or len({it.amount for it in own}) > 1):
            tally[Doubt.ADDED_UP] += len(own) - 1
            row = replace(row, amount=total, group=_level_of(total, level, subject, dosing))
        else:
            tally[Doubt.REPEATED] += len(own) - 1
        found.append(row)
    return found


def _with_duration(row: Administration, subject: Subject, dosing: Dosing, tally: Counter[Doubt]) -> Administration:
    """An infusion lasts until its own end, if that is a time and is not the end of a course."""
    if not (dosing.over and row.until and row.timed and row.until > row.at) or row.missed:
        return row
    zone, over = subject.record.protocol.zone, row.until - row.at
    if row.until.astimezone(zone).time() == time.min:  # only a date, unless the infusion was due to end about then
        if not dosing.over / 2 <= over <= min(2 * dosing.over, dosing.over + DAY / 4):
            return row
    elif end_of_course(row, dosing, zone):
        return row
    if over > dosing.over + DAY:
        tally[Doubt.ENDS_LATE] += 1
        return row
    tally[Doubt.OWN_DURATION] += over != dosing.over
    return replace(row, until=None, parts=(Part(timedelta(), row.amount, over),))


def _joined(
    rows: list[Administration],
    subject: Subject,
    dosing: Dosing,
    treatments: Sequence[Administration],
    tally: Counter[Doubt],
) -> list[Administration]:
    """A row that comes far too soon to be the next dose is the rest of the last, if the amounts allow it."""
    every, over, zone = dosing.every, dosing.over or timedelta(), subject.record.protocol.zone
    soon = min(every / 4, _RESUMED_WITHIN + over) if every else DAY / 2 + over if over else DAY / 24
    found: list[Administration] = []
    for row in sorted(rows, key=lambda it: it.at):
        place = next((it for it in reversed(range(len(found))) if not found[it].missed), None)
        first = row if place is None else found[place]
        gap = row.at - first.at
        if place is None or gap > soon or row.missed or any(end_of_course(it, dosing, zone) for it in (first, row)):
            found.append(row)
            continue
        level = _level_on(first.day, subject, treatments)
        planned = planned_amount(level, subject, dosing)
        total = None if first.amount is None or row.amount is None else first.amount + row.amount
        fits = total is not None and planned is not None and (total <= planned or _is_near(total, planned))
        if not (fits or (every and over and gap <= DAY / 2)):
            tally[Doubt.TOO_SOON] += bool(every)
            found.append(row)
            continue
        tally[Doubt.IN_PARTS if fits or not (planned and total) else Doubt.PARTS_EXCEED] += 1
        begun, rest = (it.parts or (Part(timedelta(), it.amount, over),) for it in (first, row))
        # Whatever was planned, one part has stopped by the time that the next begins.
        begun = (*begun[:-1], _stopped_by(begun[-1], gap))
        group = _level_of(total, level, subject, dosing) if fits else level
        found[place] = replace(first, amount=total, group=group, parts=(*begun, replace(rest[0], after=gap)))
    return found


def _stopped_by(part: Part, moment: timedelta) -> Part:
    return replace(part, over=min(part.over, moment - part.after)) if moment > part.after else part


def _level_of(amount: float | None, group: Group, subject: Subject, dosing: Dosing) -> Group:
    """The level whose amount this is, or else the one assigned."""
    if not isinstance(group, int) or is_as_planned(amount, group, subject, dosing):
        return group
    levels = subject.record.protocol.order.levels
    return next((it for it in levels if _is_near(amount, planned_amount(it, subject, dosing))), group)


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
