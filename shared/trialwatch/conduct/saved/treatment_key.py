"""What joins one participant's blind data to their arm, in a double-blind trial."""

import re
from dataclasses import dataclass, field, replace
from datetime import datetime

from trialwatch.protocol.events import Enrolment, Treatment

UNKNOWN_ARM = "(not known)"  # of a treatment whose code is on no list


def plain_code(code: str | None) -> str:
    """The form in which codes are kept and compared. People type them from a label, in either case."""
    return (code or "").upper()


def loosely(name: str) -> str:
    """An id or code without what a spreadsheet or a hurried typist drops. It serves only to suggest a match."""
    return re.sub(r"[\W_]", "", plain_code(name)).lstrip("0")


@dataclass(slots=True)
class TreatmentKey:
    """An event that names its arm keeps it. Only a finished data set, read with no server, has such events."""

    arm: str | None = None  # as last allocated here, or as a code list gives it for this participant
    allocated: bool = False  # here, and not by a list
    given: list[str] = field(default_factory=list)  # the codes that they were given here, the latest last
    lapsed: list[str] = field(default_factory=list)  # those of them whose place a later allocation has taken
    arms: dict[str, str] = field(default_factory=dict)  # of those codes and of any that their events name, if known
    supplied_at: list[datetime] = field(default_factory=list)  # when each kit after their first was dispensed
    closed_when_given: tuple[str, ...] = ()  # the arms that were closed at their latest allocation
    enrolled_with: str = ""  # the code in their enrolment when `doubt` was last settled
    doubt: str | None = None

    def allocate(self, code: str, arm: str) -> None:
        self.arm, self.allocated, self.lapsed = arm, True, [plain_code(it) for it in self.given]
        self.give(code, arm)

    def give(self, code: str, arm: str) -> None:
        self.given = [*(it for it in self.given if plain_code(it) != plain_code(code)), code]
        self.lapsed = [it for it in self.lapsed if it != plain_code(code)]
        self.arms[plain_code(code)] = arm

    def was_given(self, code: str | None) -> bool:
        return plain_code(code) in map(plain_code, self.given)

    def is_as_assigned(self, received: str | None, enrolment: Enrolment | None) -> bool:
        """By the codes alone. Where none is on record for them, any may be theirs."""
        code, enrolled_with = plain_code(received), plain_code(enrolment.code if enrolment else None)
        if self.allocated:
            return self.was_given(code) and (code in self.lapsed) == (enrolled_with in self.lapsed)
        return bool(code) and (self.was_given(code) or enrolled_with in ("", code))

    def arm_of(self, enrolment: Enrolment | None) -> str | None:
        """A code of their own that had lapsed, and was used all the same, outranks a later allocation."""
        if enrolment is None:
            return self.arm
        by_code = self.arms.get(plain_code(enrolment.code))
        is_their_own = self.allocated and self.was_given(enrolment.code)
        return enrolment.arm or (by_code if is_their_own else self.arm or by_code)

    def enrolment(self, reported: Enrolment) -> Enrolment:
        return replace(reported, arm=self.arm_of(reported))

    def treatment(self, reported: Treatment, enrolment: Enrolment | None) -> Treatment:
        if reported.arm or reported.code is None:
            return reported
        arm = self.arms.get(plain_code(reported.code))
        if arm is None and enrolment and not self.allocated and plain_code(enrolment.code) == plain_code(reported.code):
            arm = self.arm_of(enrolment)
        return replace(reported, arm=arm or UNKNOWN_ARM)
