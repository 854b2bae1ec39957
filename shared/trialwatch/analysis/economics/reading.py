"""What a participant's record says of their utility and costs at each visit, and of their death."""

from dataclasses import dataclass
from datetime import datetime
from math import inf

import numpy as np

from trialwatch.analysis.comparative.cohort import Members
from trialwatch.analysis.comparative.following import nearest, visit_spans
from trialwatch.analysis.economics.dated_costs import DatedCosts, note_the_dates
from trialwatch.conduct.cases.deaths import date_of_death
from trialwatch.conduct.misdating import is_undated
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.unrecorded_deaths import death_endpoint
from trialwatch.protocol.adverse_events.seriousness import is_fatal
from trialwatch.protocol.analyses.dose import LENGTHS
from trialwatch.protocol.analyses.economics import CostItem, Economic, Series, Utilities
from trialwatch.protocol.calendar import DAY, Moment, days_between
from trialwatch.protocol.events import Outcome
from trialwatch.protocol.fields import Scalar
from trialwatch.stats.crossing import Floats
from trialwatch.stats.imputation import Mask

YEAR = LENGTHS["years"]


@dataclass(slots=True)
class Followed(Members):
    """Those who could have been followed to the last visit. Counting the dead any sooner would overstate mortality."""

    settings: Economic

    def _is_awaited(self, record: ParticipantRecord, side: str) -> bool:
        for series in self.settings.series.values():
            if not all(map(record.followed_up, series.endpoints)):
                return True
            lacking = np.isnan(reported(self.settings, series, record))
            lacking &= owed(self.settings, series, np.array([years_lived(record)]))[0]
            names, times = endpoints_by_visit(self.settings, series), self.settings.times_of(series)
            if series.goes_by_date(record.protocol):  # its window is the last visit's, and the others close sooner
                since = record.window(names[0]).elapsed_at(record.now)
                if isinstance(series, CostItem) and series.are_bills and since < times[-1].days * DAY:
                    return True
                lacking[:-1] &= np.array([since <= it + record.protocol.timing_of(names[0]).tolerance for it in times])[
                    :-1
                ]
            if any(gap and not record.window_ended(name) for name, gap in zip(names, lacking, strict=True)):
                return True
        return False


