"""How many participants a comparison of two arms needs. Input that allows no answer raises `ValueError`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, exp, expm1, inf, isclose, isnan, log, log1p, sqrt

import numpy as np
from scipy.optimize import brentq
from scipy.special import nctdtr, ndtri, stdtrit

from trialwatch.stats.crossing import Running, StageBounds, arrivals, chance_of_upper_exit, mirrored
from trialwatch.stats.margins import restricted_rates
from trialwatch.stats.sequential_design import BetaSpending, Design


@dataclass(frozen=True, slots=True, kw_only=True)
class Aim:
    """The errors to hold. `alpha` totals both sides, and `ratio` is the number treated for each control."""

    alpha: float
    sided: int
    power: float
    ratio: float = 1.0

    def __post_init__(self) -> None:
        if self.sided not in (1, 2):
            raise ValueError(f"sided is {self.sided}; give 1 or 2")
        if not 1e-6 <= self.alpha < 0.5:
            raise ValueError(f"alpha is {self.alpha:g}; give a probability from 0.000001 to below 0.5, such as 0.05")
        if not 0.5 <= self.power <= 1 - 1e-6:
            raise ValueError(f"power is {self.power:g}; give a probability from 0.5 to 0.999999, such as 0.9")
        if not 0.01 <= self.ratio <= 100:
            raise ValueError(f"ratio is {self.ratio:g}; give the number treated for each control, from 0.01 to 100")

    @property
    def treated_share(self) -> float:
        return self.ratio / (1 + self.ratio)

    @property
    def z_alpha(self) -> float:
        return -float(ndtri(self.alpha / self.sided))

    @property
    def z_power(self) -> float:
        return float(ndtri(self.power))


@dataclass(frozen=True, slots=True)
class Arms:
    treated: int
    control: int

    @classmethod
    def sharing(cls, total: float, aim: Aim) -> "Arms":
        """Each arm's share of `total`, rounded up."""
        return cls(_round_up(total * aim.treated_share), _round_up(total * (1 - aim.treated_share)))

    @property
    def total(self) -> int:
        return self.treated + self.control

    def allowing_for(self, loss: float) -> "Arms":
        """How many to enrol for these to remain, when this share of each arm gives no outcome."""
        if not 0 <= loss < 1:
            raise ValueError(f"loss is {loss:g}; give a share from 0 to below 1, such as 0.06 for 6%")
        return Arms(_round_up(self.treated / (1 - loss)), _round_up(self.control / (1 - loss)))


@dataclass(frozen=True, slots=True)
class Inflation:
    """A group-sequential design's sizes, as multiples of that of a single look with the same errors."""

    maximum: float
    expected_under_null: float
    expected_under_alternative: float


@dataclass(frozen=True, slots=True)
class ClusterSizes:
    """The mean number with an outcome in a cluster, its coefficient of variation, and the intracluster correlation."""

    mean: float
    variation: float
    icc: float

    def __post_init__(self) -> None:
        if not 1 <= self.mean <= 1e6:
            raise ValueError(f"the cluster size is {self.mean:g}; give a mean from 1 to 1,000,000")
        if not 0 <= self.variation <= 3:
            raise ValueError(f"the sizes' coefficient of variation is {self.variation:g}; give one from 0 to 3")
        if not 0 <= self.icc < 1:
            raise ValueError(f"the intracluster correlation is {self.icc:g}; give one from 0 to below 1, such as 0.05")

    @property
    def design_effect(self) -> float:
        """For a test that weights participants equally (Eldridge, Ashby and Kerry, 2006)."""
        return 1 + ((1 + self.variation**2) * self.mean - 1) * self.icc

    @property
    def df_divisor(self) -> float:
        return 1 + 3 * self.variation**2

    def needed(self, independent: float, aim: Aim) -> float:
        """Clusters in all, unrounded, for a t test to have the power that a z test has on `independent` participants.

        Unequal arms cost degrees of freedom, and so do unequal sizes, by a factor that is only approximate.
        """
        by_z, share = independent * self.design_effect / self.mean, aim.treated_share
        fewest = 2 / min(share, 1 - share)

        def shortfall(clusters: float) -> float:
            arms = np.array([share, 1 - share]) * clusters
            df = (1 / arms).sum() ** 2 / (1 / (arms**2 * (arms - 1))).sum() / self.df_divisor
            shift = (aim.z_alpha + aim.z_power) * sqrt(clusters / by_z)
            missed = float(nctdtr(df, shift, -stdtrit(df, aim.alpha / aim.sided)))
            return (0 if isnan(missed) else missed) - (1 - aim.power)

        return fewest if shortfall(fewest) <= 0 else float(brentq(shortfall, fewest, 2 * by_z + 200 * fewest))


