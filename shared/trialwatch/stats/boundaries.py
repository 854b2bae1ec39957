"""Group-sequential efficacy bounds on the z scale. `alpha` always totals both sides."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import e, exp, expm1, inf, log, log1p, sqrt
from typing import Literal

from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from trialwatch.stats.crossing import Running, alpha_spent, mirrored, running_after

Family = Literal[
    "obrien_fleming",
    "pocock",
    "wang_tsiatis",
    "haybittle_peto",
    "spending_obrien_fleming",
    "spending_pocock",
    "spending_power",
    "spending_hwang_shih_decani",
]

HAYBITTLE_PETO_INTERIM = 3.0
_SMALLEST = 1e-300
_NEGLIGIBLE_SHARE = 1e-8
_LOWEST_BOUND = -10


@dataclass(frozen=True, slots=True)
class Boundary:
    family: Family
    alpha: float
    sided: int
    parameter: float | None = None

    @property
    def spends(self) -> bool:
        return self.family.startswith("spending_")

    def bounds(self, fractions: Sequence[float], *, final: bool = True) -> list[float]:
        """The bound at each information fraction. A `final` last look spends all that is left, short or over."""
        bounds = self._by_spending(fractions, (), final) if self.spends else self.bounds_after((), fractions)
        if self.family == "haybittle_peto" and bounds[-1] == inf:
            raise ValueError("interim bounds of 3 already spend more than alpha; take fewer looks")
        return bounds

    def bounds_after(self, used: Sequence[float], fractions: Sequence[float]) -> list[float]:
        """The bound at each fraction, when those of the first few have been `used` and cannot change."""
        if self.spends:
            return self._by_spending(fractions, used, final=True)
        interims_left = len(fractions) - len(used) - 1
        if self.family == "haybittle_peto" or not interims_left:
            interim = [*used, *[HAYBITTLE_PETO_INTERIM] * interims_left]
            return [*interim, bound_spending_up_to(self.alpha, fractions, interim, self.sided)]
        return self._by_shape(fractions, used)

    def _by_spending(self, fractions: Sequence[float], used: Sequence[float], final: bool) -> list[float]:
        one_side = self.alpha / self.sided
        running, spent, bounds = Running.start(), 0.0, list(used)
        for look, fraction in enumerate(fractions):
            last = look == len(fractions) - 1
            if look >= len(used):
                by_now = one_side if last and final else spent_by(fraction, self.family, one_side, self.parameter)
                bounds.append(bound_crossed_with(by_now - spent, running, fraction))
            if not last:
                spent += running.above(fraction, bounds[look])
                running = running.past(fraction, mirrored(bounds[look], self.sided), bounds[look], fractions[look + 1])
        return bounds

    def _by_shape(self, fractions: Sequence[float], used: Sequence[float]) -> list[float]:
        """Wang and Tsiatis (1987), of which O'Brien-Fleming and Pocock are the two ends."""
        delta = {"obrien_fleming": 0.0, "pocock": 0.5}.get(self.family, self.parameter)
        if delta is None:
            raise ValueError(f"{self.family} needs a parameter")
        shape = [fraction ** (delta - 0.5) for fraction in fractions[len(used) :]]

        def scaled(constant: float) -> list[float]:
            return [*used, *(constant * factor for factor in shape)]

        def spent(constant: float) -> float:
            return alpha_spent(fractions, scaled(constant), self.sided)[-1]

        left = self.alpha - spent(inf) if used else self.alpha
        if left < self.alpha * _NEGLIGIBLE_SHARE:
            return scaled(inf)
        # One look alone spends alpha at the first constant; Bonferroni's inequality gives the second.
        low, high = (-ndtri(chance / self.sided) / min(shape) for chance in (self.alpha, left / len(shape)))
        return scaled(_solve(spent, self.alpha, low - 0.01, high + 0.01))


def spent_by(fraction: float, family: Family, total: float, parameter: float | None) -> float:
    """How much of a one-sided error `total` is spent by this information fraction (Lan and DeMets, 1983)."""
    if fraction >= 1:
        return total
    match family:
        case "spending_obrien_fleming":
            return float(2 * ndtr(ndtri(total / 2) / sqrt(fraction)))
        case "spending_pocock":
            return total * log1p((e - 1) * fraction)
        case "spending_power" if parameter is not None:
            return total * exp(parameter * log(fraction))
        case "spending_hwang_shih_decani" if parameter is not None:
            return total * (expm1(-parameter * fraction) / expm1(-parameter) if parameter else fraction)
    raise ValueError(f"{family} with parameter {parameter} is no spending function")


def bound_spending_up_to(alpha: float, fractions: Sequence[float], earlier: Sequence[float], sided: int) -> float:
    """The bound at the last of `fractions` that brings the total to `alpha`, leaving `earlier` bounds as they are."""
    spent = alpha_spent(fractions[:-1], earlier, sided)[-1] if earlier else 0.0
    return bound_crossed_with((alpha - spent) / sided, running_after(fractions, earlier, sided), fractions[-1])


def bound_crossed_with(chance: float, running: Running, fraction: float) -> float:
    """The upper bound that the trials still running cross with this chance; infinite when there is none to spend."""
    if chance < _SMALLEST:
        return inf
    ignoring_earlier_looks = running.drift * sqrt(fraction) - float(ndtri(chance))
    return _solve(lambda bound: running.above(fraction, bound), chance, _LOWEST_BOUND, ignoring_earlier_looks + 0.01)


def lower_bound_crossed_with(chance: float, running: Running, fraction: float, upper: float) -> float:
    """The lower bound that the trials still running cross with this chance, but never one above `upper`."""
    if chance < _SMALLEST:
        return -inf
    ignoring_earlier_looks = running.drift * sqrt(fraction) + float(ndtri(chance))
    highest = min(upper, running.drift * sqrt(fraction) - _LOWEST_BOUND)
    if running.below(fraction, highest) <= chance:
        return highest
    return _solve(lambda bound: running.below(fraction, bound), chance, ignoring_earlier_looks - 0.01, highest)


def _solve(chance_at: Callable[[float], float], wanted: float, low: float, high: float) -> float:
    # On the log scale, so that a chance of 1e-20 is met as closely as one of 0.01.
    def error(bound: float) -> float:
        return log(max(chance_at(bound), _SMALLEST / 2)) - log(wanted)

    return float(brentq(error, low, high, xtol=1e-10))
