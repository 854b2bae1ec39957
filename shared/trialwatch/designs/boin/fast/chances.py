"""`stats.utility.chances_of_being_best` for many trials at once, on the same grid."""

from functools import lru_cache

import numpy as np
from scipy import fft

from trialwatch.designs.boin.settings import ExpansionSettings
from trialwatch.simulation.dose.participants import Flags, Floats, Integers
from trialwatch.stats import utility
from trialwatch.stats.beta import Beta
from trialwatch.stats.boin import Rate

_AT_ONCE = 8  # trials whose grids stay in the processor's cache together
_SMALLEST = 1e-8  # a Fourier transform is exact only beside the largest cell, so rarer chances are left to the live sum


def chances_of_being_best(plan: ExpansionSettings, counts: Integers, open_doses: Flags) -> Floats:
    """By dose and trial. The last axis of `counts` is toxicities, their number assessed, responses, and theirs."""
    chances, rivals = open_doses.astype(float), open_doses.sum(axis=0)
    priors = (*plan.toxicity_prior, *plan.efficacy_prior, plan.toxicity_weight)
    for size in np.unique(rivals[rivals > 1]):
        trials = np.flatnonzero(rivals == size)
        where = np.nonzero(open_doses[:, trials].T)[1].reshape(-1, size), trials[:, None]
        states = counts[where].tolist()
        found = np.concatenate(
            [
                _best_of(np.array([[_cumulative(priors, *dose) for dose in it] for it in states[at : at + _AT_ONCE]]))
                for at in range(0, len(states), _AT_ONCE)
            ]
        )
        for row in np.flatnonzero(found.min(axis=1) < _SMALLEST):
            doses = [plan.utility(Rate(*dose[:2]), Rate(*dose[2:])) for dose in states[row]]
            found[row] = utility.chances_of_being_best(doses)
        chances[where] = found
    return chances


def _best_of(cumulative: Floats) -> Floats:
    """From distribution functions by trial, dose and edge."""
    upper, lower = cumulative[..., 1:], cumulative[..., :-1]
    wins, beaten = upper - lower, upper + lower  # twice the chance, a factor that all doses share
    for rival in range(wins.shape[1]):
        wins[:, :rival] *= beaten[:, rival, None]
        wins[:, rival + 1 :] *= beaten[:, rival, None]
    totals = wins.sum(axis=2)
    return np.asarray(totals / totals.sum(axis=1, keepdims=True))


@lru_cache(maxsize=4096)  # 16 kB each
def _cumulative(priors: tuple[float, ...], toxicities: int, n: int, responses: int, assessed: int) -> Floats:
    weight = priors[4]
    benefit = _spectrum(Beta(*priors[2:4]).after(responses, assessed), weight, harm=False)
    cost = _spectrum(Beta(*priors[:2]).after(toxicities, n), weight, harm=True)
    return np.concatenate([[0], np.cumsum(fft.irfft(benefit * cost))])


@lru_cache(maxsize=1024)
def _spectrum(rate: Beta, weight: float, *, harm: bool) -> Floats:
    step = utility.cell_width(weight)
    cells = utility.cell_masses(rate, weight, step)[::-1] if harm else utility.cell_masses(rate, 1, step)
    return np.asarray(fft.rfft(cells, 1 << (utility.CELLS + 2).bit_length()))
