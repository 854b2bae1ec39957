"""What a simulated committee does when a halting rule pauses the trial: it reviews, and then resumes or stops."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from trialwatch.protocol.fields import Count, Duration, Model
from trialwatch.protocol.model import Protocol
from trialwatch.rules.halting import HaltingSettings


def halting_rules(protocol: Protocol) -> dict[str, HaltingSettings]:
    return {name: it for name, it in protocol.rules.items() if isinstance(it, HaltingSettings) and not it.retired}


class HaltingReview(Model):
    takes: Duration = timedelta(0)
    stop_at: Count | None = None  # the pause that ends the trial, counted from 1

    @property
    def assumption(self) -> str:
        when = f"after {self.takes / timedelta(days=1):g} days" if self.takes else "at once"
        ending = f"Pause {self.stop_at} ends the trial." if self.stop_at else "No pause ends the trial."
        lifted = "" if self.stop_at == 1 else f"is lifted {when}, with any that came meanwhile, and "
        return (
            f"A halting rule's hold on enrolment is a pause. It {lifted}changes nobody's events or results. {ending} "
            "An arm that a halting rule closes stays closed, and a hold on one participant's dosing is never lifted. "
            "Someone whose dosing is held has the events and results that they would have had with every dose."
        )


@dataclass(frozen=True, slots=True)
class Pause:
    enrolled: int
    while_enrolling: bool


class Reviews:
    """Those of one trial. A hold that comes during a review belongs to the same pause."""

    def __init__(self, plan: HaltingReview) -> None:
        self._plan = plan
        self.pauses: list[Pause] = []
        self.ends_at: datetime | None = None  # of the review under way

    def begin(self, pause: Pause, now: datetime) -> None:
        if self.ends_at is None and not self.stopped:
            self.pauses.append(pause)
            self.ends_at = None if self.stopped else now + self._plan.takes

    @property
    def stopped(self) -> bool:
        return len(self.pauses) == self._plan.stop_at
