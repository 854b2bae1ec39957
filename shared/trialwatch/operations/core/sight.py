"""Who may know which arm a participant is on."""

from trialwatch.conduct.roster import Participant
from trialwatch.ledger.log import Log
from trialwatch.operations.core.access import Caller
from trialwatch.operations.core.logged import RELEASE
from trialwatch.protocol.events import Enrolment
from trialwatch.protocol.roles import KNOWS_ARMS, SEES_SAFETY

CASE_UNBLINDING = "case_unblinding"


def is_released(log: Log) -> bool:
    return log.get("action", RELEASE) is not None


def may_see_arms(log: Log, caller: Caller) -> bool:
    """Whether this caller may now be shown the arm of a participant whom they may know of."""
    if caller.role in KNOWS_ARMS:
        return True
    if not caller.protocol.is_double_blind:
        return caller.role in SEES_SAFETY or caller.site is not None
    return caller.role != "admin" and is_released(log)


def arm_of_case(log: Log, caller: Caller, participant: Participant, case: str) -> str | None:
    """The arm assigned, or None while this caller is blind to it. `case` is the id of the event's first version."""
    if not may_see_arms(log, caller):
        unblinding = log.get(CASE_UNBLINDING, case_reference(caller, case))
        return unblinding.content()["data"]["arm"] if unblinding else None
    enrolment = next(iter(participant.all_events.of(Enrolment)), None)
    return participant.key.arm_of(enrolment) if participant.key else enrolment.arm if enrolment else None


def case_reference(caller: Caller, case: str) -> str:
    """A case is unblinded for one person, not for their role."""
    return f"{caller.actor.member} {case}"
