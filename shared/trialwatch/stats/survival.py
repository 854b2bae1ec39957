"""The log-rank test, for an event that is bad."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import sqrt

import numpy as np

from trialwatch.stats.contrast import Contrast, NotTestable
from trialwatch.stats.crossing import Floats

Exits = Sequence[tuple[float, bool, int]]  # a time, whether follow-up ended in the event, and how many that befell


@dataclass(frozen=True, slots=True)
class LogRank:
    """The first group's events, and their mean and variance if the groups do not differ."""

    observed: float
    expected: float
    variance: float

    @property
    def contrast(self) -> Contrast:
        """The effect is Peto's estimate of the log of the second group's hazard over the first's."""
        spared, sd = self.expected - self.observed, sqrt(self.variance)
        return Contrast(spared / sd, spared / self.variance, 1 / sd)


def risk_sets(strata: Iterable[tuple[Exits, Exits]]) -> Iterator[tuple[Floats, Floats, Floats, Floats]]:
    """For each stratum that has both groups, by time: all events, the first group's, all at risk, the first group's.

    Someone censored at the time of an event was still at risk of it.
    """
    for first, second in strata:
        if not first or not second:
            continue
        time, event, count = np.array([*first, *second], dtype=float).T
        in_first = np.arange(len(time)) < len(first)
        _, moment = np.unique(time, return_inverse=True)
        events, events_1 = (np.bincount(moment, it * event).astype(float) for it in (count, count * in_first))
        at_risk, at_risk_1 = (np.bincount(moment, it)[::-1].cumsum()[::-1] for it in (count, count * in_first))
        yield events, events_1, at_risk, at_risk_1


def log_rank(strata: Iterable[tuple[Exits, Exits]]) -> LogRank:
    observed = expected = variance = 0.0
    for events, events_1, at_risk, at_risk_1 in risk_sets(strata):
        share = at_risk_1 / at_risk
        observed += float(events_1.sum())
        expected += float(events @ share)
        variance += float(events @ (share * (1 - share) * (at_risk - events) / np.maximum(at_risk - 1, 1)))
    if not variance:
        raise NotTestable("no event has set the arms against each other while both were at risk")
    return LogRank(observed, expected, variance)
