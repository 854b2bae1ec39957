"""The Emax curve, E0 + Emax * x / (ED50 + x), fitted by maximum likelihood to a dose or an exposure.

Given ED50 the curve is linear in its two ends, and their likelihood has one peak. So ED50 alone is searched for,
first on a grid, and no starting values are needed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from trialwatch.stats.fitting import NotEstimable

Vector = NDArray[np.float64]

ED50_RANGE = (0.001, 1.5)  # times the largest x, as in R's DoseFinding
_GRID = 25
_EDGE = 1e-12  # keeps a rate off 0 and 1, where its score is infinite


@dataclass(frozen=True, slots=True)
class EmaxFit:
    e0: float
    emax: float
    ed50: float
    deviance: float  # for a continuous response, the residual sum of squares
    at_limits: tuple[str, ...]  # which of "e0", "plateau" and "ed50" were set by a constraint, and not by the data
    standard_errors: tuple[float, ...] | None  # of E0, Emax and ED50; None at a limit, where they would mislead

    def at(self, x: float) -> float:
        return self.e0 + self.emax * x / (self.ed50 + x)


def fit_emax(x: Sequence[float], responses: Sequence[float], *, binary: bool) -> EmaxFit:
    """Takes one x and one response for each participant.

    A binary response is fitted as a rate, with E0 and the plateau, E0 + Emax, kept within 0 and 1. Any other is
    fitted by least squares.
    """
    amounts, y = np.asarray(x, dtype=float), np.asarray(responses, dtype=float)
    if len(set(x)) < 3:
        raise NotEstimable("An Emax curve needs responses at three or more different doses or exposures.")
    if amounts.min() < 0:
        raise NotEstimable("An Emax curve is not defined at a negative dose or exposure.")
    if not np.ptp(y):
        raise NotEstimable("Everyone has the same response, so an Emax curve has no ED50.")
    best_ends = _likeliest_rates if binary else _least_squares
    ed50, limited = _best_ed50(lambda it: best_ends(amounts / (it + amounts), y)[2], float(amounts.max()))
    e0, plateau, deviance = best_ends(amounts / (ed50 + amounts), y)
    if abs(plateau - e0) < 1e-7 * np.ptp(y):
        raise NotEstimable("The response is level throughout, so an Emax curve has no ED50.")
    limits = {"e0": binary and e0 in (0, 1), "plateau": binary and plateau in (0, 1), "ed50": limited}
    at_limits = tuple(name for name, reached in limits.items() if reached)
    errors = None
    if not at_limits and (binary or len(y) > 3):
        share = amounts / (ed50 + amounts)
        fitted = e0 + (plateau - e0) * share
        variance = fitted * (1 - fitted) if binary else np.full(len(y), deviance / (len(y) - 3))
        slopes = np.column_stack([np.ones(len(y)), share, (e0 - plateau) * share / (ed50 + amounts)])
        errors = _standard_errors(slopes, variance)
    return EmaxFit(e0, plateau - e0, ed50, deviance, at_limits, errors)


def _best_ed50(deviance: Callable[[float], float], largest: float) -> tuple[float, bool]:
    """The ED50 with the least deviance, and whether that is at an end of its range."""
    grid = np.geomspace(*ED50_RANGE, _GRID)
    deviances = [deviance(largest * it) for it in grid]
    best = int(np.argmin(deviances))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, _GRID - 1)]
    found = optimize.minimize_scalar(
        lambda it: deviance(largest * it), bounds=bounds, method="bounded", options={"xatol": 1e-10}
    )
    if not found.success:
        raise NotEstimable("The Emax fit did not converge.")
    if best in (0, _GRID - 1) and deviances[best] <= found.fun * (1 + 1e-12):
        return float(largest * grid[best]), True
    return float(largest * found.x), False


def _least_squares(share: Vector, y: Vector) -> tuple[float, float, float]:
    design = np.column_stack([1 - share, share])
    ends = np.linalg.lstsq(design, y)[0]
    return float(ends[0]), float(ends[1]), float(np.square(y - design @ ends).sum())


def _likeliest_rates(share: Vector, y: Vector) -> tuple[float, float, float]:
    """E0, the plateau and the deviance. The log-likelihood is concave, so each end is where its score is zero."""
    rest = 1 - share

    def scores(e0: float, plateau: float) -> Vector:
        rates = e0 * rest + plateau * share
        return (y - rates) / (rates * (1 - rates))

    def e0_given(plateau: float) -> float:
        return _peak(lambda e0: float(scores(e0, plateau) @ rest))

    plateau = _peak(lambda it: float(scores(e0_given(it), it) @ share))
    e0, plateau = ({_EDGE: 0.0, 1 - _EDGE: 1.0}.get(end, end) for end in (e0_given(plateau), plateau))
    rates = np.clip(e0 * rest + plateau * share, 0, 1)
    return e0, plateau, float(-2 * (special.xlogy(y, rates) + special.xlogy(1 - y, 1 - rates)).sum())


def _peak(score: Callable[[float], float]) -> float:
    if score(_EDGE) <= 0:
        return _EDGE
    if score(1 - _EDGE) >= 0:
        return 1 - _EDGE
    return float(optimize.brentq(score, _EDGE, 1 - _EDGE, maxiter=500))


def _standard_errors(slopes: NDArray[np.float64], variance: Vector) -> tuple[float, ...] | None:
    """From the expected information. Its columns are scaled first, as the parameters' units may be far apart."""
    if not variance.all():
        return None
    weighted = slopes / np.sqrt(variance)[:, None]
    scale = np.linalg.norm(weighted, axis=0)
    return tuple(map(float, np.linalg.norm(np.linalg.pinv(weighted / scale), axis=1) / scale))
