"""Simulated sites as clusters: when they enrol, their arms, and outcomes that are alike within each."""

from collections.abc import Sequence
from functools import cache
from math import sqrt

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri, owens_t

from trialwatch.protocol.cluster_checks import among_sites
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.sites import Site
from trialwatch.simulation.comparative.allocation import Array, allocate

_TINY = 2.0**-53


def sites_in_turn(weights: Sequence[float], places: int, place: Array) -> Array:
    """Each site fills its share of the places before the next begins."""
    ends = np.cumsum(weights)[:-1] / sum(weights) * places
    return np.asarray(np.searchsorted(ends, place % places + 0.5), np.int16)


def arms_by_site(protocol: Protocol, site: Array, sites: int, rng: Generator) -> Array:
    """[trial, participant], for sites that all have an arm in the protocol, or none. They are drawn as they begin."""
    listed = [*protocol.sites.values(), *[Site()] * sites][:sites]
    if all(it.arm for it in listed):
        return np.array([protocol.arms.index(it.arm or "") for it in listed], np.int8)[site]
    trial, place = np.indices(site.shape)
    begins = np.full((len(site), sites), site.shape[1])
    np.minimum.at(begins, (trial, site), place)
    order, levels = begins.argsort(axis=1, kind="stable"), {}
    assert protocol.clusters
    for name in protocol.clusters.factors:
        levels[name] = np.unique([protocol.clusters.levels_of(it)[name] for it in listed], return_inverse=True)[1][
            order
        ]
    drawn = allocate(among_sites(protocol) if protocol.allocation else protocol, levels, order, rng.random(order.shape))
    return np.take_along_axis(np.take_along_axis(drawn, order.argsort(axis=1), axis=1), site, axis=1)


def alike_within_sites(luck: Array, site_luck: Array, icc: float, rate: float | None) -> Array:
    """Uniforms that are still uniform, so that each arm keeps the distribution that the scenario gives it."""
    shared = icc if rate is None else _latent_correlation(icc, rate)
    own = ndtri(np.maximum(luck, _TINY))
    return np.asarray(np.minimum(ndtr(sqrt(shared) * site_luck + sqrt(1 - shared) * own), 1 - _TINY))


@cache
def _latent_correlation(icc: float, rate: float) -> float:
    """That of two normal variables which, cut to have this rate, have the correlation `icc`."""
    from scipy.optimize import brentq

    def excess(shared: float) -> float:
        discordant = 2 * owens_t(float(ndtri(rate)), sqrt((1 - shared) / (1 + shared)))
        return float(1 - discordant / (rate * (1 - rate)) - icc)

    return float(brentq(excess, -0.5, 1)) if 0 < rate < 1 else icc
