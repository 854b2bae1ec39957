"""The objective of first-order conditional estimation with interaction (Wang, 2007), and its gradient.

A participant's log parameters are `mean + root @ u`, with `u` standard normal. Written so, a variance of zero is an
ordinary point of the objective. The structural model is the costly part, so each call of it takes a whole stencil of
parameter sets for every participant, and the gradient is worked out from that one expansion.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from trialwatch.stats.population.data import Flags, Floats
from trialwatch.stats.population.residual_error import Deviance, Measured

_STENCIL_STEP = 5e-4
_DIRECTION_STEP = 1e-5
_LONGEST_STEP = 1.5
_SETTLED = 3e-4
_MOST_STEPS = 40


class Distribution(NamedTuple):
    """Sets of population values, along any leading axes. The parameters that vary come first."""

    mean: Floats  # (participants, parameters)
    root: Floats  # (varying, varying): the Cholesky factor of omega
    additive: Floats  # (1, 1)
    proportional: Floats  # (1, 1)

    def individual(self, u: Floats) -> Floats:
        etas = u @ np.swapaxes(self.root, -1, -2)
        logs = self.mean + np.zeros((*etas.shape[:-1], 1))
        logs[..., : u.shape[-1]] += etas
        return logs


class Expansion(NamedTuple):
    """Predictions, with their derivatives in the log parameters."""

    value: Floats  # (participants, samples)
    first: Floats  # (participants, samples, parameters)
    second: Floats  # (participants, samples, parameters, varying)


class Point(NamedTuple):
    """The objective at `x`, with each participant's most likely `u`."""

    x: Floats
    objective: float
    shares: Floats  # of the objective, by participant
    u: Floats
    expansion: Expansion
    scores: Floats  # (x, participants): the gradient of each share
    drift: Floats  # (x, participants, varying): how u follows x
    settled: Flags

    @property
    def gradient(self) -> Floats:
        return np.asarray(self.scores.sum(axis=1))


