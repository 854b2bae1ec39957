"""People's actions. Each is answered on a trial that is up to date, and is in force on return."""

from pydantic import BaseModel, Field

from trialwatch.conduct.actions import check_action
from trialwatch.conduct.enrolment import EnrolmentState, Hold, Refused
from trialwatch.conduct.outputs import Notice
from trialwatch.operations.accounts.signatures import Pen, take_pen
from trialwatch.operations.alerts.raising import raise_alerts
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.logged import action_draft
from trialwatch.operations.core.service import Service
from trialwatch.operations.engine.evaluation import up_to_date
from trialwatch.operations.ingest.feeds.pending_data import await_acknowledged
from trialwatch.operations.ingest.intake import check_own_participants
from trialwatch.operations.state.saved import saved_state
from trialwatch.operations.state.site_list import check_site_of
from trialwatch.operations.trials.committee.evidence import (
    EFFECT,
    effect_of,
    evidence,
    holds_lifted,
    particulars,
    phrase,
    still_held,
    warnings_on,
)
from trialwatch.operations.trials.telling_sponsor import notices_for_sponsor
from trialwatch.protocol.actions import RULE_VERBS, Action
from trialwatch.protocol.problems import refuse_if_any
from trialwatch.protocol.roles import FOLLOWS_DATA
from trialwatch.rules.registry import KindUnavailable

# Holding enrolment and halting a site are not here: a forgotten password must never keep a trial running.
_SIGNED = {
    "resume",
    "stop",
    "close",
    "close_population",
    "close_arm",
    "stop_randomisation",
    "end_rule",
    "reopen",
    *RULE_VERBS,
}
_ALWAYS_SIGNED = {"sign_cut", "lock", "unblind"}
_ON_ALL_THE_DATA = {"sign_cut", "lock", "look"}


class ActionResult(BaseModel):
    action: str
    enrolment: EnrolmentState
    warnings: list[str] = Field(default=[], description="Why it did nothing, or less or more than its name suggests.")


@open_to(FOLLOWS_DATA - {"inspector"}, to="take actions")
def act(service: Service, caller: Caller, content: object) -> ActionResult:
    pen, content = take_pen(service, caller, content)
    action = Action.parse(content)
    refuse_if_any(action.check(caller.protocol))
    try:
        return _put_in_force(service, caller, action, pen)
    except KindUnavailable:
        if action.action != "hold" or action.rule or action.holds_dosing or pen.signature or not may_hold(caller):
            raise
    return _hold_without_the_rules(service, caller, action)


def may_hold(caller: Caller) -> bool:
    return caller.role in Action(action="hold", reason="-").permitted_roles(caller.protocol)


def _put_in_force(service: Service, caller: Caller, action: Action, pen: Pen) -> ActionResult:
    assert caller.role != "admin"
    if action.action in _ON_ALL_THE_DATA:
        await_acknowledged(service, caller.protocol)
    with up_to_date(service, caller.trial) as evaluator:
        if action.participant:
            check_own_participants(evaluator.transaction.log, caller, [action.participant])
        check_action(evaluator.trial, action, caller.role)
        check_site_of(action, evaluator.transaction.log, evaluator.trial.protocol)
        signed, warnings = None, warnings_on(evaluator.trial, caller, action, caller.role)
        if action.action in _ALWAYS_SIGNED or pen.signature or (pen.must_sign and action.action in _SIGNED):
            shown = particulars(action, caller) | {EFFECT: effect_of(evaluator.trial, caller, action, caller.role)}
            shown |= evidence(evaluator, caller, action, action.rule)
            shown |= holds_lifted(evaluator, caller, action, caller.role)
            shown |= {"Reason": action.reason, "Minutes": action.minutes}
            signed = pen.sign(f"I decide to {phrase(evaluator.trial, caller, action)}", shown)
        news = notices_for_sponsor(evaluator.trial, action, caller.role)
        entry = evaluator.put_in_force(action_draft(action, caller.actor))
        if signed:
            signed.attach_to(evaluator.transaction, entry)
        raise_alerts(evaluator.transaction, news)
        enrolment = evaluator.trial.state.enrolment.status
        return ActionResult(
            action=action.action, enrolment=enrolment, warnings=warnings + still_held(action, enrolment)
        )


def _hold_without_the_rules(service: Service, caller: Caller, action: Action) -> ActionResult:
    """Sites that randomise elsewhere must hear at once, and allocation must not restart when the plug-in is back."""
    with service.writing(caller.trial) as transaction:
        transaction.log.lock()
        enrolment = saved_state(transaction.log).enrolment
        if enrolment.closed_by_person:
            raise Refused("Enrolment has already been closed for good.")
        transaction.append([action_draft(action, caller.actor)])
        enrolment.place(Hold())
        news = enrolment.describe(caller.protocol)
        raise_alerts(transaction, [Notice("enrolment", "urgent", ("site", "sponsor"), news, must_reach_someone=False)])
    return ActionResult(action=action.action, enrolment=enrolment.status)
