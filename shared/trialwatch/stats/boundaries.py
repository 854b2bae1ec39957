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
        if self.spends:
            return self._by_spending(fractions, final)
        if self.family == "haybittle_peto":
            interim = [HAYBITTLE_PETO_INTERIM] * (len(fractions) - 1)
            last = bound_spending_up_to(self.alpha, fractions, interim, self.sided)
            if last == inf:
                raise ValueError("interim bounds of 3 already spend more than alpha; take fewer looks")
            return [*interim, last]
        return self._by_shape(fractions)

    def _by_spending(self, fractions: Sequence[float], final: bool) -> list[float]:
        one_side = self.alpha / self.sided
        running, before, bounds = Running.start(), 0.0, []
        for look, fraction in enumerate(fractions, 1):
            last = look == len(fractions)
            by_now = one_side if last and final else spent_by(fraction, self.family, one_side, self.parameter)
            bounds.append(bound_crossed_with(by_now - before, running, fraction))
            before = by_now
            if not last:
                running = running.past(fraction, mirrored(bounds[-1], self.sided), bounds[-1], fractions[look])
        return bounds

    def _by_shape(self, fractions: Sequence[float]) -> list[float]:
        """Wang and Tsiatis (1987), of which O'Brien-Fleming and Pocock are the two ends."""
        delta = {"obrien_fleming": 0.0, "pocock": 0.5}.get(self.family, self.parameter)
        if delta is None:
            raise ValueError(f"{self.family} needs a parameter")
        shape = [fraction ** (delta - 0.5) for fraction in fractions]

        def spent(constant: float) -> float:
            return alpha_spent(fractions, [constant * factor for factor in shape], self.sided)[-1]

        # One look alone spends alpha at the first constant; Bonferroni's inequality gives the second.
        low, high = (-ndtri(self.alpha / self.sided / looks) / min(shape) for looks in (1, len(shape)))
        constant = _solve(spent, self.alpha, low - 0.01, high + 0.01)
        return [constant * factor for factor in shape]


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
    return _solve(lambda bound: running.above(fraction, bound), chance, -10, ignoring_earlier_looks + 0.01)


def _solve(chance_at: Callable[[float], float], wanted: float, low: float, high: float) -> float:
    # On the log scale, so that a chance of 1e-20 is met as closely as one of 0.01.
    def error(bound: float) -> float:
        return log(max(chance_at(bound), _SMALLEST / 2)) - log(wanted)

    return float(brentq(error, low, high, xtol=1e-10))