def ordinal_total(shares: Sequence[float], odds_ratio: float, aim: Aim, *, pooled: bool = False) -> float:
    """Whitehead's (1993) total under proportional odds, unrounded.

    `shares` are the control arm's, best level first, so an odds ratio above 1 favours treatment. If `pooled`, they
    are already the average over both arms, as in R's `Hmisc::posamsize`.
    """
    if not all(0 <= share <= 1 for share in shares) or sum(share > 1e-9 for share in shares) < 2:
        raise ValueError("shares should each be from 0 to 1, and two or more should be above 0")
    if abs(sum(shares) - 1) > 1e-3 + 1e-12:
        raise ValueError(f"shares add up to {sum(shares):g}; they should add up to 1")
    if not 1e-3 <= odds_ratio <= 1e3 or isclose(odds_ratio, 1):
        raise ValueError(f"the odds ratio is {odds_ratio:g}; give one from 0.001 to 1000, other than 1")
    mean, weight = np.divide(shares, sum(shares)), aim.treated_share
    if not pooled:
        better = np.cumsum(mean)
        treated = np.diff(odds_ratio * better / (1 + (odds_ratio - 1) * better), prepend=0)
        mean = weight * treated + (1 - weight) * mean
    information_each = weight * (1 - weight) * (1 - float(np.sum(mean**3))) / 3
    return ((aim.z_alpha + aim.z_power) / log(odds_ratio)) ** 2 / information_each


def proportions_total(treated: float, control: float, aim: Aim) -> float:
    """The total for the pooled z test of two proportions, unrounded and with no continuity correction."""
    _require_rates(treated, control)
    if isclose(treated, control, abs_tol=1e-9):
        raise ValueError("the two rates are equal, so no size would tell them apart; give the rates that you expect")
    weight = aim.treated_share
    mean = weight * treated + (1 - weight) * control
    null_sd = sqrt(mean * (1 - mean) / (weight * (1 - weight)))
    alternative_sd = sqrt(treated * (1 - treated) / weight + control * (1 - control) / (1 - weight))
    return ((aim.z_alpha * null_sd + aim.z_power * alternative_sd) / (treated - control)) ** 2


def margin_total(treated: float, control: float, null: float, aim: Aim, *, ratio: bool = False) -> float:
    """Farrington and Manning's (1990) total, unrounded. `null` is treated less, or over, control at the margin."""
    _require_rates(treated, control)
    if not (1e-3 <= null <= 1e3 if ratio else -1 < null < 1):
        wanted = "a ratio from 0.001 to 1000" if ratio else "a difference in rates below 1, such as 0.1 for 10 points"
        raise ValueError(f"the margin is {abs(null):g}; give {wanted}")
    weight, slope = aim.treated_share, null if ratio else 1

    def sd(one: float, other: float) -> float:
        return sqrt(one * (1 - one) / weight + slope**2 * other * (1 - other) / (1 - weight))

    at_margin = map(float, restricted_rates(treated, control, 1 / aim.ratio, null, ratio=ratio))
    gap = treated - slope * control - (0 if ratio else null)
    return ((aim.z_alpha * sd(*at_margin) + aim.z_power * sd(treated, control)) / gap) ** 2


