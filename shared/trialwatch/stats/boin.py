"""What every Bayesian optimal interval design shares (Liu and Yuan, 2015). Doses count from 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log

from scipy.optimize import isotonic_regression

TIE = 1e-9


@dataclass(frozen=True, slots=True)
class Interval:
    """Escalate at a toxicity rate at or below `escalate`; de-escalate at or above `deescalate`."""

    escalate: float
    deescalate: float


def interval_for(target: float) -> Interval:
    """The boundaries for a toxicity target, with the customary alternatives of 0.6 and 1.4 times the target."""

    def equally_likely(low: float, high: float) -> float:
        return log((1 - low) / (1 - high)) / log(high * (1 - low) / (low * (1 - high)))

    return Interval(equally_likely(0.6 * target, target), equally_likely(target, 1.4 * target))


def nearest_to_target(doses: Sequence[int], rates: Sequence[float], weights: Sequence[float], target: float) -> int:
    """The dose whose isotonic rate is nearest the target; of tied doses the highest below it, else the lowest."""
    fitted = dict(zip(doses, isotonic_regression(rates, weights=weights).x, strict=True))
    nearest = min(abs(rate - target) for rate in fitted.values())
    tied = [dose for dose, rate in fitted.items() if abs(rate - target) <= nearest + TIE]
    return max((dose for dose in tied if fitted[dose] < target - TIE), default=min(tied))