@dataclass(frozen=True, slots=True)
class Objective:
    predict: Callable[[Floats], Floats]
    """From log parameters (sets, participants, parameters) to scaled predictions (sets, participants, samples)."""
    measured: Measured
    distribution: Callable[[Floats], Distribution]

    def at(self, x: Floats, guesses: Floats) -> Point:
        """`guesses` (sets, participants, varying) are where to look for `u`; each participant starts at their best."""
        distribution = self.distribution(x)
        u, settled = self.modes(distribution, guesses)
        expansion = self._expand(distribution.individual(u), distribution.mean.shape[-1], u.shape[-1])
        _, _, curvature = self._newton(distribution, u, expansion)
        centre = distribution.individual(u)

        steps = _DIRECTION_STEP * np.stack([np.eye(len(x)), -np.eye(len(x))])
        nearby = self.distribution(x + steps)
        pull = self._pull(nearby, u, centre, expansion)
        drift = -_times(curvature, (pull[0] - pull[1]) / (2 * _DIRECTION_STEP))
        moved = self._share(nearby, u + _DIRECTION_STEP * np.stack([drift, -drift]), centre, expansion)
        scores = (moved[0] - moved[1]) / (2 * _DIRECTION_STEP)
        shares = moved.mean(axis=(0, 1))
        total = float(shares.sum()) if np.isfinite(shares).all() and np.isfinite(scores).all() else np.inf
        return Point(x, total, shares, u, expansion, scores, drift, settled)

    def near(self, point: Point, x: Floats) -> Point:
        """The objective at `x`, with the search for `u` started from what `point` knows."""
        followed = point.u + np.tensordot(x - point.x, point.drift, 1)
        if np.abs(x - point.x).max() < 0.1:
            return self.at(x, followed[None])
        old, new = self.distribution(point.x), self.distribution(x)
        unmoved = (old.individual(point.u) - new.mean)[:, : len(new.root)] @ np.linalg.pinv(new.root).T
        return self.at(x, np.stack([followed, point.u, unmoved]))

    def modes(self, distribution: Distribution, guesses: Floats) -> tuple[Floats, Flags]:
        """Newton's method for everyone at once. Steps are bounded, and a participant whose step fails shortens it."""
        _, participants, varying = guesses.shape
        u = guesses[0]
        if not varying:
            return u, np.ones(participants, bool)
        if len(guesses) > 1:
            misfit = self.misfit(distribution, guesses)
            u = guesses[misfit.argmin(axis=0), np.arange(participants)]
        best, step, length = np.full(participants, np.inf), np.zeros_like(u), np.ones(participants)
        for _ in range(_MOST_STEPS):
            trial = u + length[:, None] * step
            misfit, proposed, _ = self._newton(
                distribution, trial, self._expand(distribution.individual(trial), varying, varying)
            )
            better = misfit <= best + 1e-7
            u, step = np.where(better[:, None], trial, u), np.where(better[:, None], proposed, step)
            best = np.where(better, misfit, best)
            size = np.abs(step @ distribution.root.T).max(axis=1)
            length = np.where(better, _LONGEST_STEP / np.maximum(size, _LONGEST_STEP), length / 3)
            if (length * size < _SETTLED).all():
                break
        return u + length[:, None] * step, (size < 30 * _SETTLED) & np.isfinite(best)

    def misfit(self, distribution: Distribution, u: Floats) -> Floats:
        """What each participant's `u` minimises."""
        predictions = self.predict(distribution.individual(u))
        deviance = self.measured.deviance(predictions, distribution.additive, distribution.proportional)
        misfit = deviance.value.sum(axis=-1) + (u**2).sum(axis=-1)
        return np.where(np.isnan(misfit), np.inf, misfit)

    def _expand(self, centre: Floats, wide: int, varying: int) -> Expansion:
        """By central differences, in the first `wide` parameters."""
        offsets, pairs = _stencil(centre.shape[-1], wide, varying)
        found = np.where(self.measured.used, self.predict(centre + _STENCIL_STEP * offsets[:, None]), 0.0)
        up, down = np.split(np.moveaxis(found[1:] - found[0], 0, -1), 2, axis=-1)
        bend = (up + down) / _STENCIL_STEP**2
        second = np.empty((*found.shape[1:], wide, varying))
        for index in range(varying):
            second[..., index, index] = bend[..., index]
        for place, (one, other) in enumerate(pairs, wide):
            second[..., other, one] = (bend[..., place] - bend[..., one] - bend[..., other]) / 2
            if other < varying:
                second[..., one, other] = second[..., other, one]
        return Expansion(found[0], (up - down)[..., :wide] / (2 * _STENCIL_STEP), second)

    def _newton(self, distribution: Distribution, u: Floats, expansion: Expansion) -> tuple[Floats, Floats, Floats]:
        """The misfit, the step to its minimum, and the inverse of half its curvature."""
        root, varying = distribution.root, u.shape[-1]
        deviance = self.measured.deviance(expansion.value, distribution.additive, distribution.proportional)
        slopes = expansion.first[..., :varying] @ root
        bend = root.T @ np.einsum("nm,nmab->nab", deviance.slope, expansion.second[..., :varying, :]) @ root
        curvature = _weighted_square(slopes, deviance.curvature) + bend + np.eye(varying)
        misfit = deviance.value.sum(axis=-1) + (u**2).sum(axis=-1)
        sound = np.isfinite(curvature).all(axis=(1, 2)) & np.isfinite(misfit)
        # Far from the minimum the curvature may be negative, and its size alone then gives a step downhill.
        sizes, axes = np.linalg.eigh(np.where(sound[:, None, None], curvature, np.eye(varying)))
        inverse = (axes / np.maximum(np.abs(sizes), 0.01)[:, None]) @ np.swapaxes(axes, 1, 2)
        pull = np.where(sound[:, None], np.einsum("nm,nma->na", deviance.slope, slopes) + u, 0.0)
        return np.where(sound, misfit, np.nan), -_times(inverse, pull), inverse

    def _pull(self, distribution: Distribution, u: Floats, centre: Floats, expansion: Expansion) -> Floats:
        """Half the gradient of each participant's misfit in `u`, very near `centre`."""
        deviance, slopes = self._nearby(distribution, u, centre, expansion)
        return (deviance.slope[..., None, :] @ slopes)[..., 0, :] @ distribution.root + u

    def _share(self, distribution: Distribution, u: Floats, centre: Floats, expansion: Expansion) -> Floats:
        """Each participant's share of the objective, very near `centre`."""
        deviance, slopes = self._nearby(distribution, u, centre, expansion)
        information = _weighted_square(slopes @ distribution.root[..., None, :, :], deviance.information)
        _, spread = np.linalg.slogdet(information + np.eye(u.shape[-1]))
        return np.asarray(deviance.value.sum(axis=-1) + (u**2).sum(axis=-1) + spread)

    def _nearby(
        self, distribution: Distribution, u: Floats, centre: Floats, expansion: Expansion
    ) -> tuple[Deviance, Floats]:
        """The deviance and the predictions' slopes in eta, with no call of the structural model."""
        shift = distribution.individual(u) - centre
        participants, samples, parameters, varying = expansion.second.shape
        second = np.swapaxes(expansion.second, 2, 3).reshape(participants, samples * varying, parameters)
        turned = _times(second, shift).reshape(*shift.shape[:-1], samples, varying)
        predictions = expansion.value + _times(expansion.first, shift)
        deviance = self.measured.deviance(predictions, distribution.additive, distribution.proportional)
        return deviance, expansion.first[..., :varying] + turned


@cache
def _stencil(parameters: int, wide: int, varying: int) -> tuple[Floats, list[tuple[int, int]]]:
    axes = np.eye(parameters)
    pairs = [pair for pair in combinations(range(wide), 2) if pair[0] < varying]
    up = np.array([*axes[:wide], *(axes[one] + axes[other] for one, other in pairs)]).reshape(
        wide + len(pairs), parameters
    )
    return np.concatenate([np.zeros((1, parameters)), up, -up]), pairs


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def _weighted_square(slopes: Floats, weights: Floats) -> Floats:
    return np.swapaxes(slopes * weights[..., None], -1, -2) @ slopes
