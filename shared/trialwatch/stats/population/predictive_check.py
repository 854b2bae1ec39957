"""A prediction-corrected visual predictive check (Bergstrand and others, 2011), by time since the latest dose.

Simulated samples are censored at the real ones' limit. Percentiles are of the quantified samples, observed and
simulated alike, and the share below the limit is compared on its own. So censoring biases neither comparison.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from trialwatch.stats.population.data import Dose, Floats, Indices, Population
from trialwatch.stats.population.result import Fit

SIMULATIONS, SEED = 500, 1
PERCENTILES = (5, 50, 95)
_AT_ONCE = 50
_MOST_BINS, _FEWEST_IN_A_BIN = 10, 12


@dataclass(frozen=True, slots=True)
class Band:
    """For each bin: the observed figure, and the middle 95% of the simulated ones. NaN where there is none."""

    observed: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, slots=True)
class PredictiveCheck:
    simulations: int
    times: Floats  # each bin's median
    counts: Indices
    percentiles: Mapping[int, Band]
    below_limit: Band | None  # the share; None if no sample is
    since_dose: Floats  # of each quantified sample
    corrected: Floats

    @property
    def outside(self) -> tuple[int, int]:
        """How many observed figures are outside their bands, and how many there are."""
        bands = [*self.percentiles.values(), *filter(None, [self.below_limit])]
        beyond = sum(np.sum((it.observed < it.low) | (it.observed > it.high)) for it in bands)
        return int(beyond), int(sum(np.sum(~np.isnan(it.observed + it.low)) for it in bands))


def predictive_check(fit: Fit, data: Population, tell: Callable[[str], None]) -> PredictiveCheck:
    since = time_since_dose(data)
    kept = ~np.isnan(since) & (fit.population_predictions > 0) & (fit.used | data.below_limit)
    since, typical, below = since[kept], fit.population_predictions[kept], data.below_limit[kept]
    observed, simulated = np.where(below, np.nan, data.observed[kept]), _simulated(fit, data, tell)[:, kept]
    if below.any():
        stated = np.where(data.observed[kept] > 0, data.observed[kept], np.nanmin(observed))
        # A quantified sample does not say what its limit was. It is taken to be the usual one, if it can have been.
        simulated[simulated < np.where(below, stated, np.fmin(np.median(stated[below]), observed))] = np.nan
    both, bins = np.vstack([observed, simulated]), _bins(since)
    for members in bins:
        both[:, members] *= np.median(typical[members]) / typical[members]
    figures = np.stack([_percentiles(both[:, members], PERCENTILES) for members in bins], axis=-1)
    shares = np.stack([np.isnan(both[:, members]).mean(axis=1) for members in bins], axis=-1)
    return PredictiveCheck(
        simulations=SIMULATIONS,
        times=np.array([np.median(since[members]) for members in bins]),
        counts=np.array([len(members) for members in bins]),
        percentiles={percentile: _band(it) for percentile, it in zip(PERCENTILES, figures, strict=True)},
        below_limit=_band(shares) if below.any() else None,
        since_dose=since[~below],
        corrected=both[0, ~below],
    )


def time_since_dose(data: Population) -> Floats:
    """NaN before the first dose, and in padding."""
    since = np.full(data.mask.shape, np.nan)
    for row, participant in enumerate(data.participants):
        latest, elapsed = np.nan, []
        for event in participant.events:
            if isinstance(event, Dose):
                latest = event.time
            else:
                elapsed.append(event.time - latest)
        since[row, : len(elapsed)] = elapsed
    return since


def _simulated(fit: Fit, data: Population, tell: Callable[[str], None]) -> Floats:
    rng, random, parts = np.random.default_rng(SEED), fit.specification.random, []
    sizes, axes = np.linalg.eigh(fit.omega)
    root = axes * np.sqrt(np.maximum(sizes, 0)) @ axes.T  # unlike Cholesky's, it allows a variance of zero
    for done in range(0, SIMULATIONS, _AT_ONCE):
        tell(f"predictive check, {done} of {SIMULATIONS} simulations")
        etas = rng.standard_normal((_AT_ONCE, len(data), len(random))) @ root
        parameters = {name: np.broadcast_to(it, etas.shape[:2]) for name, it in fit.typical.items()}
        parameters |= {name: parameters[name] * np.exp(etas[..., place]) for place, name in enumerate(random)}
        parts.append(fit.error.draw(fit.specification.model.predict(data, parameters), rng))
    return np.concatenate(parts)


def _bins(times: Floats) -> list[Indices]:
    """Split, again and again, where that most tightens the bins. Samples planned for one time then stay together."""
    order = np.argsort(times, kind="stable")
    scaled, edges = np.log(times[order] + (times.max() / 1000 or 1)), [0, len(times)]
    fewest = max(_FEWEST_IN_A_BIN, len(times) // (3 * _MOST_BINS))
    while len(edges) <= _MOST_BINS:
        gains = np.zeros(len(times))
        for start, end in pairwise(edges):
            part, left = scaled[start:end], np.arange(fewest, end - start - fewest + 1)
            sums = np.cumsum(part - part.mean())[left - 1]
            gains[start + left] = sums**2 * (1 / left + 1 / (len(part) - left)) * (part[left] > part[left - 1])
        if not gains.any():
            break
        edges = sorted([*edges, int(gains.argmax())])
    return [order[start:end] for start, end in pairwise(edges)]


def _percentiles(rows: Floats, wanted: tuple[float, ...]) -> Floats:
    """Of each row's numbers, with NaN for a row that has none."""
    found, has_some = np.full((len(wanted), len(rows)), np.nan), ~np.isnan(rows).all(axis=1)
    if has_some.any():
        found[:, has_some] = np.nanpercentile(rows[has_some], wanted, axis=1)
    return found


def _band(figures: Floats) -> Band:
    """The first row is observed, and the others simulated."""
    return Band(figures[0], *_percentiles(figures[1:].T, (2.5, 97.5)))
