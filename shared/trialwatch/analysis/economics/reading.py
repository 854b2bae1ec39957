"""What a participant's record says of their utility and costs at each visit, and of their death."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from math import inf

import numpy as np

from trialwatch.analysis.comparative.cohort import Members
from trialwatch.analysis.comparative.following import nearest, visit_spans
from trialwatch.conduct.cases.deaths import date_of_death
from trialwatch.conduct.misdating import is_undated
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.unrecorded_deaths import death_endpoint
from trialwatch.protocol.adverse_events.seriousness import is_fatal
from trialwatch.protocol.analyses.dose import LENGTHS
from trialwatch.protocol.analyses.economics import Economic, Series, Utilities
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
            names = endpoints_by_visit(self.settings, series)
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
        values = [*(nearest if isinstance(series, Utilities) else _added_up)(record, first, times)]
    else:
        values = [*map(record.value, series.endpoints)]
        if not isinstance(series, Utilities) and None in values and (lived := years_lived(record)) < inf:
            # A cost that is dated at the death comes before its window, but nothing more will follow it.
            for index, name in enumerate(series.endpoints):
                if values[index] is None and lived <= times[index] / YEAR and (early := record.measurements(name)):
                    values[index] = early[-1].value
    return np.array(values, dtype=float)


def _added_up(record: ParticipantRecord, endpoint: str, times: list[timedelta]) -> Iterator[float | None]:
    measured = record.measurements(endpoint, late=True)
    for index, (start, end) in enumerate(visit_spans(times)):
        inside = [float(it.value) for it in measured if (not index or start < it.time) and it.time <= end]
        yield sum(inside) if inside else None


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
    (name,), spans = series.endpoints, visit_spans(cohort.settings.times_of(series))
    times = [it.time for record in records for it in record.measurements(name, late=True)]
    if isinstance(series, Utilities):
        how = "the value dated nearest to it"
        used = sum(int((~np.isnan(reported(cohort.settings, series, it))).sum()) for it in records)
        used += sum(at_baseline(series, it) is not None for it in records) if series.baseline == name else 0
    else:
        how, used, spans[0] = "the sum of the values", sum(it <= spans[-1][1] for it in times), (0 * DAY, spans[0][1])
    days = ", ".join(f"{start / DAY:.4g} to {end / DAY:.4g}" for start, end in spans)
    cohort.remark(
        f"For {cohort.protocol.names.in_sentence.endpoint(name)}, each visit has {how}, within days {days}. "
        f"Values left out: {len(times) - used:,}."
    )
