"""How much of the follow-up that a look needs has been reported."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from math import floor
from operator import attrgetter
from typing import Any

from trialwatch.conduct.drivers.time_to_event.timelines import Timeline
from trialwatch.rules.wording import percent

NEARLY_ALL = 0.95  # with this much at its target event, a look is not kept waiting for the rest
_NEEDED = attrgetter("group", "start", "time", "longest", "awaited")


@dataclass(frozen=True, slots=True)
class Completeness:
    """Time at risk that has been reported, as a share of what there would be if everyone had been heard of.

    Events are reported sooner than their absence, so the arm with less has its hazard overstated.
    """

    by_arm: dict[str, float]
    awaited: int  # participants who have yet to be heard of since `needed_to`
    needed_to: int  # the place of the last event that counts
    least: float
    pooled: float = 1.0  # on all arms together

    @classmethod
    def of(cls, timelines: Sequence[Timeline], groups: Collection[str], cut_off: int, least: float) -> "Completeness":
        events = [it for it in timelines if it.event and it.start + it.time <= cut_off]
        if not events:
            return cls(dict.fromkeys(groups, 1.0), 0, cut_off, least)
        # Follow-up beyond the longest time to an event does not enter the test.
        needed_to, longest = max(it.end for it in events), max(it.time for it in events)
        reported, owed = dict.fromkeys(groups, 0), dict.fromkeys(groups, 0)
        awaited = 0
        for group, start, time, most, is_open in map(_NEEDED, timelines):
            # `Timeline.owed_by`, without the calls, which would treble the time.
            due = needed_to - start if needed_to > start else 0
            due = most if most is not None and most < due else due
            owed[group] += (span := due if due < longest else longest)
            reported[group] += time if time < span else span
            awaited += is_open and due > time
        by_arm = {group: reported[group] / owed[group] if owed[group] else 1.0 for group in groups}
        pooled = sum(reported.values()) / sum(owed.values()) if any(owed.values()) else 1.0
        # A rule that needs none waits for nobody.
        return cls(by_arm, awaited if least else 0, needed_to, least, pooled)

    @property
    def share(self) -> float:
        return min(self.by_arm.values())

    @property
    def enough(self) -> bool:
        return self.share >= self.least

    def as_json(self) -> dict[str, Any]:
        return {"completeness": self.share, **self.by_arm, "awaited": self.awaited, "enough": self.enough}

    def __str__(self) -> str:
        if self.share == 1:
            return "follow-up is complete"
        return f"follow-up is {percent(floor(1000 * self.share) / 1000)} complete on the arm with less"

    @property
    def obstacle(self) -> str | None:
        if self.enough:
            return None
        return (
            f"This cannot be evaluated, because `min_follow_up` is {percent(self.least)}. Report a last contact for "
            "those with no event, and mark it as final where follow-up has ended."
        )


def is_awaited(timeline: Timeline, moment: int) -> bool:
    return timeline.awaited and timeline.lacks_by(moment) > 0
