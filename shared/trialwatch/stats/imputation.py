"""Ways to fill the gaps in a column from other columns. A gap is NaN, and a level is its place among the levels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from trialwatch.stats.crossing import Floats
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.ordinal_regression import penalised_cumulative_logit

Mask = NDArray[np.bool_]

_PRIOR_SD = 3  # in log odds, for a level or for one standard deviation
_CYCLES = 10
_DONORS = 5


@dataclass(frozen=True, slots=True)
class Column:
    values: Floats
    scale: Literal["number", "ordered", "category"]

    @property
    def gaps(self) -> Mask:
        return np.isnan(self.values)

    @property
    def known(self) -> Floats:
        return self.values[~self.gaps]

    def among(self, chosen: Mask) -> "Column":
        return replace(self, values=self.values[chosen])

    def filled(self, values: Floats | float) -> "Column":
        """`values` has one for each gap, or one for them all."""
        completed = self.values.copy()
        completed[self.gaps] = values
        return replace(self, values=completed)


def by_typical_value(target: Column) -> Column:
    """The mean of a number, the median of ordered levels, or the commonest category."""
    if target.scale == "number":
        return target.filled(float(target.known.mean()))
    levels, counts = np.unique(target.known, return_counts=True)
    return target.filled(levels[_likeliest(np.cumsum(counts)[None, :-1] / counts.sum(), target)])


def by_regression(target: Column, predictors: Sequence[Column]) -> Column:
    """The same, as a regression predicts it for each participant. A predictor's own gaps take its typical value."""
    x = _matrix([by_typical_value(it) for it in predictors], len(target.values))
    if target.scale == "number":
        coefficients, _ = _linear(x[~target.gaps], target.known)
        return target.filled(coefficients[0] + x[target.gaps] @ coefficients[1:])
    return target.filled(np.unique(target.known)[_likeliest(_cumulative_chances(target, x, None), target)])


def by_hot_deck(target: Column, predictors: Sequence[Column], classes: Mask, random: np.random.Generator) -> Column:
    """The value of the nearest donor in the same class, by Gower's distance; a tie is drawn. With none, a gap stays."""
    spans = [np.ptp(it.known) or 1 for it in predictors]
    given = []
    for recipient in np.flatnonzero(target.gaps):
        donors = np.flatnonzero(~target.gaps & (classes == classes[recipient]))
        distance = np.zeros(len(donors))
        for predictor, span in zip(predictors, spans, strict=True):
            apart = np.abs(predictor.values[donors] - predictor.values[recipient])
            # Not knowing counts as wholly unlike, or the donor of whom least is known would be nearest to everyone.
            distance += np.nan_to_num(np.sign(apart) if predictor.scale == "category" else apart / span, nan=1)
        nearest = donors[np.isclose(distance, distance.min(initial=np.inf))]
        given.append(target.values[random.choice(nearest)] if len(nearest) else np.nan)
    return target.filled(np.array(given))


def by_chained_equations(columns: Sequence[Column], random: np.random.Generator) -> list[Column]:
    """One proper imputation of every gap: each model's parameters are drawn before its values are."""
    incomplete = [index for index, column in enumerate(columns) if column.gaps.any()]
    current = [it.filled(random.choice(it.known, it.gaps.sum())) for it in columns]
    for _ in range(_CYCLES if len(incomplete) > 1 else 1):
        for index in incomplete:
            target = columns[index]
            x = _matrix(current[:index] + current[index + 1 :], len(target.values))
            current[index] = target.filled((_matched if target.scale == "number" else _drawn)(target, x, random))
    return current


def _matrix(predictors: Sequence[Column], n: int) -> Floats:
    parts: list[Floats] = [np.empty((n, 0))]
    for predictor in predictors:
        values = predictor.values[:, None]
        if predictor.scale == "category":
            parts.append((values == np.unique(values)[1:]).astype(float))
        elif np.ptp(values):
            parts.append((values - values.mean()) / values.std())
    return np.hstack(parts)


