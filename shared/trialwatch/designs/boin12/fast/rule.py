"""The decisions of `stats.boin12.Boin12Model`, for many trials at once. The last axis of every array is the trial."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betainc

from trialwatch.designs.boin12.settings import Boin12Settings
from trialwatch.simulation.dose.isotonic import lowest, nearest_to_target
from trialwatch.simulation.dose.participants import Flags, Floats, Integers
from trialwatch.simulation.dose.results import Results
from trialwatch.stats.boin import TIE, interval_for
from trialwatch.stats.boin12 import DoseCounts

OUT = -1.0  # the score of a dose that is not admissible, or does not exist


class Leaning(NamedTuple):
    """What the current dose's own data allow, before it is compared with its neighbours."""

    falls: Flags  # case C
    may_rise: Flags  # case A
    explores: Flags  # if the dose above is untried


@dataclass(frozen=True, slots=True)
class Counts:
    """Complete outcomes, with a row for each dose."""

    n: Integers
    toxicities: Integers
    responses: Integers
    both: Integers | int  # may be 0 when utilities are additive, as it then makes no difference


@dataclass(frozen=True, slots=True)
class Course:
    """What happened in each trial."""

    counts: Counts
    stopped: Flags
    doses: Integers  # by place; 0 for one that was not used
    enrolled_at: Floats  # by place
    ended_at: Floats | None = None


class Rule:
    def __init__(self, settings: Boin12Settings, doses: int, places: int) -> None:
        self.design = design = settings.design
        self.doses, self.places, self.per_dose = doses, places, min(settings.max_per_dose or places, places)
        self.start_dose, self.cohort_size = settings.start_dose, settings.cohort_size
        sizes = range(self.per_dose + 1)
        # By the number at a dose: the fewest toxicities that eliminate it, and the fewest responses that spare it.
        self.toxic_from = np.array(
            [bisect_left(range(n + 1), True, key=partial(design.too_toxic, n=n)) for n in sizes], dtype=np.int16
        )
        self.active_from = np.array([self._fewest_responses(n) for n in sizes], dtype=np.int16)

    def too_toxic(self, toxicities: Floats, n: Floats) -> Flags:
        """For an effective size, which need not be whole. The whole sizes on either side nearly always settle it."""
        toxic, doubt = _either_side(toxicities, n, self.toxic_from)
        x, m = toxicities[doubt], n[doubt]
        toxic[doubt] = betainc(1 + m - x, 1 + x, 1 - self.design.toxicity_limit) >= self.design.toxicity_cutoff
        return toxic

    def futile(self, responses: Floats, n: Floats) -> Flags:
        active, doubt = _either_side(responses, n, self.active_from)
        x, m = responses[doubt], n[doubt]
        active[doubt] = betainc(1 + x, 1 + m - x, self.design.efficacy_limit) < self.design.efficacy_cutoff
        return ~active

    def worth(self, toxicity: Any, efficacy: Any) -> Any:
        return self.design.utilities.expected(toxicity, efficacy)

    def quasi_events(self, counts: Counts) -> Floats:
        neither, toxic, effective, both = (self.worth(*cell) for cell in ((0, 0), (1, 0), (0, 1), (1, 1)))
        total = neither * counts.n + (toxic - neither) * counts.toxicities + (effective - neither) * counts.responses
        total += (both + neither - toxic - effective) * counts.both
        return total  # type: ignore[no-any-return]

    def scores(self, quasi_events: Floats, n: Integers | Floats, admissible: Flags) -> Floats:
        """Desirability, or `OUT`."""
        out = np.where(admissible, self.design.desirability(DoseCounts()), OUT)
        at = (admissible & (n > 0)).nonzero()
        out[at] = betainc(1 + n[at] - quasi_events[at], 1 + quasi_events[at], 1 - self.design.benchmark)
        return out

    def leaning(self, n: Integers | Floats, toxicity_rate: Floats, too_toxic: Flags) -> Leaning:
        design, interval = self.design, interval_for(self.design.toxicity_limit)
        falls = toxicity_rate >= interval.deescalate
        free = ~falls & ~too_toxic
        held = (toxicity_rate > interval.escalate) & (n >= design.n_star)
        return Leaning(falls, free & ~held, free & (n >= (design.explore_at or np.inf)))

    def results(self, course: Course) -> Results:
        counts = course.counts
        mtd, obd = self._select(counts, course.stopped)
        capped = (counts.n.sum(axis=0, dtype=np.int16) >= self.places) | (counts.n.max(axis=0) >= self.per_dose)
        early = course.stopped & ~capped
        by_dose = counts.n, counts.toxicities, counts.responses
        return Results(obd, mtd, *by_dose, early, course.ended_at, course.doses, course.enrolled_at)

    def _select(self, counts: Counts, stopped: Flags) -> tuple[Integers, Integers]:
        sizes = counts.n.astype(np.intp)
        safe = none_so_far(counts.toxicities >= self.toxic_from.take(sizes)) & (counts.n > 0) & ~stopped
        mtd = nearest_to_target(counts.toxicities * safe, counts.n * safe, self.design.toxicity_limit)
        levels = np.arange(1, self.doses + 1, dtype=np.int8)[:, None]
        eligible = safe & (levels <= mtd) & (counts.responses >= self.active_from.take(sizes))
        means = (self.quasi_events(counts) + 1) / (counts.n + 2) * eligible
        return mtd, lowest(eligible & (means >= means.max(axis=0) - TIE))

    def _fewest_responses(self, n: int) -> int:
        return bisect_left(range(n + 1), True, key=lambda responses: not self.design.futile(responses, n))


def _either_side(events: Floats, n: Floats, fewest: Integers) -> tuple[Flags, Flags]:
    """Whether the events reach the fewest for the whole size above `n`, and whether that leaves any doubt."""
    below, above = (events >= fewest.take(whole(n).astype(np.intp)) for whole in (np.floor, np.ceil))
    return above, (below != above) | ((n > 0) & (n < 1))  # an untried dose is exempt, so size 0 is no guide


def none_so_far(marked: Flags) -> Flags:
    """The doses below the lowest that is marked."""
    clear = ~marked
    for dose in range(1, len(clear)):  # several times as fast as `logical_and.accumulate`
        clear[dose] &= clear[dose - 1]
    return clear


def move(lower: Floats, here: Floats, higher: Floats, leaning: Leaning, untried: Flags) -> tuple[Integers, Flags]:
    """The step (1, 0 or -1) and whether to stop, from three doses' scores and whether the highest is `untried`.

    Boolean algebra, because `where` mispredicts a branch for every other trial.
    """
    best_above = leaning.may_rise & (higher >= np.maximum(lower, here) - TIE)
    up = (higher > OUT) & (best_above | (leaning.explores & untried))
    down = ~up & (lower > OUT) & (leaning.falls | (here < lower - TIE))
    return up.view(np.int8) - down.view(np.int8), ~(up | down) & (here == OUT)
