"""Starting values from the data alone, in whatever units they have.

Curves are drawn across every rate and volume that the sampling times and concentrations could show. The best are
fitted to all the samples pooled, and each distinct result is a start.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from trialwatch.stats.population.conditional import Objective
from trialwatch.stats.population.coordinates import Coordinates
from trialwatch.stats.population.data import Flags, Floats, Population
from trialwatch.stats.population.residual_error import Measured, on_scale

_DRAWN = 128
_REFINED = 10
_MOST_STEPS = 40
_FIRST_SPREAD = 0.4


class Starts:
    """`likely` are the pooled fits that are worth following; `spare` are drawn curves, for when those lead nowhere."""

    def __init__(
        self, coordinates: Coordinates, data: Population, measured: Measured, concentrations: Callable[[Floats], Floats]
    ) -> None:
        self._coordinates, self._measured, self._concentrations = coordinates, measured, concentrations
        specification = coordinates.specification
        quantified = measured.used & ~measured.below & (data.observed > 0)
        # Logarithmic for large concentrations and linear near zero, so that no wild curve or tiny sample dominates.
        self._knee = np.quantile(data.observed[quantified], 0.25 if specification.error == "additive" else 0.02) / 2
        self._target = self._softened(np.where(measured.below, data.observed / 2, data.observed))

        typical = _plausible(data, quantified, specification.model.elimination == "michaelis_menten")
        drawn = np.zeros((_DRAWN, coordinates.means.stop))
        for index, name in enumerate(coordinates.free):
            drawn[:, index] = np.log(specification.start.get(name, typical[name]))
        # A weak pull to the middle of the draws stops a parameter that the pooled data hardly show from running away.
        self._middle = drawn.mean(axis=0)
        self._pull = np.full(drawn.shape[1], 1 / 2**2)
        self._pull[[coordinates.free.index(name) for name in specification.start if name in coordinates.free]] = 1

        drawn = drawn[np.argsort(self._cost(drawn, self._residuals(drawn)), kind="stable")][:_REFINED]
        fitted, cost = self._refined(drawn)
        fitted = fitted[cost <= cost[0] + 10 + 0.1 * measured.used.sum()]
        if can_flip(coordinates, data):
            fitted, drawn = self._unflipped(fitted), self._unflipped(drawn)
        self.likely, self.spare = _distinct(fitted)[:3], _distinct(drawn)[:2]

    def completed(self, means: Floats) -> tuple[Floats, Floats]:
        """A whole starting vector for these means, and each participant's `u` there."""
        coordinates, measured = self._coordinates, self._measured
        x = np.zeros(coordinates.errors.stop)
        x[coordinates.means] = means
        x[coordinates.roots] = [_FIRST_SPREAD * (a == b) for a, b in coordinates.cells]
        distribution = coordinates.distribution(x)._replace(
            additive=np.full((1, 1), 0.2), proportional=np.zeros((1, 1))
        )
        softened = Objective(
            lambda logs: self._softened(self._concentrations(logs)),
            replace(measured, values=self._target, below=np.zeros_like(measured.below)),
            coordinates.distribution,
        )
        u, _ = softened.modes(distribution, np.zeros((1, len(measured.used), len(distribution.root))))
        quantified = measured.used & ~measured.below
        predicted = self._concentrations(distribution.individual(u))[quantified]
        observed = measured.values[quantified]
        gaps = observed - on_scale(coordinates.specification.error, predicted)
        spread = np.sqrt(np.mean(gaps**2))
        floor = np.quantile(predicted, 0.5) / 2 if len(coordinates.terms) > 1 else self._knee
        relative = np.sqrt(np.mean((gaps / (np.maximum(predicted, observed) + floor)) ** 2))
        at_the_bottom = np.sqrt(np.mean(gaps[predicted <= np.quantile(predicted, 0.2)] ** 2))
        errors = {
            "additive": at_the_bottom if len(coordinates.terms) > 1 else spread,
            "proportional": max(relative, 0.1),
            "log_additive": max(spread, 0.1),
        }
        x[coordinates.errors] = np.log([1.3 * errors[term] for term in coordinates.terms])
        return x, u

    def _softened(self, concentrations: Floats) -> Floats:
        return np.asarray(np.arcsinh(concentrations / self._knee))

    def _residuals(self, means: Floats) -> Floats:
        predicted = self._softened(self._concentrations(self._coordinates.mean(means)))
        return np.nan_to_num((predicted - self._target)[..., self._measured.used], nan=1e3, posinf=1e3)

    def _cost(self, means: Floats, residuals: Floats) -> Floats:
        squares = (residuals**2).mean(axis=-1) + 1e-12
        return np.asarray(residuals.shape[-1] * np.log(squares) + (means - self._middle) ** 2 @ self._pull)

    def _refined(self, means: Floats) -> tuple[Floats, Floats]:
        """Levenberg-Marquardt from every start at once. The best result is first."""
        count, size = means.shape
        means, trial = means.copy(), means.copy()
        cost, damping, live = np.full(count, np.inf), np.full(count, 1e-2), np.ones(count, bool)
        normal, slope = np.zeros((count, size, size)), np.zeros((count, size))
        offsets = 1e-5 * np.eye(size + 1, size, -1)
        for _ in range(_MOST_STEPS):
            rows = np.flatnonzero(live)
            found = self._residuals(trial[rows, None] + offsets)
            residuals, jacobian = found[:, 0], (found[:, 1:] - found[:, :1]) / 1e-5
            weight = 1 / ((residuals**2).mean(axis=-1) + 1e-12)[:, None, None]
            now = self._cost(trial[rows], residuals)
            better = now < cost[rows]
            live[rows] = np.abs(now - cost[rows]) > 0.003
            damping[rows] *= np.where(better, 0.2, 10)
            kept = rows[better]
            means[kept], cost[kept] = trial[kept], now[better]
            normal[kept] = (weight * jacobian @ np.swapaxes(jacobian, 1, 2))[better] + np.diag(self._pull)
            slope[kept] = (weight * jacobian @ residuals[..., None])[better, :, 0]
            slope[kept] += self._pull * (means[kept] - self._middle)
            if not live.any() or not size:
                break
            damped = normal + (damping * normal.max(axis=(1, 2)))[:, None, None] * np.eye(size)
            step = np.linalg.solve(damped, slope[..., None])[..., 0]
            trial = means - step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True))
        order = np.argsort(cost, kind="stable")
        return means[order], cost[order]

    def _unflipped(self, means: Floats) -> Floats:
        """Curves in which absorption is not the slowest rate, unless the user's starting values lead there."""
        coordinates = self._coordinates
        if "q" in coordinates.free:
            own = dict(zip(coordinates.free, np.exp(means.T), strict=False))
            k10, k12, k21 = own["cl"] / own["v1"], own["q"] / own["v1"], own["q"] / own["v2"]
            total = k10 + k12 + k21
            faster = own["ka"] > 2 * k10 * k21 / (total + np.sqrt(total**2 - 4 * k10 * k21))
            return means[faster] if faster.any() and "ka" not in coordinates.specification.start else means
        cl, v, ka = (coordinates.free.index(name) for name in ("cl", "v", "ka"))
        lead = means[:, ka] - (means[:, cl] - means[:, v])
        slower = lead[0] < 0 and bool({"v", "ka"} & set(coordinates.specification.start))
        means = means.copy()
        means[:, [v, ka]] -= np.where((lead < 0) != slower, lead, 0)[:, None]
        return means