def _linear(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Least squares, and a root of its covariance for unit variance, with one column for each estimable term."""
    left, sizes, right = np.linalg.svd(np.column_stack([np.ones(len(x)), x]), full_matrices=False)
    estimable = sizes > 1e-7 * sizes[0]
    if len(y) <= estimable.sum():
        raise NotEstimable(f"Only {len(y)} values are known, which are too few to impute the others by regression.")
    root = right[estimable].T / sizes[estimable]
    return root @ (y @ left[:, estimable]), root


def _matched(target: Column, x: Floats, random: np.random.Generator) -> Floats:
    """Predictive mean matching, so that only values that were seen are imputed."""
    y, seen = target.known, x[~target.gaps]
    estimates, root = _linear(seen, y)
    fitted, terms = estimates[0] + seen @ estimates[1:], root.shape[1]
    sd = np.sqrt(((y - fitted) ** 2).sum() / random.chisquare(len(y) - terms))
    drawn = estimates + sd * root @ random.standard_normal(terms)
    wanted = drawn[0] + x[target.gaps] @ drawn[1:]
    # Donors are resampled (the approximate Bayesian bootstrap). Where many tie, the drawn line alone varies nothing.
    pool = random.integers(len(y), size=len(y))
    pool = pool[np.argsort(fitted[pool], kind="stable")]
    return np.asarray(y[pool[_one_of_the_nearest(fitted[pool], wanted, random)]])


def _one_of_the_nearest(ascending: Floats, wanted: Floats, random: np.random.Generator) -> NDArray[np.int64]:
    width = min(2 * _DONORS, len(ascending))
    first = np.clip(np.searchsorted(ascending, wanted) - _DONORS, 0, len(ascending) - width)
    around = first[:, None] + np.arange(width)
    by_distance = np.take_along_axis(around, np.abs(ascending[around] - wanted[:, None]).argsort(kind="stable"), axis=1)
    chosen = ascending[by_distance[np.arange(len(wanted)), random.integers(min(_DONORS, width), size=len(wanted))]]
    slack = 1e-9 * np.abs(ascending).max()  # whoever ties with the one chosen has the same chance
    ties = ascending.searchsorted(chosen - slack), ascending.searchsorted(chosen + slack, "right")
    return np.asarray(random.integers(*ties))


def _drawn(target: Column, x: Floats, random: np.random.Generator) -> Floats:
    cumulative = _cumulative_chances(target, x, random)
    return np.asarray(np.unique(target.known)[(cumulative < random.random((len(cumulative), 1))).sum(axis=1)])


def _cumulative_chances(target: Column, x: Floats, random: np.random.Generator | None) -> Floats:
    """For each gap, the chance of each level that was seen, or an earlier one; the last, which is 1, is left off."""
    y, seen, wanted = target.known, x[~target.gaps], x[target.gaps]
    levels = np.unique(y)
    if len(levels) == 1:
        return np.empty((len(wanted), 0))
    if target.scale == "ordered":
        return _ordinal_chances(seen, y, wanted, random)
    # Categories have no order, so each in turn is set against all that follow it.
    steps = [_ordinal_chances(seen[y >= it], (y[y >= it] > it).astype(float), wanted, random) for it in levels[:-1]]
    return 1 - np.cumprod(1 - np.hstack(steps), axis=1)


def _ordinal_chances(seen: Floats, y: Floats, wanted: Floats, random: np.random.Generator | None) -> Floats:
    fit = penalised_cumulative_logit(seen, y, _PRIOR_SD)
    estimates, cuts = fit.coefficients, len(fit.coefficients) - seen.shape[1]
    if random:
        estimates = estimates + np.linalg.cholesky(fit.covariance) @ random.standard_normal(len(estimates))
    return np.asarray(expit(np.sort(estimates[:cuts]) + (wanted @ estimates[cuts:])[:, None]))


def _likeliest(cumulative: Floats, target: Column) -> NDArray[np.intp]:
    if target.scale == "ordered":
        return np.asarray((cumulative < 0.5).sum(axis=1))
    return np.asarray(np.diff(cumulative, prepend=0, append=1).argmax(axis=1))
