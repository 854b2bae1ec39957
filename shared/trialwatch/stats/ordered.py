"""Tests that compare two groups on ordered categories. Counts run from the best category to the worst."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from math import log, sqrt

import numpy as np
from scipy.special import chdtrc, expit, logit, xlogy

from trialwatch.stats.contrast import Contrast, NotTestable, require_both_groups
from trialwatch.stats.crossing import Floats
from trialwatch.stats.newton import maximise

Counts = Sequence[int]

_LONGEST_STEP = 3  # in log odds; a longer one can land where the likelihood is too flat to steer by
_ROUNDING = 1e-13  # for each participant, how much log-likelihood a good step may seem to lose


@dataclass(frozen=True, slots=True)
class RankTest:
    contrast: Contrast  # its effect is the log of the generalised odds ratio, with ties split
    u: float
    probability_of_better: float
    win_ratio: float | None  # wins over losses, with ties dropped


@dataclass(frozen=True, slots=True)
class OddsFit:
    contrast: Contrast  # its effect is the common log odds ratio
    assumption_chi_square: float
    assumption_df: int
    assumption_p: float | None  # two categories leave nothing to test


def mann_whitney(counts_1: Counts, counts_0: Counts) -> RankTest:
    """Wilcoxon-Mann-Whitney, corrected for ties. The effect's variance is DeLong's."""
    first, second = _occupied(counts_1, counts_0)
    n_1, n_0, totals = first.sum(), second.sum(), first + second
    n, ties = n_1 + n_0, float(first @ second)
    u = float(first @ _beaten(second))
    share = float(u / (n_1 * n_0))
    variance = n_1 * n_0 * (n + 1) / 12 * (1 - (totals**3 - totals).sum() / (n**3 - n))
    effect = se = None
    if 0 < share < 1:
        effect = log(share / (1 - share))
        if min(n_1, n_0) > 1:
            spread_1 = first @ (_beaten(second) / n_0 - share) ** 2 / (n_1 - 1)
            spread_0 = second @ (_beaten(first) / n_1 - (1 - share)) ** 2 / (n_0 - 1)
            se = sqrt(spread_1 / n_1 + spread_0 / n_0) / (share * (1 - share))
    wins, losses = u - ties / 2, float(n_1 * n_0 - u - ties / 2)
    z = float((u - n_1 * n_0 / 2) / sqrt(variance))
    return RankTest(Contrast(z, effect, se), u, share, wins / losses if losses else None)


def van_elteren(strata: Iterable[tuple[Counts, Counts]]) -> Contrast:
    """The stratified rank test, with each stratum weighted by 1 / (n + 1)."""
    tables = [np.array(stratum, dtype=float) for stratum in strata if all(map(any, stratum))]
    if not tables:
        raise NotTestable("no stratum has both arms")
    statistic = variance = 0.0
    for first, second in tables:
        totals = first + second
        n = totals.sum()
        scores = (_beaten(totals) - n / 2) / (n + 1)
        statistic += first @ scores
        variance += first.sum() * second.sum() * (totals @ scores**2) / (n * (n - 1))
    if not variance:
        raise NotTestable("within each stratum, everyone has the same outcome")
    return Contrast(float(statistic / sqrt(variance)))


def proportional_odds(counts_1: Counts, counts_0: Counts) -> OddsFit:
    """logit Pr(Y ≤ j) = cut_j + effect in the first group, with its likelihood-ratio test against free multinomials."""
    table = _occupied(counts_1, counts_0)
    first, second = (np.flatnonzero(row) for row in table)
    if first[-1] <= second[0] or second[-1] <= first[0]:
        raise NotTestable("the arms are separated, so the odds ratio is not estimable")
    start = np.append(logit(np.cumsum(table.sum(axis=0))[:-1] / table.sum()), 0.0)  # the cuts, then the effect
    model = partial(_log_likelihood, table), partial(_derivatives, table)
    fit = maximise(*model, start, longest_step=_LONGEST_STEP, slack=_ROUNDING * table.sum())
    if fit is None:
        raise NotTestable("the proportional-odds model does not converge")
    effect, se = float(fit.coefficients[-1]), sqrt(fit.covariance[-1, -1])
    saturated = xlogy(table, table / table.sum(axis=1, keepdims=True)).sum()
    df = table.shape[1] - 2
    chi_square = max(0.0, 2 * float(saturated - fit.log_likelihood)) if df else 0.0
    return OddsFit(Contrast(effect / se, effect, se), chi_square, df, float(chdtrc(df, chi_square)) if df else None)


def _occupied(counts_1: Counts, counts_0: Counts) -> Floats:
    """Both rows, without the categories that are empty in both. In floating point, as products of counts overflow."""
    require_both_groups(sum(counts_1), sum(counts_0))
    table = np.array([counts_1, counts_0], dtype=float)
    occupied: Floats = table[:, table.any(axis=0)]
    if occupied.shape[1] < 2:
        raise NotTestable("everyone has the same outcome")
    return occupied


def _beaten(counts: Floats) -> Floats:
    """How many of this group someone in each category does better than; a tie is half."""
    return np.asarray(counts.sum() - np.cumsum(counts) + counts / 2)


def _probabilities(estimates: Floats) -> tuple[Floats, Floats]:
    """For both groups, the cumulative log odds at each cut, and the probability of each category."""
    edges = np.concatenate([[-np.inf], estimates[:-1], [np.inf]]) + np.array([[estimates[-1]], [0.0]])
    below, above = edges[:, :-1], edges[:, 1:]
    # This is expit(above) - expit(below), in a form that keeps its digits in the upper tail.
    return edges[:, 1:-1], -expit(above) * expit(-below) * np.expm1(below - above)


def _log_likelihood(table: Floats, estimates: Floats) -> float:
    _, chances = _probabilities(estimates)
    return float(xlogy(table, chances).sum()) if (chances > 0).all() else -np.inf


def _derivatives(table: Floats, estimates: Floats) -> tuple[Floats, Floats]:
    cuts = len(estimates) - 1
    score, information = np.zeros(cuts + 1), np.zeros((cuts + 1, cuts + 1))
    for exposed, counts, log_odds, chances in zip((1.0, 0.0), table, *_probabilities(estimates), strict=True):
        design = np.column_stack([np.eye(cuts), np.full(cuts, exposed)])
        density = expit(log_odds) * expit(-log_odds)
        slopes = np.diff(density[:, None] * design, axis=0, prepend=0.0, append=0.0)  # of each category's probability
        bends = density * (1 - 2 * expit(log_odds)) * np.diff(counts / chances)
        score += (counts / chances) @ slopes
        information += slopes.T * (counts / chances**2) @ slopes + design.T * bends @ design
    return score, information
