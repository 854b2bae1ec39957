"""Reading a long stretch of a log a page at a time, holding no connection between pages."""

from sqlmodel import col

from trialwatch.conduct.trial import Trial
from trialwatch.ledger.entries import Sealed
from trialwatch.operations.core.logged import input_of
from trialwatch.operations.core.service import Service
from trialwatch.storage.tables import Entry

PAGE = 2000


def page_of(service: Service, trial: str, after: int, until: int) -> list[Sealed]:
    with service.reading(trial) as log:
        return log.read(col(Entry.seq) > after, col(Entry.seq) <= min(after + PAGE, until))


def fold_again(service: Service, trial: Trial, after: int, until: int) -> None:
    """Take these entries through a trial that is only being read. What follows from them is not logged."""
    for start in range(after, until, PAGE):
        for entry in page_of(service, trial.protocol.id, start, until):
            if given := input_of(entry):
                trial.apply(given, entry.recorded_at)
