"""Folding a log again for a report, without holding its laboratory results, of which there may be millions."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime

from sqlalchemy import ColumnElement, and_, or_
from sqlmodel import col

from trialwatch.conduct.inputs import Input
from trialwatch.conduct.roster import Archive
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.log import Log
from trialwatch.operations.core.job_queue import JobName, renew
from trialwatch.operations.core.logged import input_of
from trialwatch.operations.core.long_reads import PAGE
from trialwatch.operations.core.service import Service
from trialwatch.operations.state.archive import SavedRecords
from trialwatch.protocol.events import Event, LabResult
from trialwatch.storage.tables import Entry

_BETWEEN_RENEWALS = 50_000


class LoggedEvents(Archive):
    """It has no saved record, as those are of the present. It reads again the events that have been set aside."""

    def __init__(self, service: Service, trial: str) -> None:
        self._service, self._trial = service, trial

    def events(self, participant: str, count: int) -> Sequence[Event]:
        with self._service.database.reading() as session:
            return SavedRecords(session, self._trial).events(participant, count)

    def event(self, participant: str, event_id: str, before: str) -> Event | None:
        with self._service.database.reading() as session:
            return SavedRecords(session, self._trial).event(participant, event_id, before)


def fold_setting_results_aside(service: Service, trial: Trial, after: int, until: int, job: JobName) -> None:
    """The trial's archive must be `LoggedEvents`. It keeps the lease of the job that it is for."""
    for count, (given, recorded_at) in enumerate(_inputs(service, trial, after, until), 1):
        if count % _BETWEEN_RENEWALS == 0:
            renew(service, trial.protocol.id, job)
        trial.apply(given, recorded_at)
        if isinstance(given, LabResult):
            trial.context.participant(given.participant).history.set_aside()


def fold_without_results(service: Service, trial: Trial, after: int, until: int, watch: Callable[[], None]) -> None:
    """Far quicker, for a reader of cases and doses alone. What its rules conclude is then of no use."""
    dates_move_time = trial.protocol.clock == "occurred"  # and a case's receipt goes by the trial's time
    for given, recorded_at in _inputs(service, trial, after, until, results=dates_move_time):
        if not isinstance(given, LabResult):
            trial.apply(given, recorded_at)
            watch()
        elif dates_move_time:
            trial.advance_for(given)


def _inputs(
    service: Service, trial: Trial, after: int, until: int, *, results: bool = True
) -> Iterator[tuple[Input, datetime]]:
    for start in range(after, until, PAGE):
        with service.reading(trial.protocol.id) as log:
            wanted = [] if results else [_is_no_result(log)]
            page = log.read(col(Entry.seq) > start, col(Entry.seq) <= min(start + PAGE, until), *wanted)
        yield from ((given, entry.recorded_at) for entry in page if (given := input_of(entry)))


def _is_no_result(log: Log) -> ColumnElement[bool]:
    """A payload's keys are sorted and its texts escaped, so no text or baseline field can pass for a result."""
    marks = '"data":{"analyte":', '"type":"laboratory"'
    return or_(col(Entry.payload).is_(None), ~and_(col(Entry.kind) == "event", *map(log.mentions, marks)))
