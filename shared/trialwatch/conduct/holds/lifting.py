"""Which holds a `resume` lifts: on enrolment, on dosing, or on both."""

from typing import NamedTuple

from trialwatch.conduct.enrolment import Hold, NotPermitted, Refused
from trialwatch.conduct.saved.dosing_holds import DosingHold
from trialwatch.conduct.state import TrialState
from trialwatch.protocol.actions import Action
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.roles import Role


class Lifting(NamedTuple):
    enrolment: list[Hold]
    dosing: list[DosingHold]

    @property
    def rule(self) -> str | None:
        return (self.enrolment or self.dosing)[0].rule


def lifted_by(action: Action, role: Role, state: TrialState, protocol: Protocol) -> Lifting:
    """Unless it names a rule, it never chooses between two. One participant's hold is lifted only by name."""
    status = state.enrolment
    dosing = [it for it in state.dosing.in_force if action.rule in (None, it.rule) and _names(action, it)]
    dosing = [it for it in dosing if it.may_be_lifted_by(role, protocol)]
    if not dosing and not action.names_whom:
        return Lifting(status.lifted_by(role, action.rule, protocol), [])
    holds = [it for it in status.holds if action.rule in (None, it.rule) and _names(action, it)]
    holds = [it for it in holds if it.may_be_lifted_by(role, protocol) and not status.closed_by_person]
    rules = {it.rule for it in holds} | {it.rule for it in dosing}
    if not rules:
        raise NotPermitted(f"There is no such hold that the {role} role may lift.")
    if len(rules) > 1 and None not in rules:
        raise Refused("Several rules hold this. Resume each in turn, naming it in `rule`.")
    rule = None if None in rules else rules.pop()
    return Lifting([it for it in holds if it.rule == rule], [it for it in dosing if it.rule == rule])


def _names(action: Action, hold: Hold | DosingHold) -> bool:
    participant, arm = (None, None) if isinstance(hold, Hold) else (hold.whom.participant, hold.whom.arm)
    if not action.names_whom:
        return participant is None
    whom = hold if isinstance(hold, Hold) else hold.whom
    held = participant, arm, whom.cohort, None if whom.cohort else whom.dose
    return held == (action.participant, action.arm, action.cohort, action.dose)
