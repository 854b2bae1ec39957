"""`response_adaptive`, for many trials. Unlike any other rule, it draws the arms."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from trialwatch.designs.response_adaptive.settings import AdaptiveSettings
from trialwatch.designs.response_adaptive.weights import Outcomes, weigh
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.participants import NEVER, Participants
from trialwatch.simulation.comparative.rules.base import MOST_LOOKS_SHOWN, Course, FastRule
from trialwatch.simulation.comparative.rules.counting import reached_at, ripe_at

_MOST_REMEMBERED = 100_000


class FastAdaptive(FastRule[AdaptiveSettings]):
    def run(self, people: Participants, leader: Course | None) -> Course:
        sizes = self._sizes(people)
        at = reached_at(ripe_at(people, self.settings), sizes)
        at = np.where(at < people.full_at[:, None], at, NEVER)
        n, verdict, last = (np.broadcast_to(it, at.shape) for it in (sizes, "continue", False))
        return Course(at, n, verdict, last=last, shown=min(len(sizes), MOST_LOOKS_SHOWN))

    def allocated(self, followed: Callable[[Array], Participants], arm: Array, draws: Array) -> Participants:
        """An update rests only on those who came before it, so each in turn draws again the arms of all who follow."""
        arms, arm = self.protocol.arms, arm.copy()
        on_each = [followed(np.full_like(arm, index)) for index in range(len(arms))]
        ripe = np.stack([ripe_at(it, self.settings) for it in on_each])
        values = np.stack([it.value(self.settings.endpoint) for it in on_each]).astype(float)
        people = on_each[0]
        closed_at = np.column_stack([np.broadcast_to(people.arm_closed_at.get(it, NEVER), len(arm)) for it in arms])
        for size in self._sizes(people):
            counted_at, value = (np.take_along_axis(it, arm[None], axis=0)[0] for it in (ripe, values))
            at = reached_at(counted_at, [size])[:, 0]
            outcomes = _outcomes(value, np.where(counted_at <= at[:, None], arm, -1), len(arms))
            for since in (at, *np.sort(closed_at).T):
                trials = np.flatnonzero((since >= at) & (since < people.full_at))
                is_open = closed_at[trials] > since[trials, None]
                reach = self._weights(Outcomes(*(it[trials] for it in outcomes)), is_open).cumsum(axis=1)
                drawn = (draws[trials, :, None] * reach[:, None, -1:] >= reach[:, None, :-1]).sum(axis=2)
                arm[trials] = np.where(people.enrolled_at[trials] > since[trials, None], drawn, arm[trials])
        return followed(arm)

    def _sizes(self, people: Participants) -> list[int]:
        settings = self.settings
        return list(range(settings.burn_in, max(people.arm.shape[1], settings.burn_in + 1), settings.update_every))

    @cached_property
    def _known(self) -> dict[bytes, Array]:
        return {}

    def _weights(self, outcomes: Outcomes, is_open: Array) -> Array:
        """A batch is allocated again after each closure, and most of its updates are then as they were."""
        if len(known := self._known) > _MOST_REMEMBERED:
            known.clear()
        keys = [row.tobytes() for row in np.hstack([*outcomes, is_open])]
        if new := [row for row, key in enumerate(keys) if key not in known]:
            found = weigh(self.settings, self.protocol, Outcomes(*(it[new] for it in outcomes)), is_open[new])
            known.update(zip((keys[row] for row in new), found.weights, strict=True))
        return np.reshape([known[key] for key in keys], is_open.shape)


def _outcomes(value: Array, arm: Array, arms: int) -> Outcomes:
    on = arm[:, None, :] == np.arange(arms)[:, None]
    n, value = on.sum(axis=2), value[:, None, :]
    mean = (on * value).sum(axis=2) / np.maximum(n, 1)
    return Outcomes(n, mean, (on * (value - mean[..., None]) ** 2).sum(axis=2) / np.maximum(n - 1, 1))
