"""Reads an outcome that is more than one value: a time to an event, or a series of visits."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from itertools import pairwise
from math import floor

import numpy as np

from trialwatch.analysis.scores import died_by, is_due, while_alive
from trialwatch.conduct.cases.deaths import date_of_death
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.protocol.analyses.comparative.over_time import Mmrm, RestrictedMean, Survival
from trialwatch.protocol.analyses.dose import LENGTHS
from trialwatch.protocol.calendar import DAY
from trialwatch.rules.participant import Measurement
from trialwatch.stats.crossing import Floats
from trialwatch.stats.imputation import Mask

_ENOUGH_FOLLOW_UP = 0.8


def lifetimes(settings: Survival, records: Sequence[ParticipantRecord]) -> Floats:
    """For each participant, the time and whether it ended in the event. Both are NaN with no report."""
    unit, exits = LENGTHS[settings.unit], (record.follow_up(settings.endpoint) for record in records)
    return np.array([(it.time / unit, it.event) if it else (np.nan, np.nan) for it in exits], dtype=float).reshape(
        -1, 2
    )


def follow_up_warnings(
    settings: Survival, records: Sequence[ParticipantRecord], treated: Mask, sides: tuple[str, str]
) -> Iterator[str]:
    """Events are reported sooner than their absence, so an arm that lacks last contacts has its hazard overstated."""
    for side, share in zip(sides, _follow_up_shares(settings, records, treated), strict=True):
        if share < _ENOUGH_FOLLOW_UP:
            yield (
                f"Follow-up in {side} is only {floor(100 * share)}% complete, up to the latest event, so its risk may "
                "be overstated. Report a last contact for those with no event."
            )


def _follow_up_shares(settings: Survival, records: Sequence[ParticipantRecord], treated: Mask) -> tuple[float, float]:
    """On each side, the share reported of the follow-up that there could have been when the latest event came."""
    times, events = np.nan_to_num(lifetimes(settings, records)).T
    if not events.any():
        return 1, 1
    unit = LENGTHS[settings.unit].total_seconds()
    starts = np.array([record.enrolment.occurred_at.timestamp() / unit for record in records if record.enrolment])
    had = events > 0
    longest = settings.up_to if isinstance(settings, RestrictedMean) else times[had].max()
    possible = np.clip((starts + times)[had].max() - starts, 0, longest)
    ended = had | np.array([_has_ended(record, settings.endpoint) for record in records])
    reported = np.minimum(times, possible)
    owed = np.where(ended, reported, possible)
    first, second = (float(reported[it].sum() / owed[it].sum()) if owed[it].any() else 1 for it in (treated, ~treated))
    return first, second


def _has_ended(record: ParticipantRecord, endpoint: str) -> bool:
    reading = record.readings.get(endpoint)
    return bool(record.withdrawn or date_of_death(record) or (reading and reading.final))


def visits(settings: Mmrm, records: Sequence[ParticipantRecord]) -> Floats:
    """By participant and visit, with NaN for what is missing."""
    if settings.earlier:
        rows = [[record.value(name) for name in (*settings.earlier, settings.endpoint)] for record in records]
    else:
        rows = [list(_with_the_dead(record, settings.endpoint, settings.visits)) for record in records]
    return np.array(rows, dtype=float).reshape(-1, len(settings.visits) or len(settings.earlier) + 1)


def visit_spans(due: Sequence[timedelta]) -> list[tuple[timedelta, timedelta]]:
    """Each visit takes what is dated after halfway from the one before, up to halfway to the next."""
    *_, previous, last = times = [timedelta(0), *due]
    return list(pairwise((earlier + later) / 2 for earlier, later in pairwise([*times, 2 * last - previous])))


def nearest(record: ParticipantRecord, endpoint: str, times: Sequence[timedelta]) -> Iterator[float | None]:
    return (None if it is None else float(it.value) for it in nearest_measurements(record, endpoint, times))


def nearest_measurements(
    record: ParticipantRecord, endpoint: str, times: Sequence[timedelta]
) -> Iterator[Measurement | None]:
    """Of two that are as near to the visit's time, the later counts."""
    measured = while_alive(record, endpoint)[::-1]
    for due, (start, end) in zip(times, visit_spans(times), strict=True):
        inside = [(abs(it.time - due), it) for it in measured if start < it.time <= end]
        yield min(inside, key=lambda it: it[0])[1] if inside else None


def _with_the_dead(record: ParticipantRecord, endpoint: str, times: Sequence[timedelta]) -> Iterator[float | None]:
    dead = record.protocol.score_of_the_dead(endpoint)
    for due, value in zip(times, nearest(record, endpoint, times), strict=True):
        owed = value is None and dead is not None and is_due(record, endpoint, due)
        yield dead if owed and died_by(record, endpoint, due) else value


def visit_remarks(settings: Mmrm, records: Sequence[ParticipantRecord]) -> Iterator[str]:
    if not settings.visits:
        return
    spans = ", ".join(f"{start / DAY:g} to {end / DAY:g}" for start, end in visit_spans(settings.visits))
    yield f"Each visit has the value dated nearest to it, from after the first to the last of days {spans}."
    measured = sum(len(record.measurements(settings.endpoint, late=True)) for record in records)
    used = sum(it is not None for record in records for it in nearest(record, settings.endpoint, settings.visits))
    if unused := measured - used:
        yield f"Values left out, because they fall outside those days or another is nearer to the visit: {unused:,}."
