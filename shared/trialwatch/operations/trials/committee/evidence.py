"""What a signer is shown of an action, and of the trial that it acts on. Their signature is bound to all of it."""

from dataclasses import asdict
from datetime import datetime

from sqlmodel import col

from trialwatch.conduct.cut_short import cut_short
from trialwatch.conduct.drivers.doses.driver import DoseDriver
from trialwatch.conduct.drivers.doses.in_force import dose_in_force
from trialwatch.conduct.drivers.doses.next_cohort import DoseChoice, choice_of, dose_to_approve
from trialwatch.conduct.effect_wording import whom_in_words
from trialwatch.conduct.enrolment import EnrolmentState, Hold
from trialwatch.conduct.holds.lifting import lifted_by
from trialwatch.conduct.outlook import Reader, loss_of_alpha, loss_of_control, outlook, why_idle
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.query import counts_for
from trialwatch.conduct.saved.dosing_holds import DosingHold
from trialwatch.conduct.status import status_of
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.entries import Draft
from trialwatch.ledger.log import Log
from trialwatch.operations.core.access import Caller
from trialwatch.operations.engine.evaluation import Evaluator
from trialwatch.operations.ingest.feeds.health import feed_statuses, feed_warnings
from trialwatch.plots.history import occasion
from trialwatch.protocol.actions import PHRASES, Action
from trialwatch.protocol.roles import UNBLINDED, Role
from trialwatch.reports.headline import is_no_longer_met, reason_of
from trialwatch.reports.prose import reworded
from trialwatch.reports.wording import day, heading, shown, words
from trialwatch.storage.tables import Entry

EFFECT = "What this does"
_ANSWERS = ("close_population", "close_arm", "stop_randomisation", "end_rule")  # each lifts the hold of its rule


def phrase(trial: Trial, caller: Caller, action: Action) -> str:
    if action.holds_dosing:
        return "put one participant's dosing on hold" if action.participant else "put enrolment and dosing on hold"
    if action.action == "resume" and action.names_whom:
        return "resume one participant's dosing" if action.participant else "lift the hold on one group"
    if action.action == "resume" and (dose := _dose_approved(trial, caller, action)):
        names = trial.protocol.names.in_sentence
        population = action.rule and trial.protocol.rules[action.rule].held_population
        where = f" in {names.population(population)}" if population else ""
        return f"approve the next cohort at {names.dose(dose)}{where}"
    return "choose the doses of the expansion" if action.doses else PHRASES[action.action]


def _dose_approved(trial: Trial, caller: Caller, resume: Action) -> int | None:
    """Only where that is all there is to it: lifting any other hold must not read as routine."""
    reader, state = reader_of(caller), trial.state
    holds: list[Hold | DosingHold] = [*state.enrolment.holds, *state.dosing.in_force]
    match [it for it in holds if reader.knows_of(it) and resume.rule in (None, it.rule)]:
        case [Hold(rule=str(rule), placed_by=None)]:
            return dose_to_approve(trial.rules.get(rule))
    return None


def dose_chosen(trial: Trial, caller: Caller, action: Action | None) -> DoseChoice | None:
    if action and action.action == "override" and action.dose and action.rule in caller.visible_rules:
        rule = trial.rules[action.rule]
        return choice_of(rule, action.dose) if isinstance(rule, DoseDriver) else None
    return None


def may_know_of(caller: Caller, rule: str | None) -> bool:
    """Whether the caller may be told that something concerns this rule. Whoever must decide on it has to be."""
    settings = caller.protocol.rules.get(rule or "")
    return rule in caller.visible_rules or (settings is not None and settings.decided_by == caller.role)


def reader_of(caller: Caller) -> Reader:
    return Reader(caller.role, caller.visible_rules)


def effect_of(trial: Trial, caller: Caller, action: Action | None, authority: Role) -> str:
    """What the action would do to enrolment. No action means "continue as planned"."""
    said = [*warnings_on(trial, caller, action, authority), outlook(trial, action, authority, reader_of(caller))]
    return reworded(" ".join(said), trial.protocol)


def warnings_on(trial: Trial, caller: Caller, action: Action | None, authority: Role) -> list[str]:
    if idle := why_idle(trial, action, authority):
        return [idle]
    if early := list(cut_short(trial, action, caller.visible_rules)):
        return early
    if choice := dose_chosen(trial, caller, action):
        return choice.cautions
    return [*loss_of_control(trial.protocol, action), *loss_of_alpha(trial.protocol, action)]


def still_held(action: Action | None, enrolment: EnrolmentState) -> list[str]:
    """A warning, where an act that reads as "go on" has left enrolment on hold."""
    goes_on = action is None or _lifts_holds(action) or (action.action == "resume" and not action.names_whom)
    why = "another hold remains" if action else "continuing as planned lifts no hold"
    return [f"Enrolment stays on hold, because {why}."] if goes_on and enrolment == "hold" else []


def particulars(action: Action, caller: Caller) -> dict[str, object]:
    protocol, names = caller.protocol, caller.protocol.names.in_sentence
    arm = {"Arm": names.arm(action.arm)} if action.arm else {}
    if action.action == "stop_randomisation" and action.arm and protocol.factorial:
        arm = protocol.factorial.ending_in_words(action.arm, names.arm)
    return {
        "Rule": names.rule(action.rule) if action.rule and may_know_of(caller, action.rule) else None,
        "Dose": action.dose and f"{action.dose}: {protocol.doses[action.dose - 1]}",
        "Doses": action.doses and ", ".join(f"{it}: {protocol.doses[it - 1]}" for it in action.doses),
        "Cohort size": action.size,
        "Population": action.population and names.population(action.population),
        **arm,
        "Cohort": action.cohort,
        "Site": action.site,
        "Participant": action.participant,
        "Event": action.event,
        "Trial time": action.to and _local(action.to, caller),
    }


