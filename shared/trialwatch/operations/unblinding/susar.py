"""Unblinds one suspected unexpected serious adverse reaction, for the person who reports it."""

from pydantic import Field

from trialwatch.conduct.cases.case import Case
from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.entries import Draft
from trialwatch.operations.alerts.raising import raise_alerts
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.errors import NotFound, Refused
from trialwatch.operations.core.ids import new_id
from trialwatch.operations.core.service import Service
from trialwatch.operations.core.sight import CASE_UNBLINDING, case_reference
from trialwatch.operations.engine.current import as_it_stands
from trialwatch.operations.engine.evaluation import up_to_date
from trialwatch.operations.unblinding.findings import Finding, Unblinded
from trialwatch.operations.unblinding.records import blind_broken, require_double_blind
from trialwatch.protocol.fields import Label, Model, Prose


class CaseUnblinding(Model):
    participant: Label
    event: Label = Field(description="The id of any version of the adverse event.")
    reason: Prose


@open_to({"safety_monitor"}, to="unblind a case")
def case_to_unblind(service: Service, caller: Caller, participant: str, event: str) -> Case:
    require_double_blind(caller)
    with as_it_stands(service, caller) as (trial, _):
        return _susar(trial, participant, event)


@open_to({"safety_monitor"}, to="unblind a case")
def unblind_case(service: Service, caller: Caller, content: object) -> Unblinded:
    """From now on this person, and no colleague, is shown the arm with this case. Asking again logs nothing more."""
    require_double_blind(caller)
    request = CaseUnblinding.parse(content)
    name = request.participant
    with up_to_date(service, caller.trial) as evaluator:
        transaction, case = evaluator.transaction, _susar(evaluator.trial, name, request.event)
        finding, ref = Finding(transaction.log, name), case_reference(caller, case.id)
        had = evaluator.trial.reporting(evaluator.trial.context.participant(name)).record.arms_received
        if (answer := finding.answer(had.in_words(case.event))) is None:
            summary = f"{caller.actor.name} needs the arm of {name} to report a SUSAR, and it is not known."
            raise_alerts(transaction, [Notice("arm_unknown", "urgent", ("statistician",), summary, participant=name)])
            raise Refused(f"The arm of {name} is not known here. The statistician has been asked for it.")
        if transaction.log.get(CASE_UNBLINDING, ref) is None:
            data = {"id": new_id("unblinding"), "event": case.id, "site": case.site}
            data |= answer.model_dump(exclude_none=True)
            transaction.append([Draft(CASE_UNBLINDING, caller.actor, data, request.reason, ref, name)])
            summary = f"{caller.actor.name} has unblinded {name}, to report event {case.id} as a SUSAR."
            raise_alerts(transaction, blind_broken(summary + finding.who_else(), "routine", name))
        return answer


def _susar(trial: Trial, name: str, event: str) -> Case:
    if participant := trial.roster.get(name):
        reporting = trial.reporting(participant, whole=True)
        first = reporting.record.standing.original_of(event)
        if case := next((it for it in reporting.cases() if it.id == first), None):
            if not case.is_susar:
                why = "expected" if case.related else "not related"
                raise Refused(f"This case is {why}, so it is no SUSAR, and stays blind.")
            if not case.is_assessed:
                raise Refused("This case is only assumed to be a SUSAR. Assess it first, while you are still blind.")
            return case
    raise NotFound("This participant has no such serious adverse event. Only a SUSAR can be unblinded.")
