"""Whether a trial can still take an amendment, judged without telling the caller what they may not know."""

from trialwatch.conduct.amendments import check_amendment
from trialwatch.conduct.drivers.base import AnyDriver
from trialwatch.conduct.trial import Trial
from trialwatch.operations.core.access import Caller
from trialwatch.operations.core.errors import Refused
from trialwatch.protocol.model import Protocol

ASK_THE_STATISTICIAN = "This changes a blinded rule in a way that needs a new proposal from the statistician."


def refuse_if_locked(trial: Trial) -> None:
    if trial.state.enrolment.locked:
        raise Refused("The database is locked, so the protocol can no longer be amended.")


def rules_as_known_to(caller: Caller, trial: Trial) -> dict[str, AnyDriver]:
    """A rule that is hidden from the caller stands as if it had not begun, so it objects from the protocol alone."""
    visible = {name: rule for name, rule in trial.rules.items() if name in caller.visible_rules}
    return Trial(trial.protocol).rules | visible


def refuse_if_overtaken(caller: Caller, trial: Trial, new: Protocol) -> None:
    if problem := next(check_amendment(trial.protocol, new, rules_as_known_to(caller, trial)), None):
        raise Refused(f"The trial has moved on since this was proposed: {problem}. Ask for a new proposal.")
    if any(check_amendment(trial.protocol, new, trial.rules)):
        raise Refused(ASK_THE_STATISTICIAN)
