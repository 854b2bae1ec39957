"""Gives a participant an arm or a dose, on a trial that is up to date."""

from pydantic import BaseModel, Field

from trialwatch.ledger.entries import Draft
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.errors import AllocationSuspended, NotPermitted, Refused
from trialwatch.operations.core.logged import allocation_draft
from trialwatch.operations.core.service import Service
from trialwatch.operations.engine.evaluation import up_to_date
from trialwatch.operations.ingest.feeds.pending_data import await_acknowledged
from trialwatch.operations.ingest.intake import check_own_participants
from trialwatch.operations.state.site_list import sites_in
from trialwatch.operations.trials.kit_refusals import telling_pharmacist
from trialwatch.protocol.actions import AllocationRequest
from trialwatch.protocol.problems import refuse_if_any
from trialwatch.rules.registry import KindUnavailable


class Assignment(BaseModel):
    participant: str
    arm: str | None = None
    arms: dict[str, str] | None = Field(
        default=None, description="In a factorial trial, by randomisation.", exclude_if=lambda it: it is None
    )
    code: str | None = Field(default=None, description="In a double-blind trial, in place of the arm.")
    dose: int | None = None
    label: str | None = Field(default=None, description="The dose's name.")


@open_to({"site", "edc"}, to="ask for allocations")
def allocate(service: Service, caller: Caller, content: object) -> Assignment:
    request = AllocationRequest.parse(content)
    if caller.site and request.site not in (None, caller.site):
        raise NotPermitted(f"This token is for site {caller.site}.")
    request = request.model_copy(update={"site": request.site or caller.site})
    try:
        return _answer(service, caller, request)
    except KindUnavailable as error:
        raise AllocationSuspended(error) from error


def _answer(service: Service, caller: Caller, request: AllocationRequest) -> Assignment:
    await_acknowledged(service, caller.protocol)
    with up_to_date(service, caller.trial) as evaluator:
        trial = evaluator.trial
        check_own_participants(evaluator.transaction.log, caller, [request.participant])
        if trial.admission.is_newcomer(request.participant):
            refuse_if_any(request.check(trial.protocol))
            if request.site and (trial.protocol.sites or not (caller.site or request.site in trial.state.census.sites)):
                # Or a slip would get round a halt, and be a stratum of its own.
                sites_in(evaluator.transaction.log, trial.protocol).check(request.site, may_be_new=True)
            if demand := trial.demand_of(request.baseline):
                asked = {"participant": request.participant} | ({"rule": demand.rule} if demand.rule else {})
                evaluator.put_in_force(Draft("demand", caller.actor, asked))
        with telling_pharmacist(evaluator, caller):
            allocation, is_new = trial.admission.answer(request)
        if is_new:
            evaluator.put_in_force(allocation_draft(allocation, caller.actor))
            if request.participant not in trial.state.allocations:
                raise Refused("The trial changed while this was being answered; ask again.")
            trial.admission.dispensary.check_fit(
                allocation.code
            )  # only now can a hold on a group be seen to cover them
    label = trial.protocol.doses[allocation.dose - 1] if allocation.dose else None
    if trial.protocol.is_double_blind:
        return Assignment(participant=allocation.participant, code=allocation.code, dose=allocation.dose, label=label)
    arms = factorial.arms_of(allocation.arm or "") if (factorial := trial.protocol.factorial) else None
    return Assignment(
        participant=allocation.participant, arm=allocation.arm, arms=arms, dose=allocation.dose, label=label
    )
