"""What a signer is shown of an action, and of the trial that it acts on. Their signature is bound to all of it."""

from sqlmodel import col

from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.status import status_of
from trialwatch.ledger.entries import Draft
from trialwatch.ledger.log import Log
from trialwatch.ledger.tables import Entry
from trialwatch.operations.access import Caller
from trialwatch.operations.evaluation import Evaluator
from trialwatch.protocol.actions import Action
from trialwatch.protocol.model import Protocol
from trialwatch.reports.wording import shown, words

# Each follows "to", as in "I recommend to".
PHRASES = {
    "continue": "continue the trial as planned",
    "hold": "put enrolment on hold",
    "resume": "resume enrolment",
    "stop": "stop the trial",
    "close": "close enrolment",
    "close_population": "close enrolment for one population",
    "override": "override the next dose",
    "set_cohort_size": "change the cohort size",
    "expand": "end escalation and begin expansion",
    "look": "take an unplanned look",
    "confirm": "confirm the chosen subgroup",
    "decline": "decline the chosen subgroup",
    "activate_site": "activate a site",
    "halt_site": "halt a site",
    "record_review": "record a review by the board",
    "cancel_allocation": "cancel an allocation",
    "close_report": "close a regulatory report",
    "advance_clock": "advance trial time",
    "sign_cut": "accept the cleaned data cut, and make its look final",
    "lock": "lock the database, which ends the trial",
}


def may_know_of(caller: Caller, rule: str | None) -> bool:
    """Whether the caller may be told that something concerns this rule. Whoever must decide on it has to be."""
    return rule in caller.visible_rules or (rule is not None and caller.protocol.rules[rule].decided_by == caller.role)


def particulars(action: Action, caller: Caller) -> dict[str, object]:
    protocol: Protocol = caller.protocol
    return {
        "Rule": action.rule if may_know_of(caller, action.rule) else None,
        "Dose": action.dose and f"{action.dose}: {protocol.doses[action.dose - 1]}",
        "The rule's hold": "is lifted" if action.resume else None,
        "Cohort size": action.size,
        "Population": action.population,
        "Site": action.site,
        "Participant": action.participant,
        "Event": action.event,
        "Trial time": action.to,
    }


def evidence(evaluator: Evaluator, caller: Caller, action: Action | None, rule: str | None) -> dict[str, object]:
    """How the trial stands, as far as the caller may know. Showing a closed result is logged."""
    trial, log = evaluator.trial, evaluator.transaction.log
    verb, state = action and action.action, trial.state
    lines: dict[str, object] = {"Protocol version": state.protocol_version, "Enrolment now": state.gate.status}
    if verb == "lock":
        queries = shown({words(kind): count for kind, count in sorted(state.queries.items())})
        return lines | {"Participants": state.enrolled, "Events": state.events, "Open queries": queries or "none"}
    concerned = [rule] if rule else sorted({hold.rule for hold in state.gate.holds if hold.rule})
    look = status_of(trial, [rule]).rules[rule].awaiting_cut if rule and verb == "sign_cut" else None
    decisions = [it for name in concerned if name in caller.visible_rules and (it := _latest(log, name, look))]
    if decisions and caller.sees_closed_results:
        read = {"read": "statement", "decisions": [decision.id for decision in decisions]}
        evaluator.transaction.append([Draft("unblinded_read", caller.actor, read)])
    return lines | {f"Decision {decision.id}": decision.reason for decision in decisions}


def _latest(log: Log, rule: str, look: int | None) -> Decision | None:
    entries = log.read(
        col(Entry.kind) == "decision", col(Entry.rule) == rule, limit=None if look else 1, backwards=True
    )
    decisions = (Decision.model_validate(entry.content()["data"]) for entry in entries)
    return next((decision for decision in decisions if look in (None, decision.look)), None)
