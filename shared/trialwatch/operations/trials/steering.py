"""Allocations and people's actions. Each is answered on a trial that is up to date, and is in force on return."""

from pydantic import BaseModel, Field

from trialwatch.conduct.actions import check_action
from trialwatch.conduct.enrolment import EnrolmentState
from trialwatch.ledger.entries import Draft
from trialwatch.ledger.tables import Evaluation
from trialwatch.operations.accounts.signatures import take_pen
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.errors import NotPermitted, Refused
from trialwatch.operations.core.logged import action_draft, allocation_draft
from trialwatch.operations.core.service import Service, WakeUp
from trialwatch.operations.engine import archive
from trialwatch.operations.engine.evaluation import up_to_date
from trialwatch.operations.ingest.feeds.arrears import await_acknowledged
from trialwatch.operations.ingest.intake import check_own_participants
from trialwatch.operations.trials.committee.evidence import PHRASES, evidence, holds_lifted, particulars
from trialwatch.protocol.actions import RULE_VERBS, Action, AllocationRequest
from trialwatch.protocol.fields import Model, Prose
from trialwatch.protocol.problems import refuse_if_any
from trialwatch.protocol.roles import ROLES

# Holding enrolment and halting a site are not here: a forgotten password must never keep a trial running.
_SIGNED = {"resume", "stop", "close", "close_population", *RULE_VERBS}
_ALWAYS_SIGNED = {"sign_cut", "lock"}
_ON_ALL_THE_DATA = {"sign_cut", "lock", "look"}


class Assignment(BaseModel):
    participant: str
    arm: str | None = None
    dose: int | None = None
    label: str | None = Field(default=None, description="The dose's name.")


class ActionResult(BaseModel):
    action: str
    enrolment: EnrolmentState


class Rebuild(Model):
    reason: Prose


@open_to({"site", "edc"}, to="ask for allocations")
def allocate(service: Service, caller: Caller, content: object) -> Assignment:
    request = AllocationRequest.parse(content)
    if caller.site and request.site not in (None, caller.site):
        raise NotPermitted(f"This token is for site {caller.site}.")
    request = request.model_copy(update={"site": request.site or caller.site})
    await_acknowledged(service, caller.protocol)
    with up_to_date(service, caller.trial) as evaluator:
        trial = evaluator.trial
        check_own_participants(evaluator.transaction.log, caller, [request.participant])
        if trial.admission.is_newcomer(request.participant):
            refuse_if_any(request.check(trial.protocol))
            if trial.awaits_demand:
                evaluator.put_in_force(Draft("demand", caller.actor, {"participant": request.participant}))
        allocation, is_new = trial.admission.answer(request)
        if is_new:
            evaluator.put_in_force(allocation_draft(allocation, caller.actor))
            if request.participant not in trial.state.allocations:
                raise Refused("The trial changed while this was being answered; ask again.")
    label = trial.protocol.doses[allocation.dose - 1] if allocation.dose else None
    return Assignment(participant=allocation.participant, arm=allocation.arm, dose=allocation.dose, label=label)


@open_to(ROLES - {"inspector"}, to="take actions")
def act(service: Service, caller: Caller, content: object) -> ActionResult:
    pen, content = take_pen(service, caller, content)
    action = Action.parse(content)
    refuse_if_any(action.check(caller.protocol))
    assert caller.role != "admin"
    if action.action in _ON_ALL_THE_DATA:
        await_acknowledged(service, caller.protocol)
    with up_to_date(service, caller.trial) as evaluator:
        if action.participant:
            check_own_participants(evaluator.transaction.log, caller, [action.participant])
        check_action(evaluator.trial, action, caller.role)
        signed = None
        if action.action in _ALWAYS_SIGNED or pen.signature or (pen.must_sign and action.action in _SIGNED):
            shown = particulars(action, caller) | evidence(evaluator, caller, action, action.rule)
            shown |= holds_lifted(evaluator, caller, action, caller.role)
            signed = pen.sign(
                f"I decide to {PHRASES[action.action]}", shown | {"Reason": action.reason, "Minutes": action.minutes}
            )
        entry = evaluator.put_in_force(action_draft(action, caller.actor))
        if signed:
            signed.attach_to(evaluator.transaction, entry)
        return ActionResult(action=action.action, enrolment=evaluator.trial.state.enrolment.status)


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
