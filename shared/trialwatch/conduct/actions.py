"""Whether an action can be taken on a trial as it stands."""

from trialwatch.conduct.enrolment import Closure, NotPermitted, Refused, closures_named
from trialwatch.conduct.holds.lifting import lifted_by
from trialwatch.conduct.lock import AFTER_LOCK, check_lock, check_release
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.actions import RULE_VERBS, Action
from trialwatch.protocol.roles import Role
from trialwatch.rules.doses import DoseSettings
from trialwatch.rules.halting import HaltingSettings


def check_action(trial: Trial, action: Action, role: Role) -> None:
    """Raise unless this role can take this action now. The role is checked first, so a refusal tells no result."""
    if role not in action.permitted_roles(trial.protocol):
        raise NotPermitted(f"The {role} role may not {action.action.replace('_', ' ')} here.")
    state = trial.state
    if state.enrolment.locked and action.action not in AFTER_LOCK:
        raise Refused("The database is locked, and the trial has ended.")
    match action:
        case Action(action="lock"):
            check_lock(state, trial.active_rules)
        case Action(action="unblind"):
            check_release(state, double_blind=trial.protocol.is_double_blind)
        case Action(action="close_population" | "reopen" | "override") if state.enrolment.closed_by_person:
            raise Refused("Enrolment has already been closed for good.")
        case Action(action="close_population") if state.enrolment.is_closed_for_good(action.population):
            raise Refused("Enrolment is already closed to this population.")
        case Action(action="close_arm", arm=str(arm)):
            closing = {*trial.protocol.cells_of(arm)}
            if trial.protocol.doses:
                raise Refused("A trial of doses has no arm to close. Hold a dose, or override the next one.")
            if all(state.enrolment.has_closed(Closure(action.rule or "", it)) for it in closing):
                raise Refused("This arm has already been closed.")
            if len({*state.enrolment.open_arms(trial.protocol)} - closing) < 2:
                raise Refused("That would leave fewer than two arms. Close enrolment, or stop the trial.")
        case Action(action="stop_randomisation", arm=str(arm)) if factorial := trial.protocol.factorial:
            closing, left = {*factorial.endings[arm]}, {*state.enrolment.open_arms(trial.protocol)}
            if state.enrolment.closed_by_person:
                raise Refused("Enrolment has already been closed for good.")
            if all(state.enrolment.has_closed(Closure("", it)) for it in closing):
                raise Refused("This randomisation has already been stopped.")
            if not any(arm in factorial.cells[it].values() for it in left):
                raise Refused("That arm is closed. Name one that is open.")
            if len(left - closing) < 2:
                raise Refused("That would leave nothing to compare. Close enrolment, or stop the trial.")
        case Action(action="end_rule", rule=str(name)):
            if isinstance(trial.protocol.rules[name], DoseSettings | HaltingSettings):
                raise Refused("Only an amendment can end a dose rule or a halting rule.")
            if name in state.enrolment.ended_rules:
                raise Refused(f"Rule {name} has already been ended.")
        case Action(action="reopen", rule=str(name)):
            if not any(map(state.enrolment.has_closed, closures_named(name, action, trial.protocol))):
                raise Refused(f"Rule {name} does not keep {action.arm or action.population} closed.")
        case Action(action="sign_cut", rule=str(name)):
            if trial.rules[name].awaiting_cut is None:
                raise Refused(f"No analysis of rule {name} awaits a signed data cut.")
            if name in state.failures:
                raise Refused(f"Rule {name} is in error, so its counts cannot be trusted; rebuild the trial first.")
        case Action(action="resume"):
            lifted_by(action, role, state, trial.protocol)
        case Action(action="hold", participant=str(name)) if trial.roster.get(name) is None:
            raise Refused("This trial has no such participant; check their id.")
        case Action(action="cancel_allocation") if action.participant not in state.allocations:
            raise Refused("This participant has no allocation that awaits an enrolment.")
        case Action(action="activate_site", site=str(site)):
            if role != "dsmb" and state.enrolment.halted_sites.get(site, role) != role:
                raise NotPermitted("This site can be reopened only by the role that halted it, or by the DSMB.")
            if role == "safety_monitor" and site not in state.enrolment.halted_sites:
                raise NotPermitted("The safety monitor may only reopen a site that it halted.")
        case Action(action="close_report", participant=str(name), event=str(event)):
            participant = trial.roster.get(name)
            history = trial.roster.history_of(participant) if participant else []
            case = trial.reporting(participant, whole=True).find(event, history) if participant else None
            if case is None or not (case.deadlines or case.memory.untold):
                raise Refused("This participant has no such serious event with a report due.")
        case Action(action="advance_clock") if action.to and action.to < state.now:
            raise Refused("Trial time is already past that, and cannot go back.")
        case Action(rule=str(name)) if action.action in RULE_VERBS:
            rule = trial.rules[name]
            if action.action not in rule.verbs or rule.settings.retired:
                raise Refused(f"The action {action.action} does not apply to rule {name}.")
            rule.check_action(action)
