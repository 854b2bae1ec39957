"""Estimates in the user's terms, with standard errors and 95% intervals that allow for few participants."""

import numpy as np

from trialwatch.stats.population.coordinates import Coordinates
from trialwatch.stats.population.data import Floats
from trialwatch.stats.population.identification import Minimum
from trialwatch.stats.population.result import Estimate


class Intervals:
    def __init__(self, coordinates: Coordinates, minimum: Minimum, participants: int) -> None:
        self._coordinates, self._minimum, self._participants = coordinates, minimum, participants
        self._x, self._root = minimum.point.x, coordinates.distribution(minimum.point.x).root
        self.omega = self._root @ self._root.T
        # Omega is quadratic in the coordinates, so a central difference of any width is its derivative.
        up, down = (coordinates.distribution(self._x + sign * np.eye(len(self._x))).root for sign in (1, -1))
        self._omega_slopes = (up @ np.swapaxes(up, 1, 2) - down @ np.swapaxes(down, 1, 2)) / 2

    def parameters(self) -> dict[str, Estimate]:
        specification = self._coordinates.specification
        return {
            name: Estimate(float(specification.fixed[name]), fixed=True)
            if name in specification.fixed
            else _exponential(self._mean(self._coordinates.free.index(name), name))
            for name in specification.model.parameters
        }

    def effects(self) -> dict[str, Estimate]:
        found, index = {}, len(self._coordinates.free)
        for column in self._coordinates.columns:
            if column.effect.fixed is not None:
                found[column.name] = Estimate(float(column.effect.fixed), fixed=True)
                continue
            mean = self._mean(index, column.effect.parameter)
            found[column.name] = Estimate(*mean) if column.effect.kind == "power" else _exponential(mean)
            index += 1
        return found

    def variances(self) -> dict[str, Estimate]:
        """A variance plus the noise in each participant's estimate is about chi-square; its error gives that sum."""
        from scipy.special import chdtri

        found = {}
        for index, name in enumerate(self._coordinates.specification.random):
            value, se = float(self.omega[index, index]), self._se(self._omega_slopes[:, index, index])
            total = max(value, se * np.sqrt(self._participants / 2))
            limits = total * self._participants / chdtri(self._freedom(name), [0.025, 0.975]) - (total - value)
            low, high = limits.tolist()
            found[name] = Estimate(value, se, min(max(low, 0.0), value), high) if value else Estimate(0.0)
        return found

    def correlations(self) -> dict[str, Estimate]:
        random, omega, slopes = self._coordinates.specification.random, self.omega, self._omega_slopes
        found = {}
        for a, b in (cell for cell in self._coordinates.cells if cell[0] != cell[1]):
            scale = np.sqrt(omega[a, a] * omega[b, b])
            r = float(omega[a, b] / scale)
            se = self._se(
                slopes[:, a, b] / scale - r / 2 * (slopes[:, a, a] / omega[a, a] + slopes[:, b, b] / omega[b, b])
            )
            _, _, *limits = self._about(np.arctanh(r), se / (1 - r**2), random[a])
            found[f"{random[b]},{random[a]}"] = Estimate(r, se, *np.tanh(limits).tolist())
        return found

    def residual(self) -> dict[str, Estimate]:
        found = {}
        for index, term in enumerate(self._coordinates.terms, self._coordinates.errors.start):
            se = float(np.sqrt(self._minimum.covariance[index, index]))
            if self._minimum.vanished[index]:
                found[term] = Estimate(0.0)
            elif se < 0.5:
                found[term] = _exponential(self._about(self._x[index], se, term))
            else:
                # Near zero the likelihood is quadratic in the variance, and flat in its logarithm.
                value, reach = float(np.exp(self._x[index])), self._about(1, 2 * se, term)[3]
                found[term] = Estimate(value, value * se, 0.0, value * reach**0.5)
        return found

    def _mean(self, index: int, parameter: str) -> tuple[float, float, float, float]:
        weights = np.zeros(len(self._x))
        weights[self._coordinates.means] = self._coordinates.natural[index]
        # Maximum likelihood divides the spread between participants by their number, not by its degrees of freedom.
        widening = np.sqrt(self._participants / self._freedom(parameter))
        return self._about(float(weights @ self._x), self._se(weights), parameter, widening)

    def _about(self, value: float, se: float, parameter: str, widening: float = 1) -> tuple[float, float, float, float]:
        from scipy.special import stdtrit

        reach = widening * se * stdtrit(self._freedom(parameter), 0.975)
        return float(value), se, float(value - reach), float(value + reach)

    def _freedom(self, parameter: str) -> int:
        effects = sum(column.effect.parameter == parameter for column in self._coordinates.estimated)
        return max(self._participants - 1 - effects, 1)

    def _se(self, slopes: Floats) -> float:
        return float(np.sqrt(slopes @ self._minimum.covariance @ slopes))


def _exponential(logarithm: tuple[float, float, float, float]) -> Estimate:
    value, _, low, high = np.exp(logarithm).tolist()
    return Estimate(value, value * logarithm[1], low, high)
