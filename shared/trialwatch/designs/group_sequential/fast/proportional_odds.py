"""Fits the proportional-odds model to many tables at once."""

from contextlib import suppress

import numpy as np
from scipy.special import chdtrc, expit, logit, xlogy

from trialwatch.simulation.comparative.allocation import Array
from trialwatch.stats import ordered
from trialwatch.stats.contrast import NotTestable

_STEPS = 12
_CONVERGED = 1e-9
_LONGEST_STEP = 3
_MOST_CATEGORIES = 20  # the working arrays grow with the square of this


def proportional_odds(tables: Array) -> tuple[Array, Array]:
    """Each table's z, and the p of its test of the assumption. NaN is none.

    Plain Newton steps settle nearly all. A table with an empty category, or one on which they falter, goes to the
    live rule's careful fit.
    """
    z, p = np.full((2, len(tables)), np.nan)
    both_groups, categories = tables.sum(axis=2).min(axis=1) > 0, tables.shape[2]
    if 2 < categories <= _MOST_CATEGORIES:
        plain = both_groups & (tables.sum(axis=1).min(axis=1) > 0)
        z[plain], p[plain] = _newton(tables[plain])
    for index in np.flatnonzero(both_groups & np.isnan(z)):
        with suppress(NotTestable):
            fit = ordered.proportional_odds(*tables[index].tolist())
            z[index], p[index] = fit.contrast.z, np.nan if fit.assumption_p is None else fit.assumption_p
    return z, p


def _newton(tables: Array) -> tuple[Array, Array]:
    z, p = np.full((2, len(tables)), np.nan)
    totals, cuts, live = tables.sum(axis=1).cumsum(axis=1), tables.shape[2] - 1, np.arange(len(tables))
    estimates = np.column_stack([logit(totals[:, :-1] / totals[:, -1:]), np.zeros(len(tables))])
    design = np.stack([np.column_stack([np.eye(cuts), np.full(cuts, exposed)]) for exposed in (1, 0)])
    for _ in range(_STEPS):
        below = expit(estimates[:, None, :-1] + estimates[:, None, -1:] * [[1], [0]])
        chances = np.diff(below, axis=2, prepend=0, append=1)
        sound = (chances > _CONVERGED).all(axis=(1, 2))
        live, estimates, below, chances = live[sound], estimates[sound], below[sound], chances[sound]
        counts, density = tables[live], below * (1 - below)
        slopes = np.diff(density[..., None] * design, axis=2, prepend=0, append=0)
        bends = density * (1 - 2 * below) * np.diff(counts / chances, axis=2)
        information = ((slopes.swapaxes(2, 3) * (counts / chances**2)[:, :, None]) @ slopes).sum(axis=1)
        information += ((design.swapaxes(1, 2) * bends[:, :, None]) @ design).sum(axis=1)
        try:
            covariance = np.linalg.inv(information)
        except np.linalg.LinAlgError:
            break
        step = np.einsum("sij,sj->si", covariance, np.einsum("sgc,sgcj->sj", counts / chances, slopes))
        length = np.abs(step).max(axis=1)
        done = length < _CONVERGED
        z[live[done]] = estimates[done, -1] / np.sqrt(covariance[done, -1, -1])
        expected = chances[done] * counts[done].sum(axis=2, keepdims=True)
        deviance = 2 * xlogy(counts[done], counts[done] / expected).sum(axis=(1, 2))
        p[live[done]] = chdtrc(cuts - 1, np.maximum(deviance, 0))
        going = ~done & (length < _LONGEST_STEP)
        live, estimates = live[going], (estimates + step)[going]
    return z, p
