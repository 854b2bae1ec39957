"""`rate_gap`, for many trials."""

import numpy as np

from trialwatch.designs.rate_gap.settings import GapSettings
from trialwatch.simulation.comparative.participants import NEVER, Participants
from trialwatch.simulation.comparative.rules.base import Course
from trialwatch.simulation.comparative.rules.counting import ripe_at
from trialwatch.simulation.comparative.rules.trigger import FastTrigger, firing


class FastGap(FastTrigger[GapSettings]):
    def run(self, people: Participants, leader: Course | None) -> Course:
        settings, gap = self.settings, self.settings.exact_gap
        on_higher = people.on(settings.higher)
        members = people.within(settings.population) & (on_higher | people.on(settings.lower))
        counted_at = np.where(members, ripe_at(people, settings), NEVER)

        # A column for each step: the tally after one more participant has counted.
        steps = np.count_nonzero(counted_at < NEVER, axis=1).max(initial=1)
        order = np.argsort(counted_at, axis=1)[:, :steps]
        at, higher, event = (
            np.take_along_axis(it, order, axis=1) for it in (counted_at, on_higher, people.value(settings.endpoint))
        )
        n_higher, n_lower = higher.cumsum(axis=1), (~higher).cumsum(axis=1)
        lead = (event & higher).cumsum(axis=1) * n_lower - (event & ~higher).cumsum(axis=1) * n_higher
        pairs = n_higher * n_lower

        # The gap is lead / pairs, compared in whole numbers: Python's own, if it was written with very many digits.
        whole = np.int64 if gap.denominator * int(steps) ** 2 < 2**63 else object
        met = lead.astype(whole, copy=False) * gap.denominator > pairs.astype(whole, copy=False) * gap.numerator
        met &= np.minimum(n_higher, n_lower) >= settings.min_per_arm
        first = met.argmax(axis=1, keepdims=True)
        at, met, lead, pairs = (np.take_along_axis(it, first, axis=1) for it in (at, met, lead, pairs))
        return firing(np.where(met, at, NEVER), first + 1, gap=lead / np.maximum(pairs, 1))