def can_flip(coordinates: Coordinates, data: Population) -> bool:
    """Whether the rates of absorption and elimination can be exchanged with no change to the typical curve."""
    model = coordinates.specification.model
    all_free = set(model.parameters) - {"f"} <= set(coordinates.free)
    return model.oral and model.elimination == "linear" and all_free and not data.has_intravenous


def _distinct(means: Floats) -> list[Floats]:
    kept: list[Floats] = []
    for one in means:
        if all(np.abs(one - other).max(initial=0) > 0.5 for other in kept):
            kept.append(one)
    return kept


def _plausible(data: Population, quantified: Flags, only_saturable: bool) -> dict[str, Floats]:
    """Draws of every parameter that a model can have. The seed is fixed, so a fit can be repeated."""
    rng = np.random.default_rng(0)

    def between(low: float, high: float) -> Floats:
        return low * (high / low) ** rng.random(_DRAWN)

    since_dose, since_first, volumes = [], [], []
    for participant, times, values, kept in zip(data.participants, data.times, data.observed, quantified, strict=True):
        doses = [dose for dose in participant.doses if dose.amount]
        if doses and kept.any():
            gaps = times[kept, None] - [dose.time for dose in doses]
            since_dose += [row[row > 0].min() for row in gaps if row.max() > 0]
            since_first.append(gaps.max())
            volumes.append(max(dose.amount for dose in doses) / values[kept].max())
    early, late = np.quantile(since_dose or [1.0], [0.05, 0.95])
    low, middle, high = np.quantile(data.observed[quantified], [0.05, 0.5, 0.95])
    v = float(np.median(volumes)) * between(0.3, 3)
    cl = v * between(0.2 / max(late, np.median(since_first)), 10 / late)
    km, kdeg = between(low, high), between(0.5 / late, 20 / late)
    return {
        "cl": cl,
        "v": v,
        "v1": v,
        "q": v * between(1 / late, 1 / early),
        "v2": v * between(0.3, 5),
        "ka": between(2 / late, 3 / early),
        "f": between(0.2, 1),
        "km": km,
        "vmax": cl * (km + middle) * (1 if only_saturable else between(0.05, 1)),
        "kss": between(low / 3, middle),
        "kint": between(0.5 / late, 20 / late),
        "kdeg": kdeg,
        "ksyn": kdeg * between(low, high),
    }
