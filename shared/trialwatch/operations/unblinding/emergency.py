"""A site breaks one participant's blind. It needs only the log: no worker, queue, rule or saved state."""

from pydantic import Field

from trialwatch.conduct.outputs import Notice
from trialwatch.ledger.entries import Draft
from trialwatch.operations.alerts.raising import raise_alerts
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.errors import NotPermitted, Refused
from trialwatch.operations.core.ids import new_id
from trialwatch.operations.core.service import Service
from trialwatch.operations.unblinding.candidates import identify
from trialwatch.operations.unblinding.findings import Finding, Unblinded, whom_to_call
from trialwatch.operations.unblinding.records import EMERGENCY, blind_broken, require_double_blind
from trialwatch.protocol.fields import Label, Model, Prose
from trialwatch.protocol.roles import Role
from trialwatch.storage.tables import Evaluation, Head

_CAN_HELP: tuple[Role, ...] = ("statistician", "pharmacist", "safety_monitor", "dsmb")
_FAR_BEHIND = 2000  # entries; a site's desk would take some seconds to catch up with more


class UnblindingRequest(Model):
    participant: Label
    reason: Prose = Field(description="It is logged. Those who stay blind are not shown it.")


@open_to({"site"}, to="unblind a participant")
def unblind(service: Service, caller: Caller, content: object) -> Unblinded:
    require_double_blind(caller)
    request = UnblindingRequest.parse(content)
    name = request.participant
    with service.reading(caller.trial) as log:
        finding, call = Finding(log, name), whom_to_call(log, caller.site)
        is_theirs = caller.site in finding.sites
        answer = finding.answer() if is_theirs else None
    meant = [] if is_theirs and not finding.is_a_code else identify(service, caller, name)
    others = [it for it in meant if it.participant != name]
    advice = f"If you mean {' or '.join(it.participant for it in others)}, give that id." if others else "Check the id."
    if others and not others[0].is_guess:
        raise NotPermitted(f"{name} is not a participant's id here. {advice}")
    who = f"{caller.actor.name} at site {caller.site}"
    with service.writing(caller.trial) as transaction:  # if this cannot be logged, it must not happen
        if is_theirs:
            shown = answer.model_dump(exclude_none=True) if answer else {"participant": name}
            data = shown | {"id": new_id("unblinding"), "site": caller.site}
            transaction.append([Draft(EMERGENCY, caller.actor, data, request.reason, None, name)])
        if answer:
            summary = f"{who} has unblinded {name} in an emergency.{finding.who_else()}"
            raise_alerts(transaction, blind_broken(summary, "urgent", name))
            return answer
        why = "it is not known here" if is_theirs else "that site has no such participant on record"
        summary = f"{who} needs {name}'s arm in an emergency, and {why}. Call them now."
        raise_alerts(transaction, [Notice("code_break_failed", "urgent", _CAN_HELP, summary, {}, name, caller.site)])
    if is_theirs:
        raise Refused(f"The arm of {name} is not known here. {call}")
    raise NotPermitted(f"Site {caller.site} has no participant {name} on record. {advice} If it is right: {call}")


def is_far_behind(service: Service, caller: Caller) -> bool:
    with service.database.reading() as session:
        folded = session.get_one(Evaluation, caller.trial).cursor
        return session.get_one(Head, caller.trial).last_input_seq - folded > _FAR_BEHIND
