"""The sponsor supplies the arms, so it is told which of them others close, and never why."""

from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.actions import Action
from trialwatch.protocol.roles import Role
from trialwatch.reports.wording import words


def notices_for_sponsor(trial: Trial, action: Action, role: Role) -> list[Notice]:
    """Of an act that is about to be put in force. The sponsor has signed any that it took itself, or on advice."""
    done = _done(trial, action) if role != "sponsor" else None
    summary = f"The {words(role)} has {done}."
    return [Notice("enrolment", "urgent", ("sponsor",), summary, must_reach_someone=False)] if done else []


def _done(trial: Trial, action: Action) -> str | None:
    protocol, enrolment = trial.protocol, trial.state.enrolment
    match action:
        case Action(action="close_arm", arm=str(arm)):
            return f"closed the arm {arm}. Those on it are still followed"
        case Action(action="stop_randomisation", arm=str(arm)) if factorial := protocol.factorial:
            name = next(name for name, levels in factorial.levels.items() if arm in levels)
            outcome = f"Everyone in it is now given {arm}" if arm in factorial.owners else "Nobody else enters it"
            return f"stopped the randomisation {name}. {outcome}"
        case Action(action="reopen", arm=str(arm)):
            closures = (it for it in enrolment.closures_in_force if it.by_person and it.rule == action.rule)
            return f"lifted its closure of {arm}" if any(it.arm in protocol.cells_of(arm) for it in closures) else None
    return None
