"""The search for the objective's minimum, and its curvature there."""

from collections.abc import Callable

import numpy as np

from trialwatch.stats.population.conditional import Objective, Point
from trialwatch.stats.population.data import Floats

Report = Callable[[int, float], None]

_MOST_ITERATIONS = 200
_LONGEST_STEP = 0.7
_NEGLIGIBLE = 1e-6
_CURVATURE_STEP = 2e-3


def descend(objective: Objective, point: Point, report: Report) -> Point:
    """BFGS with bounded steps. SciPy's cannot hand each participant's last mode to the next evaluation."""
    if not np.isfinite(point.objective):
        return point
    hessian, fresh = _first_curvature(point), True
    for iteration in range(1, _MOST_ITERATIONS + 1):
        report(iteration, point.objective)
        if not np.isfinite(hessian).all():
            break
        step = -np.linalg.lstsq(hessian, point.gradient, rcond=1e-14)[0]
        if abs(step @ point.gradient) < _NEGLIGIBLE:
            break
        after = _along(objective, point, step * min(1, _LONGEST_STEP / np.abs(step).max()))
        if after is None:
            if fresh:
                break
            hessian, fresh = _first_curvature(point), True
            continue
        # What was learnt of the curvature far from the minimum would only mislead.
        fresh = point.objective - after.objective > 2 * len(point.shares)
        change = after.gradient - point.gradient
        hessian = _first_curvature(after) if fresh else _updated(hessian, after.x - point.x, change)
        point = after
    return point


def curvature_at(objective: Objective, point: Point, report: Report) -> Floats:
    """The objective's second derivatives, by central differences of its gradient."""
    rows = []
    for number, step in enumerate(_CURVATURE_STEP * np.eye(len(point.x)), 1):
        report(number, point.objective)
        up, down = (objective.near(point, point.x + sign * step).gradient for sign in (1, -1))
        rows.append((up - down) / (2 * _CURVATURE_STEP))
    return np.asarray((np.array(rows) + np.array(rows).T) / 2)


def with_best_modes(objective: Objective, point: Point) -> Point:
    """A participant's misfit can have several minima, so look again from the typical value and either side of it."""
    distribution, varying = objective.distribution(point.x), point.u.shape[-1]
    if not varying:
        return point
    around = np.broadcast_to(
        1.5 * np.concatenate([np.eye(varying), -np.eye(varying)])[:, None], (2 * varying, *point.u.shape)
    )
    found = np.stack([point.u, *(objective.modes(distribution, it)[0] for it in (0 * point.u[None], around))])
    misfit = objective.misfit(distribution, found)
    return objective.at(point.x, found) if (misfit.min(axis=0) < misfit[0] - 0.01).any() else point


def _first_curvature(point: Point) -> Floats:
    """The outer product of the participants' scores, which estimates the curvature at no cost."""
    product = point.scores @ point.scores.T / 2
    return np.asarray(product + np.diag(0.1 * np.diag(product) + 0.5))


def _along(objective: Objective, point: Point, step: Floats) -> Point | None:
    for _ in range(6):
        trial, slope = objective.near(point, point.x + step), step @ point.gradient
        rise = trial.objective - point.objective
        if rise <= 1e-4 * slope:
            return trial
        step = step * np.clip(-slope / (2 * (rise - slope)), 0.1, 0.5)
    return None


def _updated(hessian: Floats, step: Floats, change: Floats) -> Floats:
    """With Powell's damping, which keeps it positive definite."""
    expected = hessian @ step
    bend, found = step @ expected, step @ change
    if found < 0.2 * bend:
        weight = 0.8 * bend / (bend - found)
        change = weight * change + (1 - weight) * expected
    return np.asarray(hessian - np.outer(expected, expected) / bend + np.outer(change, change) / (step @ change))
