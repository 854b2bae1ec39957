"""What the fast forms of the triggers share. A trigger has one look, taken if it fires."""

from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from trialwatch.rules.monitors import MonitorSettings
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.participants import NEVER, Participants
from trialwatch.simulation.comparative.rules.base import Course, FastRule
from trialwatch.simulation.comparative.rules.counting import count_by
from trialwatch.simulation.simulator import Observed, Quantity

TRIGGERED = "triggered"

S = TypeVar("S", bound=MonitorSettings)


class FastTrigger(FastRule[S]):
    def observe(self, course: Course, people: Participants) -> Iterator[Observed]:
        yield enrolled_when_fired(course.first(TRIGGERED), people)


def firing(at: Array, n: Array, **values: Array) -> Course:
    return Course(at, n, np.broadcast_to(TRIGGERED, at.shape), values)


def enrolled_when_fired(at: Array, people: Participants) -> Observed:
    """`at` has a moment for each trial."""
    enrolled = count_by(people.enrolled_at, people.enrolled, at[:, None])[:, 0]
    quantity = Quantity(("enrolled_when_fired",), "Enrolled when it fired, if it did", "mean", "")
    return Observed(quantity, np.where(at < NEVER, enrolled, np.nan))