def evidence(evaluator: Evaluator, caller: Caller, action: Action | None, rule: str | None) -> dict[str, object]:
    """How the trial stands, as far as the caller may know. Showing a closed result is logged."""
    trial, log = evaluator.trial, evaluator.transaction.log
    verb, state = action and action.action, trial.state
    names, enrolment = trial.protocol.names, state.enrolment.status.replace("hold", "on hold")
    lines: dict[str, object] = {"Protocol version": state.protocol_version, "Enrolment now": enrolment}
    if verb in ("lock", "sign_cut"):
        lines["Data that have not gone in"] = (
            "\n".join(feed_warnings(feed_statuses(log.session, trial.protocol))) or None
        )
    if verb == "lock":
        queries = shown({words(kind): count for kind, count in counts_for(caller.role, state.queries).items()})
        return lines | {"Participants": state.enrolled, "Events": state.events, "Open data queries": queries or "none"}
    if verb == "review_sentinels":  # the rule's latest decision is about the cohort before
        return lines
    if rule is None:  # so that a look which comes while they read needs a new signature
        looks = ((name, trial.rules[name].memory.looks_taken) for name in caller.visible_rules)
        lines["Analyses so far"] = "\n".join(f"{names.rule(name)}: {count}" for name, count in looks if count) or None
    holding = {it.rule for it in state.enrolment.holds} | {it.rule for it in state.dosing.in_force}
    concerned = [rule] if rule else sorted(filter(None, holding))
    look = status_of(trial, [rule]).rules[rule].awaiting_cut if rule and verb == "sign_cut" else None
    decisions = [it for name in concerned if name in caller.visible_rules and (it := _latest(log, name, look))]
    if decisions and caller.sees_closed_results:
        read = {"read": "statement", "decisions": [decision.id for decision in decisions]}
        evaluator.transaction.append([Draft("unblinded_read", caller.actor, read)])
    in_force = (dose_in_force(trial.rules[name]) for name in concerned if name in caller.visible_rules)
    if doses := "\n".join(it.headline for it in in_force if it):
        lines["Dose now"] = doses
    return lines | {_title(it, caller): _found(it, trial) for it in decisions}


def latest_finding(log: Log, trial: Trial, caller: Caller, rule: str) -> str | None:
    """As a statement gives it, for a rule whose results the caller may see."""
    decision = _latest(log, rule, None)
    return f"{_title(decision, caller)}: {_found(decision, trial)}" if decision else None


def _found(decision: Decision, trial: Trial) -> str:
    """The current figures are left out, or every new outcome would call for a new signature."""
    said, now = reason_of(decision, trial.protocol), status_of(trial, [decision.rule]).rules[decision.rule]
    if is_no_longer_met(decision, now, trial.protocol):
        return f"{said} On the current data, for information only, the rule is no longer met."
    return said


def _title(decision: Decision, caller: Caller) -> str:
    said = f"{heading(occasion(decision))} of rule \u201c{caller.protocol.names.rule(decision.rule)}\u201d"
    return f"{said}, as checked again" if decision.supersedes else said


def holds_lifted(evaluator: Evaluator, caller: Caller, action: Action, authority: Role) -> dict[str, object]:
    """Each hold that the action would end, and when it was last placed: a later one needs a new signature."""
    enrolment, log = evaluator.trial.state.enrolment, evaluator.transaction.log
    holds, dosing = list[Hold](), list[DosingHold]()
    if action.action == "resume":
        holds, dosing = lifted_by(action, authority, evaluator.trial.state, evaluator.trial.protocol)
    elif _lifts_holds(action):
        holds = [
            hold for hold in enrolment.holds if hold.rule == action.rule and not (action.resume and hold.placed_by)
        ]
    return {
        "Holds that end": "\n".join(_origin(log, caller, hold) for hold in holds) or None,
        "Dosing that resumes": "\n".join(_held_since(it, caller) for it in dosing) or None,
    }


def _held_since(hold: DosingHold, caller: Caller) -> str:
    since = _local(hold.since, caller)
    return f"For {whom_in_words(asdict(hold.whom))}, on hold since {since}"


def _local(moment: datetime, caller: Caller) -> str:
    """To the second, so that a statement tells one hold from the next."""
    moment = moment.astimezone(caller.protocol.zone)
    return f"{day(moment)}, {moment:%H:%M:%S %Z}"


def _lifts_holds(action: Action) -> bool:
    return bool(action.rule and (action.resume or action.action in _ANSWERS))


def _origin(log: Log, caller: Caller, hold: Hold) -> str:
    kind = "action" if hold.placed_by else "decision"
    for entry in log.read(
        col(Entry.kind) == kind, col(Entry.rule) == hold.rule, col(Entry.participant_key).is_(None), backwards=True
    ):
        content, at = entry.content(), _local(entry.recorded_at, caller)
        if content["data"].get("holds"):
            return f"Placed by rule {caller.protocol.names.in_sentence.rule(hold.rule or '')} at {at}"
        if (
            content["data"].get("action") == "hold"
            and content["data"].get("authority", content["role"]) == hold.placed_by
        ):
            why = f": {content['reason']}" if caller.role in (*UNBLINDED, content["role"]) else ""
            return f"Placed by {content['actor']} ({words(content['role'])}) at {at}{why}"
    return "Placed when the trial was rebuilt"


def _latest(log: Log, rule: str, look: int | None) -> Decision | None:
    entries = log.read(
        col(Entry.kind) == "decision", col(Entry.rule) == rule, limit=None if look else 1, backwards=True
    )
    decisions = (Decision.model_validate(entry.content()["data"]) for entry in entries)
    return next((decision for decision in decisions if look in (None, decision.look)), None)
