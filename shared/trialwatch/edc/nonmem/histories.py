"""Puts one participant's rows in order, as doses, samples and covariates."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf

from trialwatch.edc.nonmem.findings import Findings
from trialwatch.edc.nonmem.options import Reading
from trialwatch.edc.nonmem.records import Drawn, Given, Record
from trialwatch.edc.nonmem.sheet import name_of
from trialwatch.edc.nonmem.times import Clock
from trialwatch.stats.population.data import Dose, Participant, Sample

_DIGITS = 9  # so that the fourth dose, 0.1 apart, is at the time of a sample at 0.3


@dataclass(frozen=True, slots=True)
class _Event:
    line: int
    what: Dose | Sample
    is_repeat: bool = False


@dataclass(frozen=True, slots=True)
class Histories:
    reading: Reading
    findings: Findings
    clock: Clock
    oral: Collection[int]

    def participant(self, records: Sequence[Record]) -> Participant | None:
        """None for one who is left out."""
        first = records[0].line.number
        self._check_times(records)
        doses = [it.time for it in records if isinstance(it.what, Given)]
        if not doses:
            self.findings.note("Participants with no dose were left out.", first)
            return None
        events = list(self._events(records, min(doses) if self.clock.is_used else 0))
        # As in NONMEM, a sample at the time of a repeated dose is a trough.
        events.sort(key=lambda it: (it.what.time, it.is_repeat))
        self._check_order(records, events)
        self._check_steady_states(events)
        kept = list(self._usable(events))
        if not any(isinstance(it, Sample) for it in kept):
            self.findings.note("Participants with no sample after a dose were left out.", first)
            return None
        covariates = {}
        for name in self.reading.covariates:
            if (value := self._covariate(records, name)) is None:
                self.findings.note(f"Participants with no {name_of(name)} were left out.", first)
                return None
            covariates[name] = value
        return Participant(records[0].participant, tuple(kept), covariates)

    def _check_times(self, records: Sequence[Record]) -> None:
        is_dosed = False
        for record in records:
            line = record.line.number
            if record.resets and is_dosed:
                remedy = "give the real time since the first dose with EVID 1, or give each period its own ID"
                self.findings.refuse("EVID", f"a reset after a dose is not offered; {remedy}", line)
            is_dosed |= isinstance(record.what, Given)
            if record.time < 0 and is_dosed and record.what and not self.clock.is_used:
                self.findings.refuse("TIME", "is negative, which only a sample before the first dose may be", line)

    def _events(self, records: Sequence[Record], origin: float) -> Iterator[_Event]:
        for record in records:
            line, what, time = record.line.number, record.what, record.time - origin
            if isinstance(what, Drawn):
                yield _Event(line, Sample(round(time, _DIGITS), what.value, what.below_limit))
            elif what:
                dose = Dose(time, what.amount, what.duration, line in self.oral)
                for count in range(what.repeats + 1):
                    every = what.interval if what.is_steady and not count else 0.0
                    at = round(time + count * what.interval, _DIGITS)
                    yield _Event(line, replace(dose, time=at, steady_every=every), count > 0)

    def _check_order(self, records: Sequence[Record], events: Sequence[_Event]) -> None:
        """Rows may merely be unsorted. But a time that starts again, or an ID used twice, must not be merged."""
        counted = [it for it in records if it.what]
        back = next((later for earlier, later in pairwise(counted) if later.time < earlier.time), None)
        if any(it.resets for it in records[1:]) and back:
            return  # it is refused already
        if back and self.clock.lacks_dates:
            self.findings.refuse("TIME", "is earlier than the clock time above; add a column DATE", back.line.number)
            return
        if back and (column := _period_column(counted)):
            remedy = "count it from the first dose of all"
            self.findings.refuse("TIME", f"starts again when {column} changes; {remedy}", back.line.number)
            return
        if back:
            self.findings.note("Rows that were out of order were sorted by time.", back.line.number)
        seen: dict[tuple[float, bool, bool], _Event] = {}
        for event in events:
            what = event.what
            if isinstance(what, Dose):
                other = seen.setdefault((what.time, what.oral, what.duration > 0), event)
                if other is not event and (back or other.what == what):
                    remedy = "remove a copy, add the two up, or see whether TIME starts again or the ID is used twice"
                    message = f"gives a dose at the same time as line {other.line}; {remedy}"
                    self.findings.refuse("", message, event.line)
                    return
        for earlier, later in pairwise(events):
            if earlier.what == later.what and isinstance(later.what, Sample):
                self.findings.note("A sample repeats the one before it, and both were used.", later.line)
            elif back and earlier.what.time == later.what.time and _is_unsettled(earlier, later):
                message = f"is that of the bolus on line {earlier.line}, and the rows are out of order"
                self.findings.refuse("TIME", f"{message}; sort them, with a trough above its dose", later.line)

    def _check_steady_states(self, events: Sequence[_Event]) -> None:
        """Steady state begins at its row. What lies across that row was probably meant otherwise."""
        dosed, steady, since_dose = -inf, None, list[_Event]()
        rows = set[int]()  # of the doses since the latest steady state
        for event in events:
            what = event.what
            if isinstance(what, Sample):
                if what.value and not what.below_limit:
                    since_dose.append(event)
                continue
            if what.steady_every:
                steady, before = event, what.time - what.steady_every
                rows.clear()
                # A trough is rightly predicted only if the dose before it is listed.
                if since_dose and since_dose[-1].what.time > before > dosed + what.steady_every / 2:
                    remedy = "move that dose one interval earlier, and add 1 to its ADDL"
                    message = (
                        f"this sample seems to be a trough at steady state, but comes before the dose with SS; {remedy}"
                    )
                    self.findings.refuse("", message, since_dose[-1].line)
            if not event.is_repeat:
                rows.add(event.line)
            elif steady and event.line not in rows:
                self.findings.refuse("ADDL", "repeats this dose past a later one with SS; end it sooner", event.line)
            dosed, since_dose = what.time, []

    def _usable(self, events: Sequence[_Event]) -> Iterator[Dose | Sample]:
        start: Dose | None = None
        for event in events:
            what = event.what
            if isinstance(what, Dose):
                start = start or what
                yield what
            elif start is None:
                kind = "Samples" if what.below_limit or not what.value else "Measurable concentrations"
                self.findings.note(f"{kind} before any dose were left out, as the model predicts 0 there.", event.line)
            elif what.time > start.time or start.shows_at_once:
                yield self._with_limit(what, event.line)
            elif what.below_limit and not what.value:
                self.findings.note("Samples below the limit at the time of the first dose were left out.", event.line)
            else:  # as in NONMEM, it still tells of an additive error
                if what.value and not what.below_limit:
                    self.findings.note("The drug is measurable as the first dose starts; 0 is predicted.", event.line)
                yield what

    def _with_limit(self, sample: Sample, line: int) -> Sample:
        """A limit that is not known is held as 0, and an unflagged 0 usually stands for a sample below it."""
        if sample.value or (self.reading.scale == "linear" and not sample.below_limit):
            return sample
        if self.reading.needs_limits:
            remedy = "add a column LLOQ, or say --lloq, or --below-limit omit"
            remedy += "" if sample.below_limit else ", or --dv linear to fit the 0 as it is"
            self.findings.refuse("DV", f"is 0 or below the limit, which is not given; {remedy}", line)
        elif not sample.below_limit:
            self.findings.note("A DV of 0 was read as below the limit.", line)
        return replace(sample, below_limit=True)

    def _covariate(self, records: Sequence[Record], name: str) -> float | str | None:
        known = sorted((it for it in records if name in it.covariates), key=lambda it: it.time)
        if not known:
            return None
        value, column = known[0].covariates[name], name_of(name)
        if changed := next((it.line.number for it in known if it.covariates[name] != value), None):
            if self.reading.first_covariates:
                self.findings.note(f"{column} changes with time, and each participant's first was used.", changed)
            else:
                remedy = "say --first-covariates to use each participant's first value"
                self.findings.refuse(column, f"changes with time, which is not offered; {remedy}", changed)
        if isinstance(value, float) and value <= 0:
            remedy = "write -99 if it is missing, or use --factor if it is a category"
            self.findings.refuse(column, f"should be above 0, to be raised to a power; {remedy}", known[0].line.number)
        return value


def _period_column(records: Sequence[Record]) -> str | None:
    """One that rises where the time falls."""
    for column in ("OCC", "PERIOD", "PER", "CYCLE", "DAY", "VISIT"):
        timed = [(int(cell), it.time) for it in records if (cell := it.line.cells.get(column, "")).isdecimal()]
        if any(later[1] < earlier[1] for earlier, later in pairwise(sorted(timed))):
            return column
    return None


def _is_unsettled(earlier: _Event, later: _Event) -> bool:
    """Only the order of rows says whether a sample at the time of a bolus is a trough or a peak."""
    dose = earlier.what
    return isinstance(dose, Dose) and not (dose.oral or dose.duration) and isinstance(later.what, Sample)
