"""Linear elimination in closed form: a concentration is the sum of what is left of each earlier dose."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal
from weakref import WeakKeyDictionary

import numpy as np

from trialwatch.stats.population.data import Dose, Floats, Indices, Population

Route = Literal["bolus", "infusion", "oral"]

_AT_ONCE = 50_000  # terms in one array, which bounds the memory


@dataclass(frozen=True)
class _Pairs:
    """Each sample with each earlier dose by one route. The pairs of a sample are adjacent, and begin at `starts`."""

    route: Route
    participant: Indices
    elapsed: Floats
    amount: Floats
    duration: Floats
    steady_every: Floats | None
    starts: Indices
    cells: Indices


_PAIRS: WeakKeyDictionary[Population, list[_Pairs]] = WeakKeyDictionary()


def concentrations(data: Population, parameters: Mapping[str, Floats]) -> Floats:
    """(sets, participants, samples) from parameters that are each (sets, participants)."""
    if data not in _PAIRS:
        _PAIRS[data] = _pair(data)
    sets = len(parameters["v1"])
    total = np.zeros((sets, data.mask.size))
    phases = _phases(parameters)
    for pairs in _PAIRS[data]:
        stride = max(1, _AT_ONCE // len(pairs.elapsed))
        for first in range(0, sets, stride):
            rows = slice(first, first + stride)
            ka = parameters["ka"][rows].take(pairs.participant, axis=1) if pairs.route == "oral" else None
            owners = pairs.participant[pairs.starts]
            for rate, height in phases:
                left = pairs.amount * _share_left(pairs, rate[rows].take(pairs.participant, axis=1), ka)
                scale = height * parameters["f"] if pairs.route == "oral" and "f" in parameters else height
                total[rows, pairs.cells] += np.add.reduceat(left, pairs.starts, axis=1) * scale[rows, owners]
    return total.reshape(sets, *data.mask.shape)


def _phases(parameters: Mapping[str, Floats]) -> list[tuple[Floats, Floats]]:
    """The rate and the height of each exponential that follows a unit bolus."""
    volume = parameters["v1"]
    k10 = parameters["cl"] / volume
    if "q" not in parameters:
        return [(k10, 1 / volume)]
    k12, k21 = parameters["q"] / volume, parameters["q"] / parameters["v2"]
    # No difference of near equals is taken, so a faint terminal phase keeps its digits.
    lead = k10 + k12 - k21
    gap = np.sqrt(lead**2 + 4 * k12 * k21)
    fast = (k10 + k12 + k21 + gap) / 2
    minor = np.where(gap > 0, 2 * k12 * k21 / (gap * (gap + np.abs(lead))), 0.0)
    return [
        (fast, np.where(lead > 0, 1 - minor, minor) / volume),
        (k10 * k21 / fast, np.where(lead > 0, minor, 1 - minor) / volume),
    ]


def _share_left(pairs: _Pairs, rate: Floats, ka: Floats | None) -> Floats:
    latest, every = _of_one_dose(pairs, pairs.elapsed, rate, ka), pairs.steady_every
    if every is None:
        return latest
    # Geometric series: what is in the depot just after a dose, and in the body just before it.
    doses = 1 if ka is None else -1 / np.expm1(-ka * every)
    trough = _of_one_dose(pairs, every, rate, ka) / -np.expm1(-rate * every)
    return doses * (latest + trough * np.exp(-rate * pairs.elapsed))


def _of_one_dose(pairs: _Pairs, elapsed: Floats, rate: Floats, ka: Floats | None) -> Floats:
    if ka is not None:
        return ka * elapsed * np.exp(-np.minimum(rate, ka) * elapsed) * _mean_decay(np.abs(rate - ka) * elapsed)
    if pairs.route == "infusion":
        infused = np.minimum(elapsed, pairs.duration)
        return infused / pairs.duration * np.exp(rate * (infused - elapsed)) * _mean_decay(rate * infused)
    return np.exp(rate * -elapsed)


def _mean_decay(x: Floats) -> Floats:
    """(1 - exp(-x)) / x, which is 1 where two rates coincide."""
    exponent = -np.maximum(x, 1e-300)
    return np.expm1(exponent) / exponent


def _pair(data: Population) -> list[_Pairs]:
    found: dict[tuple[Route, bool], list[Floats]] = {}
    for row, participant in enumerate(data.participants):
        is_dose = np.array([isinstance(event, Dose) for event in participant.events], dtype=bool)
        earlier = np.flatnonzero(is_dose) < np.flatnonzero(~is_dose)[:, None]
        doses = np.array([(it.time, it.amount, it.duration, it.steady_every) for it in participant.doses]).reshape(
            -1, 4
        )
        steady, order = doses[:, 3] > 0, np.arange(len(doses))
        earlier &= order >= np.max(order * (earlier & steady), axis=1, initial=0, keepdims=True)
        routes = [_route(dose) for dose in participant.doses]
        for route, is_steady in dict.fromkeys(zip(routes, steady.tolist(), strict=True)):
            sample, dose = np.nonzero(earlier & (np.array(routes) == route) & (steady == is_steady))
            time, *given = doses[dose].T
            if sample.size:
                columns = [row * data.mask.shape[1] + sample, data.times[row, sample] - time, *given]
                found.setdefault((route, is_steady), []).append(np.array(columns))
    pairs = []
    for (route, is_steady), blocks in found.items():
        places, elapsed, amount, duration, every = np.concatenate(blocks, axis=1)
        cell = places.astype(np.intp)
        cells, starts = np.unique(cell, return_index=True)
        pairs.append(
            _Pairs(
                route,
                cell // data.mask.shape[1],
                elapsed,
                amount,
                duration,
                every if is_steady else None,
                starts,
                cells,
            )
        )
    return pairs


def _route(dose: Dose) -> Route:
    return "oral" if dose.oral else "infusion" if dose.duration else "bolus"
