"""How samples scatter about a participant's own curve, and the likelihood that follows."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from trialwatch.stats.population.data import Flags, Floats

Error = Literal["additive", "proportional", "combined", "log_additive"]

TERMS: dict[Error, tuple[str, ...]] = {
    "additive": ("additive",),
    "proportional": ("proportional",),
    "combined": ("additive", "proportional"),
    "log_additive": ("log_additive",),
}
_TINY = 1e-100


def on_scale(error: Error, concentrations: Floats) -> Floats:
    """Concentrations on the scale where the error is normal."""
    return np.log(np.maximum(concentrations, _TINY)) if error == "log_additive" else concentrations


@dataclass(frozen=True, slots=True)
class ErrorModel:
    """Standard deviations. Under `log_additive`, `additive` is that of the logarithm."""

    kind: Error
    additive: float = 0.0
    proportional: float = 0.0

    def scaled(self, concentrations: Floats) -> Floats:
        return on_scale(self.kind, concentrations)

    def variance(self, predictions: Floats) -> Floats:
        """Of a scaled sample, given its predicted concentration."""
        return self.additive**2 + (self.proportional * predictions) ** 2

    def draw(self, predictions: Floats, rng: np.random.Generator) -> Floats:
        noise = np.sqrt(self.variance(predictions)) * rng.standard_normal(predictions.shape)
        return predictions * np.exp(noise) if self.kind == "log_additive" else predictions + noise


class Deviance(NamedTuple):
    """Each sample's -2 log likelihood without ln 2π, and half of its derivatives in the prediction."""

    value: Floats
    slope: Floats
    curvature: Floats
    information: Floats


@dataclass(frozen=True, slots=True)
class Measured:
    """Scaled samples by participant, padded. One that is `below` the limit holds the limit as its value."""

    values: Floats
    used: Flags
    below: Flags

    def deviance(self, predictions: Floats, additive: Floats, proportional: Floats) -> Deviance:
        """A sample below the limit counts by the chance of being so: method M3 of Beal (2001)."""
        f = np.where(self.used, predictions, 1.0)
        if not proportional.any() and not self.below.any():
            gap, weight = self.values - f, self.used / additive**2
            return Deviance(gap**2 * weight + self.used * np.log(additive**2), -gap * weight, weight, weight)
        variance = additive**2 + (proportional * f) ** 2 + _TINY
        precision = 1 / np.sqrt(variance)
        # The first and second derivatives of the log standard deviation, then of the standardised residual.
        s1 = proportional**2 * f / variance
        s2 = proportional**2 / variance - 2 * s1**2
        z = (self.values - f) * precision
        z1 = -precision - z * s1
        z2 = (precision - z1) * s1 - z * s2
        terms = [np.log(variance) + z**2, s1 + z * z1, s2 + z1**2 + z * z2, precision**2 + 2 * s1**2]
        if self.below.any():
            for term, censored in zip(terms, _censored(*(it[..., self.below] for it in (z, z1, z2))), strict=True):
                term[..., self.below] = censored
        return Deviance(*(np.where(self.used, term, 0.0) for term in terms))


def _censored(z: Floats, z1: Floats, z2: Floats) -> Deviance:
    from scipy.special import erfcx, log_ndtr

    hazard = np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))
    information = np.clip(hazard * (z + hazard), 0, 1) * z1**2
    return Deviance(-2 * log_ndtr(z), -hazard * z1, information - hazard * z2, information)