def endpoints_by_visit(settings: Economic, series: Series) -> list[str]:
    return series.endpoints * (len(settings.times_of(series)) // len(series.endpoints))


def years_of(settings: Economic, series: Series) -> list[float]:
    return [time / YEAR for time in settings.times_of(series)]


def years_lived(record: ParticipantRecord) -> float:
    """From enrolment to death, in whole days, or infinite for the living."""
    died_at = date_of_death(record) or _onset_of_death(record)
    if died_at is None or record.enrolment is None:
        return inf
    return max(days_between(record.enrolment, Moment(died_at), record.protocol.zone), 0) * DAY / YEAR


def _onset_of_death(record: ParticipantRecord) -> datetime | None:
    return max((it.occurred_at for it in record.adverse_events if is_fatal(it)), default=None)


def owed(settings: Economic, series: Series, lived: Floats) -> Mask:
    """[participant, visit]: whether there should be a value. The others are 0."""
    ends = np.array(years_of(settings, series))
    if isinstance(series, Utilities):
        return np.asarray(ends < lived[:, None])
    if settings.costed and settings.costed.unreported_at_death == "zero":
        return np.asarray(ends < lived[:, None])
    return np.asarray(np.array([-inf, *ends[:-1]]) < lived[:, None])


def reported(settings: Economic, series: Series, record: ParticipantRecord) -> Floats:
    """For each visit, with NaN where there is nothing."""
    times, first = settings.times_of(series), series.endpoints[0]
    values: list[Scalar | None]
    if series.goes_by_date(record.protocol):
        values = [
            *(
                _dated(settings, series, record).values()
                if isinstance(series, CostItem)
                else nearest(record, first, times)
            )
        ]
    else:
        values = [*map(record.value, series.endpoints)]
        if not isinstance(series, Utilities) and None in values and (lived := years_lived(record)) < inf:
            # A cost that is dated at the death comes before its window, but nothing more will follow it.
            for index, name in enumerate(series.endpoints):
                if values[index] is None and lived <= times[index] / YEAR and (early := record.measurements(name)):
                    values[index] = early[-1].value
    return np.array(values, dtype=float)


def _dated(settings: Economic, item: CostItem, record: ParticipantRecord) -> DatedCosts:
    return DatedCosts(item, settings.times_of(item), record, years_lived(record))


def bills(cohort: Followed) -> dict[str, tuple[Floats, Floats]]:
    """For each item that is a list of bills, [participant, period]: their sums, and the same discounted."""
    settings, found = cohort.settings, {}
    for name, item in plan.items.items() if (plan := settings.costed) else ():
        if plan and item.are_bills:
            each, rate = [_dated(settings, item, it.record) for it in cohort.subjects], settings.rate_of(plan)
            found[name] = np.array([it.sums() for it in each]), np.array([it.sums(rate) for it in each])
    return found


def at_baseline(utilities: Utilities, record: ParticipantRecord) -> Scalar | None:
    name, protocol = utilities.baseline, record.protocol
    if name is None or record.enrolment is None:
        return None
    if name in protocol.baseline:
        return record.enrolment.baseline.get(name)
    if protocol.endpoints[name].repeated:
        return next((it.value for it in record.measurements(name) if it.time <= DAY), None)
    return record.value(name)


def note_the_reading(cohort: Followed, lived: Floats) -> None:
    """Says where the dates decide what counts, and where they are in doubt."""
    settings, protocol = cohort.settings, cohort.protocol
    records = [it.record for it in cohort.subjects]
    dead = [it for it, years in zip(records, lived, strict=True) if years < inf]
    if count := sum(map(_death_is_undated, dead)):
        cohort.warnings.append(
            f"Deaths with no date of their own: {count:,}. Each is placed at the end of its endpoint's window, or at "
            "enrolment if that has none, or at the onset of the fatal event. Report their dates."
        )
    for series in settings.series.values():
        if series.goes_by_date(protocol):
            _note_the_spans(cohort, series, records)
            continue
        early = sum(
            name in it.readings and not it.readings[name].final and bool(np.isnan(value))
            for it, years in zip(records, lived, strict=True)
            for name, value, due in zip(
                series.endpoints, reported(settings, series, it), years_of(settings, series), strict=True
            )
            if due < years
        )
        if early:
            names = ", ".join(map(protocol.names.in_sentence.endpoint, series.endpoints))
            cohort.warnings.append(
                f"Values of {names} that count as missing, because they are dated before their window: {early:,}. "
                "Mark them as final, or widen the `tolerance`."
            )


def _death_is_undated(record: ParticipantRecord) -> bool:
    died_at, enrolment, protocol = date_of_death(record), record.enrolment, record.protocol
    if died_at is None or enrolment is None:
        return True
    source = protocol.source_of(name) if (name := death_endpoint(protocol)) else None
    return any(
        is_undated(it, enrolment, protocol) or (died_at == enrolment.occurred_at and not it.date_as_reported)
        for it in record.standing.of(Outcome)
        if it.endpoint == source and it.occurred_at == died_at
    )


def _note_the_spans(cohort: Followed, series: Series, records: list[ParticipantRecord]) -> None:
    (name,), times = series.endpoints, cohort.settings.times_of(series)
    if isinstance(series, CostItem):
        note_the_dates(cohort, series, times, [_dated(cohort.settings, series, it) for it in records])
        return
    spans = visit_spans(times)
    after_baseline = min(DAY, spans[0][0])
    measured = sum(it.time > after_baseline for record in records for it in record.measurements(name, late=True))
    used = sum(it is not None for record in records for it in nearest(record, name, times))
    days = ", ".join(f"{start / DAY:.4g} to {end / DAY:.4g}" for start, end in spans)
    cohort.remark(
        f"For {cohort.protocol.names.in_sentence.endpoint(name)}, each visit has the value dated nearest to it, within "
        f"days {days}. Values after baseline that are outside those days, or further than another: {measured - used:,}."
    )