def means_total(difference: float, sd: float, aim: Aim, *, correlation: float | None = None) -> float:
    """The total for the t test, unrounded, from the noncentral t.

    With the `correlation` of outcome and baseline it is for ANCOVA, which loses a degree of freedom and, on average,
    1/(n - 4) of its precision to chance imbalance at baseline.
    """
    if not 0 < sd < inf:
        raise ValueError(f"the standard deviation is {sd:g}; give one above 0")
    if not 1e-4 <= abs(difference) / sd <= 100:
        raise ValueError("the difference to detect should be from 0.0001 to 100 standard deviations; check the units")
    if correlation is not None and not abs(correlation) <= 0.999:
        raise ValueError(f"the correlation is {correlation:g}; give one from -0.999 to 0.999, such as 0.6")
    covariates = int(correlation is not None)
    each = (difference / sd) ** 2 * aim.treated_share * (1 - aim.treated_share) / (1 - (correlation or 0) ** 2)

    def shortfall(total: float) -> float:
        df = total - 2 - covariates
        shift = sqrt(each * total / (1 + covariates / (df - 1)))
        missed = float(nctdtr(df, shift, -stdtrit(df, aim.alpha / aim.sided)))
        return (0 if isnan(missed) else missed) - (1 - aim.power)  # SciPy gives up far out in the tail

    fewest = 4.0 + covariates
    enough = 1.1 * (aim.z_alpha + aim.z_power) ** 2 / each + 30
    return fewest if shortfall(fewest) <= 0 else float(brentq(shortfall, fewest, enough, xtol=1e-9))


def events_total(hazard_ratio: float, null: float, aim: Aim) -> float:
    """Schoenfeld's (1983) number of events, unrounded, to tell this hazard ratio from the `null` one."""
    for ratio in (hazard_ratio, null):
        if not 1e-3 <= ratio <= 1e3:
            raise ValueError(f"a hazard ratio is {ratio:g}; give one from 0.001 to 1000")
    if isclose(hazard_ratio, null):
        raise ValueError(f"the hazard ratio is {null:g}, so no size would show an effect; give the one that you expect")
    information_each = aim.treated_share * (1 - aim.treated_share)
    return ((aim.z_alpha + aim.z_power) / log(hazard_ratio / null)) ** 2 / information_each


def chance_of_event(median: float, accrual: float, follow_up: float, dropout: float) -> float:
    """With even accrual and constant hazards. Times are in months, and `dropout` is the share lost in twelve."""
    if not 0 < median < inf:
        raise ValueError("the median should be a number of months above 0")
    if not (accrual >= 0 and follow_up >= 0 and 0 < accrual + follow_up < inf):
        raise ValueError("accrual and follow-up should be numbers of months from 0, and not both 0")
    if not 0 <= dropout < 1:
        raise ValueError(f"dropout is {dropout:g}; give a share from 0 to below 1, such as 0.05 for 5% a year")
    hazard = log(2) / median
    leaving = hazard - log1p(-dropout) / 12
    past_accrual = -expm1(-leaving * accrual) / (leaving * accrual) if accrual else 1
    return hazard / leaving * (1 - past_accrual * exp(-leaving * follow_up))


def sequential_inflation(design: Design, power: float) -> Inflation:
    """What the looks cost, and what they save. Every bound is obeyed, also a futility bound that does not bind."""
    if isinstance(design.futility, BetaSpending) and not isclose(design.futility.beta, 1 - power):
        raise ValueError(f"the futility bounds spend a beta of {design.futility.beta:g}, which is not 1 - power")
    stages = [replace(it, lower=max(it.lower, mirrored(it.upper, design.sided))) for it in design.planned]
    if stages[-1].upper == inf:
        raise ValueError("the interim bounds already spend all of alpha; take fewer looks")
    single_look = float(ndtri(power) - ndtri(design.alpha_spent(design.planned) / design.sided))
    drift = design.drift or _drift_with(power, stages, single_look)
    maximum = (drift / single_look) ** 2
    return Inflation(maximum, maximum * _expected_share(stages, 0), maximum * _expected_share(stages, drift))


def _require_rates(treated: float, control: float) -> None:
    for arm, rate in (("treated", treated), ("control", control)):
        if not 0 < rate < 1:
            raise ValueError(f"the {arm} rate is {rate:g}; give a probability above 0 and below 1, such as 0.3 for 30%")


def _drift_with(power: float, stages: Sequence[StageBounds], single_look: float) -> float:
    def shortfall(drift: float) -> float:
        return power - chance_of_upper_exit(Running.start(drift), stages)

    enough = single_look
    while shortfall(enough) > 0:
        enough *= 1.5
    return float(brentq(shortfall, 0, enough, xtol=1e-10))


def _expected_share(stages: Sequence[StageBounds], drift: float) -> float:
    reaching = [running.masses.sum() for running in arrivals(Running.start(drift), stages)]
    return float(np.diff([stage.information for stage in stages], prepend=0) @ reaching)


def _round_up(size: float) -> int:
    return max(ceil(round(size, 9)), 1)  # 188 / 0.94 is 200, though a little more in floating point
