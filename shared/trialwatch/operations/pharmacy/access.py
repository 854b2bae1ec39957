"""Whose kits and participants a caller may know of."""

from trialwatch.conduct.roster import Participant, site_of
from trialwatch.conduct.saved.stock import Kit
from trialwatch.conduct.trial import Trial
from trialwatch.operations.core.access import Caller
from trialwatch.operations.core.errors import NotFound, Refused


def check_double_blind(caller: Caller) -> None:
    if not caller.protocol.is_double_blind:
        raise Refused("Kits and codes are for a double-blind trial, and this protocol has no `blinding: double`.")


def check_has_kits(trial: Trial) -> None:
    if not trial.admission.dispensary.in_use:
        raise Refused("This trial has no kit list. The pharmacist dispenses by the participant's randomisation number.")


def is_theirs(caller: Caller, kit: Kit) -> bool:
    return caller.site in (None, kit.site)


def own_kit(trial: Trial, caller: Caller, number: str) -> Kit:
    """Another site's kit is answered as one that does not exist."""
    kit = trial.state.stock.find(number)
    if kit is None or not is_theirs(caller, kit):
        raise NotFound(f"There is no kit {number}{_here(caller)}; check the number, with any leading zeros.")
    return kit


def own_participant(trial: Trial, caller: Caller, name: str) -> Participant:
    participant = trial.roster.get(name)
    if participant is None or caller.site not in (None, site_of(participant)):
        raise NotFound(f"There is no participant {name}{_here(caller)}; check the id.")
    return participant


def _here(caller: Caller) -> str:
    return f" at site {caller.site}" if caller.site else ""
