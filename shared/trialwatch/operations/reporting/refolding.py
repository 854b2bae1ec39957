"""Folding a log again for a report, without holding its laboratory results, of which there may be millions."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from trialwatch.conduct.inputs import Input
from trialwatch.conduct.roster import Archive
from trialwatch.conduct.trial import Trial
from trialwatch.operations.core.job_queue import renew
from trialwatch.operations.core.logged import input_of
from trialwatch.operations.core.long_reads import PAGE, page_of
from trialwatch.operations.core.service import Service
from trialwatch.operations.state.archive import SavedRecords
from trialwatch.protocol.events import Event, LabResult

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


def fold_setting_results_aside(service: Service, trial: Trial, after: int, until: int) -> None:
    """The trial's archive must be `LoggedEvents`. It is for the `report` job, whose lease it keeps."""
    for count, (given, recorded_at) in enumerate(_inputs(service, trial, after, until), 1):
        if count % _BETWEEN_RENEWALS == 0:
            renew(service, trial.protocol.id, "report")
        trial.apply(given, recorded_at)
        if isinstance(given, LabResult):
            trial.context.participant(given.participant).history.set_aside()


def fold_without_results(service: Service, trial: Trial, after: int, until: int) -> None:
    """Far quicker, for a reader of cases and doses alone. What its rules conclude is then of no use."""
    for given, recorded_at in _inputs(service, trial, after, until):
        if not isinstance(given, LabResult):
            trial.apply(given, recorded_at)
        elif trial.protocol.clock == "occurred":
            trial.advance_for(given)  # a case's receipt goes by the trial's time


def _inputs(service: Service, trial: Trial, after: int, until: int) -> Iterator[tuple[Input, datetime]]:
    for start in range(after, until, PAGE):
        for entry in page_of(service, trial.protocol.id, start, until):
            if given := input_of(entry):
                yield given, entry.recorded_at
