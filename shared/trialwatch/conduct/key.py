"""What joins one participant's blind data to their arm, in a double-blind trial."""

from dataclasses import dataclass, field, replace

from trialwatch.protocol.events import Enrolment, Treatment

UNKNOWN_ARM = "(not known)"  # of a treatment whose code is on no list


@dataclass(slots=True)
class Key:
    """An event that names its arm keeps it. Only a finished data set, read with no server, has such events."""

    arm: str | None = None  # as last allocated here, or as a code list gives it for this participant
    given: list[str] = field(default_factory=list)  # the codes that they were given here, the latest last
    arms: dict[str, str] = field(default_factory=dict)  # of those codes and of any that their events name, if known
    closed_when_given: tuple[str, ...] = ()  # the arms that were closed at their latest allocation

    def arm_of(self, enrolment: Enrolment | None) -> str | None:
        """A code of their own that had lapsed, and was used all the same, outranks a later allocation."""
        if enrolment is None:
            return self.arm
        by_code = self.arms.get(enrolment.code or "")
        return enrolment.arm or (by_code if enrolment.code in self.given else self.arm or by_code)

    def enrolment(self, reported: Enrolment) -> Enrolment:
        return replace(reported, arm=self.arm_of(reported))

    def treatment(self, reported: Treatment, enrolment: Enrolment | None) -> Treatment:
        if reported.arm or reported.code is None:
            return reported
        arm = self.arms.get(reported.code)
        if arm is None and enrolment and enrolment.code == reported.code:
            arm = self.arm_of(enrolment)
        return replace(reported, arm=arm or UNKNOWN_ARM)
