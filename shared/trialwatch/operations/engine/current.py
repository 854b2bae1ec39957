"""Reading a trial and its participants once everything that waits has been folded."""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlmodel import select
from sqlmodel.sql.expression import SelectOfScalar

from trialwatch.conduct.trial import Trial
from trialwatch.ledger.log import Log
from trialwatch.operations.core.access import Caller
from trialwatch.operations.core.errors import Rebuilding
from trialwatch.operations.core.service import Service
from trialwatch.operations.engine.evaluation import catch_up, up_to_date
from trialwatch.operations.state import archive
from trialwatch.operations.state.saved import whole_trial
from trialwatch.storage.tables import Evaluation, ParticipantRow


@contextmanager
def as_it_stands(service: Service, caller: Caller) -> Iterator[tuple[Trial, Log]]:
    """The trial with everything folded, so that nobody is shown a dose or a query that is already out of date."""
    with service.database.reading() as session:
        evaluation = session.get_one(Evaluation, caller.trial)
        if archive.is_rebuilding(evaluation):
            raise Rebuilding
        clock_is_behind = evaluation.due_at is not None and evaluation.due_at <= service.now()
    if clock_is_behind:
        with up_to_date(service, caller.trial):
            pass
    else:
        catch_up(service, caller.trial)
    with service.reading(caller.trial) as log:
        yield whole_trial(service, log), log


def records_for(caller: Caller) -> SelectOfScalar[bytes]:
    """The saved records of the participants whom this caller may know of."""
    records = select(ParticipantRow.record).filter_by(trial=caller.trial)
    return records.filter_by(site=caller.site) if caller.site else records
