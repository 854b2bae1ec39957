"""The codes that stand for arms in a double-blind trial, and whose events name each."""

import hmac
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

from trialwatch.conduct.inputs import Allocation
from trialwatch.conduct.key import Key
from trialwatch.conduct.query import Query
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Participant
from trialwatch.conduct.state import Code, TrialState
from trialwatch.protocol.events import Enrolment, Event, Treatment

_DIGITS = 7


@dataclass(frozen=True, slots=True)
class Codebook:
    state: TrialState

    def arm_of(self, code: str) -> str | None:
        known, kit = self.state.codes.get(code), self.state.stock.find(code)
        return (known.arm if known else None) or (kit.arm if kit else None)

    def new_number(self, participant: Participant | None, name: str) -> str:
        """A randomisation number. Neither the arm nor the draw goes into it, so it can betray no block or order."""
        earlier = len(participant.key.given) if participant and participant.key else 0
        numbers = (_number(self.state.seed, f"code {earlier} {attempt} {name}") for attempt in count())
        return next(number for number in numbers if number not in self.state.codes)

    def allocate(self, participant: Participant, allocation: Allocation) -> None:
        key = key_of(participant)
        key.arm, key.closed_when_given = allocation.arm, tuple(self.state.enrolment.closed_arms)
        if allocation.code and allocation.arm:
            self.give(participant, allocation.code, allocation.arm)

    def give(self, participant: Participant, code: str, arm: str) -> None:
        """The code is now one of the participant's own: by allocation, as a replacement, or at a later visit."""
        key = key_of(participant)
        key.given = [*(it for it in key.given if it != code), code]
        key.arms[code] = arm
        self.state.codes[code] = replace(self.state.codes.get(code) or Code(), arm=arm)

    def note(self, participant: Participant, event: Event) -> None:
        """Look up the code that an event names, and remember whom to revisit if a list gives it later."""
        if not isinstance(event, Enrolment | Treatment) or event.code is None:
            return
        known = self.state.codes.get(event.code) or Code()
        if participant.id not in known.named_by:
            self.state.codes[event.code] = replace(known, named_by=(*known.named_by, participant.id))
        if arm := self.arm_of(event.code):
            key_of(participant).arms[event.code] = arm


def blind_deviations(participant: Participant, record: ParticipantRecord) -> Iterator[Query]:
    """These go by codes alone. Whether a wrong kit happened to hold the right treatment must not show."""
    given, code = participant.key.given if participant.key else [], record.enrolment and record.enrolment.code
    if given and code and code not in given:
        advice = "Correct it; if that is what they received, also report it as their treatment."
        yield Query("deviation", f"Enrolled with another code than the one allocated. {advice}")
    if (received := next(reversed(record.standing.of(Treatment)), None)) is None:
        return
    own = given or ([code] if code else [])
    if received.arm:
        differs = received.arm != record.arm
    else:
        differs = received.code is None or (bool(own) and received.code not in own)
    if differs:
        yield Query("crossover", f"Did not receive the treatment assigned ({received.id}).", (received.id,))


def key_of(participant: Participant) -> Key:
    participant.key = participant.key or Key()
    return participant.key


def _number(seed: str, name: str) -> str:
    """The last digit is a check on the others (Luhn's), so that a slip of the finger is nobody else's number."""
    drawn = int.from_bytes(hmac.digest(seed.encode(), name.encode(), "sha256"))
    digits = str(10 ** (_DIGITS - 1) + drawn % (9 * 10 ** (_DIGITS - 1)))
    total = sum(sum(divmod(int(digit) * (2 - place % 2), 10)) for place, digit in enumerate(reversed(digits)))
    return f"R{digits}{-total % 10}"
