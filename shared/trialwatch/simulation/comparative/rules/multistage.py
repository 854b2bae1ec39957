"""What the fast forms of `enrichment` and `bayes_normal` share: two arms, and a last look that ends the trial."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from trialwatch.rules.look_settings import MultistageSettings
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.participants import NEVER, Participants
from trialwatch.simulation.comparative.rules.base import Course, FastRule
from trialwatch.simulation.comparative.rules.counting import (
    all_in_at,
    compared,
    count_by,
    reached_at,
    ripe_at,
    with_short_look,
)


@dataclass(frozen=True, slots=True)
class Stages:
    """The looks that fall due, whatever is found at them."""

    counted_at: Array  # [trial, participant]; NEVER for those whom the rule does not count
    treated: Array  # [trial, participant]
    at: Array  # [trial, look], as are the rest
    n: Array
    short: Array
    last: Array

    @classmethod
    def of(cls, people: Participants, settings: MultistageSettings) -> "Stages":
        treated, control = compared(people, settings)
        members = treated | control
        counted_at = np.where(members, ripe_at(people, settings), NEVER)
        short_at = np.maximum(all_in_at(people, settings, members, counted_at), counted_at.min(axis=1))
        at, short = with_short_look(reached_at(counted_at, settings.looks), short_at)
        last = short | (np.arange(at.shape[1]) == at.shape[1] - 1)
        return cls(counted_at, treated, at, count_by(counted_at, members, at), short, last)

    def course(self, verdict: Array, values: dict[str, Array]) -> Course:
        """No short last look follows a look that ended the trial."""
        spared = self.short.copy()
        spared[:, 0] = False
        spared[:, 1:] &= np.isin(verdict[:, :-1], ("benefit", "futility"))
        return Course(np.where(spared, NEVER, self.at), self.n, verdict, values, self.last)


S = TypeVar("S", bound=MultistageSettings)


class FastMultistage(FastRule[S]):
    @property
    def stopping(self) -> tuple[str, ...]:
        return *super().stopping, "no_difference"

    @property
    def lower_is_better(self) -> bool:
        return self.protocol.endpoints[self.settings.endpoint].better == "lower"
