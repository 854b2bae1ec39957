"""When a safety rule's coming look becomes certain to fire: `certain_harm`, for many trials."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from trialwatch.designs.bayes_safety.settings import SafetySettings
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.participants import NEVER
from trialwatch.stats.beta import Beta
from trialwatch.stats.beta_arrays import excesses_likelier_than, probabilities_above


@dataclass(frozen=True, slots=True)
class Outlook:
    """One look in each trial. Arrays are [trial, participant], and `limit` is [trial, 1]."""

    limit: Array  # the most participants that it can count
    treated: Array
    control: Array
    rivals: Array  # those, not treated, who take up a place in it once they count
    enrolled_at: Array
    in_line_until: Array  # before this they cannot count, and after it they do in order of enrolment
    known_at: Array
    seen_at: Array  # their event, if they have one
    counted_at: Array

    def of(self, trials: Array) -> Self:
        return replace(self, **{it.name: getattr(self, it.name)[trials] for it in fields(self)})

    def size(self, now: Array) -> Array:
        room_for_treated = self.treated.shape[1] - _count(~self.treated & (self.enrolled_at <= now))
        limit = self.limit - _count(self.rivals & (self.counted_at <= now))
        return np.asarray(np.clip(limit, 0, room_for_treated))

    def first_certain(self, settings: SafetySettings, since: Array, before: Array) -> Array:
        """[trial]: the first such moment in this span. Certainty lasts, so it can be found by halving."""
        found, last = np.full(len(since), NEVER), np.nextafter(before, 0)[:, None]
        trials = np.flatnonzero(self.is_certain(settings, last) & (since < before))
        theirs, rows = self.of(trials), np.arange(len(trials))
        changes = np.hstack([theirs.enrolled_at, theirs.known_at, theirs.seen_at, theirs.counted_at])
        moments = np.sort(np.clip(changes, since[trials, None], last[trials]), axis=1)
        low, high = np.zeros(len(trials), np.intp), np.full(len(trials), moments.shape[1] - 1)
        while (low < high).any():
            middle = (low + high) // 2
            certain = theirs.is_certain(settings, moments[rows, middle, None])
            low, high = np.where(certain, low, middle + 1), np.where(certain, middle, high)
        found[trials] = moments[rows, high]
        return found

    def is_certain(self, settings: SafetySettings, now: Array) -> Array:
        prior, size = Beta(*settings.prior), self.size(now)
        enrolled, counted, seen = self.enrolled_at <= now, self.counted_at <= now, self.seen_at <= now
        in_line = enrolled & (self.in_line_until > now)
        has_a_place = in_line & (_ahead(self.treated) < size)
        events = np.minimum(_count(self.treated & seen & (counted | has_a_place)), size)
        passes = probabilities_above(prior, events, size, settings.limit) > settings.cutoff
        certain = passes[:, 0] & (self.treated & seen).any(axis=1)
        if settings.margin is None or not certain.any():
            return np.asarray(certain)

        known = self.known_at <= now
        sure_to_count = self.treated & (counted | (in_line & known))
        lacking = size - _count(self.treated & counted)
        in_time = ~in_line | (_ahead(sure_to_count & in_line) < lacking)
        cleared = in_line & known & ~seen
        harmed = _count(self.control & enrolled & ~counted & in_time & ~cleared)
        harmed += np.where(_count(sure_to_count) < size, _count(~enrolled), 0)
        controls = _count(self.control & (counted | (cleared & has_a_place))) + harmed
        harmed += _count(self.control & counted & seen)
        first, second = (events[certain, 0], size[certain, 0]), (harmed[certain, 0], controls[certain, 0])
        certain[certain] = excesses_likelier_than(prior, first, second, settings.margin, settings.cutoff)
        return np.asarray(certain)


def _count(among: Array) -> Array:
    return np.asarray(np.count_nonzero(among, axis=1, keepdims=True))


def _ahead(among: Array) -> Array:
    """How many of them were enrolled before each participant."""
    return np.asarray(among.cumsum(axis=1, dtype=np.int32) - among)
