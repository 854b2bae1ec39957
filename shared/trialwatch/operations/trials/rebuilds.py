"""Asking for a trial's state to be derived again from its log."""

from trialwatch.ledger.entries import Draft
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.service import Service, WakeUp
from trialwatch.operations.state import archive
from trialwatch.protocol.fields import Model, Prose
from trialwatch.storage.tables import Evaluation


class Rebuild(Model):
    reason: Prose


@open_to({"statistician"}, to="rebuild the trial's state")
def rebuild(service: Service, caller: Caller, content: object) -> Rebuild:
    """Derive the state afresh from the log, as is needed once the cause of a rule's failure is mended."""
    request = Rebuild.parse(content)
    with service.writing(caller.trial) as transaction:
        evaluation = transaction.session.get_one(Evaluation, caller.trial, with_for_update=True)
        archive.discard(transaction.session, evaluation)
        transaction.append([Draft("rebuild", caller.actor, reason=request.reason)])
        transaction.wake_ups.add(WakeUp("evaluate", caller.trial))
    return request
