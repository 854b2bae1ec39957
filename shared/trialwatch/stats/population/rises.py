"""After a bolus, concentrations can only fall. So a rise shows that the route is wrong."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
from scipy.special import stdtrit

from trialwatch.stats.population.data import Dose, Floats, Participant, Population, Sample

_STEEP = 1.5  # noise alone often gives less, where the fall is slow
_FALSE_ALARMS = 0.005  # at most, when concentrations do not fall at all
_LATER_SAMPLES = 4

Run = Sequence[tuple[float, float]]  # the time since a bolus, and the concentration


def rise_after_boluses(data: Population) -> str | None:
    """What was seen, if it is either steep or too consistent to be chance."""
    runs = [run for participant in data.participants for run in _runs(participant)]
    steep = sum(max(value for _, value in run[1:]) > _STEEP * run[0][1] for run in runs)
    if steep >= 2 and steep > 0.4 * len(runs):
        return f"concentrations rise after {steep} of the {len(runs)} boluses that have several samples"
    compared = list(_changes(runs))
    for changes in compared:
        needed = stdtrit(changes.size - 1, 1 - _FALSE_ALARMS / len(compared))
        if changes.mean() > needed * changes.std(ddof=1) / np.sqrt(changes.size):
            rises = np.count_nonzero(changes > 0)
            return f"concentrations rise after {rises} of the {changes.size} boluses that were sampled soonest"
    return None


def _runs(participant: Participant) -> Iterator[Run]:
    last = None
    for _, alike in groupby(participant.events, type):
        events = list(alike)
        if isinstance(events[-1], Dose):
            last = events[-1]
        elif last and not (last.oral or last.duration) and len(events) > 1:
            yield [(it.time - last.time, it.value) for it in events if isinstance(it, Sample)]


def _changes(runs: Sequence[Run]) -> Iterator[Floats]:
    """From a run's first sample to each of its next. Runs that begin after the peak would hide those that show it."""
    starts = [run[0][0] for run in runs]
    for latest in np.unique(np.quantile(starts, [0.1, 0.25, 0.5, 1], method="lower")) if runs else ():
        for place in range(1, _LATER_SAMPLES + 1):
            pairs = [(run[0][1], run[place][1]) for run in runs if run[0][0] <= latest and len(run) > place]
            # Like the logarithm of a ratio, but a zero or an outlier cannot swamp the rest.
            changes = [(later - first) / (abs(later) + abs(first)) for first, later in pairs if first or later]
            if len(changes) > 2:
                yield np.array(changes)
