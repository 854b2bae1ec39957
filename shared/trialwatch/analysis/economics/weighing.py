"""Sets the difference in cost against that in QALYs: the ratio, the net benefit, and how sure each is."""

from collections.abc import Sequence
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trialwatch.analysis.comparative.sample import Sample
from trialwatch.analysis.comparative.wording import sides
from trialwatch.analysis.economics.completing import VisitCompletion
from trialwatch.analysis.economics.wording import money, share
from trialwatch.analysis.results import Result
from trialwatch.plots.cost_effectiveness import acceptability_plot, plane_plot
from trialwatch.protocol.analyses.economics import CostEffectiveness
from trialwatch.protocol.text import capital
from trialwatch.reports.document import Block, Table
from trialwatch.stats.crossing import Floats
from trialwatch.stats.economics import percentile_interval, pooled_draws, resampled_effects
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.pooling import Estimate

_FEW_UNITS = 10
_MOST_LOST = 0.05  # the share of resamples that may give no estimate
_POINTS = 101  # on the acceptability curve
# By whether the treated have more QALYs, and whether they cost more.
_QUADRANTS = {
    (True, True): ("north_east", "More QALYs, at more cost"),
    (True, False): ("south_east", "More QALYs, at less cost"),
    (False, True): ("north_west", "Fewer QALYs, at more cost"),
    (False, False): ("south_west", "Fewer QALYs, at less cost"),
}


class Difference(NamedTuple):
    estimate: Estimate
    each: Sequence[float]  # by imputation
    samples: Sequence[Sample]


def weighed(
    settings: CostEffectiveness,
    completion: VisitCompletion,
    qalys: Difference,
    cost: Difference,
    clusters: NDArray[np.intp] | None,
) -> tuple[Result, Result]:
    """The conclusion, and the evidence for it."""
    gains, costs = _bootstrap(settings, completion, (qalys, cost), clusters).T
    names = sides(settings, completion.cohort.protocol.names.in_sentence)
    gain, extra, currency = qalys.estimate.value, cost.estimate.value, settings.costs.currency
    ratio = _ratio(gain, extra, currency, *names)

    benefits: list[dict[str, Any]] = []
    for threshold in sorted(settings.thresholds):
        draws = threshold * gains - costs
        found = Estimate(threshold * gain - extra, float(draws.std(ddof=1)), min(qalys.estimate.df, cost.estimate.df))
        benefits.append(
            {"threshold": threshold, "estimate": found.value, "se": found.se, "probability": float((draws > 0).mean())}
            | {"interval": list(percentile_interval(found, draws, settings.confidence))}
        )
    grid = np.union1d(np.linspace(0, 2 * max(settings.thresholds), _POINTS), settings.thresholds).tolist()
    curve = {it: float((it * gains > costs).mean()) for it in grid}
    shares = {
        it: float((((gains > 0) == more) & ((costs > 0) == dearer)).mean()) for (more, dearer), it in _QUADRANTS.items()
    }

    resampled = "participants" if clusters is None else "sites"
    values = {
        "net_benefit": benefits,
        "quadrants": {key: it for (key, _), it in shares.items()},
        "acceptability": [{"threshold": threshold, "probability": it} for threshold, it in curve.items()],
        "bootstrap": {"resamples": len(gains), "of": resampled, "seed": settings.seed}
        | {"se": {"qalys": float(gains.std(ddof=1)), "cost": float(costs.std(ddof=1))}}
        | {"correlation": float(np.corrcoef(gains, costs)[0, 1])},
    }
    how = f"From {len(gains):,} resamples of {resampled} within arms, with seed {settings.seed}"
    how += f", shared among {len(qalys.each)} imputations." if len(qalys.each) > 1 else "."
    spread = "; ".join(f"{label[0].lower()}{label[1:]}, {share(it)}" for (_, label), it in shares.items())
    blocks: list[Block] = [
        _benefit_table(settings, benefits, names[0], how),
        plane_plot(gains, costs, (gain, extra), settings.thresholds, currency, f"Resamples with {spread}."),
        Table(
            f"Resamples in each quadrant, for {names[0]}",
            ["Quadrant", "Share"],
            [[label, share(it)] for (_, label), it in shares.items()],
        ),
        acceptability_plot(curve, settings.thresholds, currency, names[0]),
    ]
    return Result({"ratio": ratio}, []), Result(values, blocks)


def _ratio(gain: float, extra: float, currency: str, treated: str, control: str) -> dict[str, Any]:
    """Where one arm is both better and cheaper, a ratio would be negative and mean nothing, so there is none."""
    gain, extra = (it if abs(it) > 1e-12 else 0 for it in (gain, extra))
    value = extra / gain if gain * extra > 0 else None
    if value and gain > 0:
        said = (
            f"gives more QALYs than {control} and costs more, at {money(value)} {currency} for each QALY gained. "
            "It is cost-effective at thresholds above that."
        )
    elif value:
        said = (
            f"gives fewer QALYs than {control} and costs less, saving {money(value)} {currency} for each QALY lost. "
            "It is cost-effective at thresholds below that."
        )
    elif gain > 0 or extra < 0:
        said = f"dominates {control}: it gives no fewer QALYs and costs no more, so there is no ratio."
    elif gain or extra:
        said = f"is dominated by {control}: it gives no more QALYs and costs no less, so there is no ratio."
    else:
        said = f"gives the same QALYs as {control} at the same cost, so there is no ratio."
    quadrant = _QUADRANTS[gain > 0, extra > 0][0] if gain and extra else None
    return {"per_qaly": value, "quadrant": quadrant, "meaning": capital(f"on the estimates, {treated} {said}")}


def _bootstrap(
    settings: CostEffectiveness,
    completion: VisitCompletion,
    differences: Sequence[Difference],
    clusters: NDArray[np.intp] | None,
) -> Floats:
    """[resample, difference]. Both come from the same resample, which keeps their correlation."""
    cohort, treated = completion.cohort, differences[0].samples[0].treated
    if clusters is None:
        units, strata = np.arange(len(treated)), treated.astype(np.intp)
    else:  # by the arm that each site was given, whatever its participants received
        arms = [it.enrolment.arm or "" for it, kept in zip(cohort.subjects, completion.analysed, strict=True) if kept]
        units, firsts = clusters, np.unique(clusters, return_index=True)[1]
        strata = np.unique(np.array(arms)[firsts], return_inverse=True)[1]
    what = "participants" if clusters is None else "sites"
    if (fewest := np.bincount(strata).min()) < 2:
        raise NotEstimable(f"The bootstrap needs two {what} from each arm.")
    if fewest < _FEW_UNITS:
        cohort.warnings.append(
            f"An arm has only {fewest} {what} to resample, so the plane and the acceptability curve are too sure."
        )
    random, draws = np.random.default_rng([settings.seed, 1]), []
    each = ceil(settings.resamples / len(differences[0].samples))
    for samples in zip(*(it.samples for it in differences), strict=True):
        models = [(np.column_stack([*it.predictors.values()]), it.reported) for it in samples]
        draws.append(resampled_effects(models, units, strata, each, random))
    cloud = pooled_draws(np.array([it.each for it in differences]).T, np.array(draws))
    if (lost := np.isnan(cloud).any(axis=1)).mean() > _MOST_LOST:
        raise NotEstimable(f"In {lost.mean():.0%} of resamples the arm cannot be told from the covariates. Use fewer.")
    if lost.any():
        cohort.remark(f"Resamples left out, because the arm could not be told from the covariates: {lost.sum():,}.")
    return cloud[~lost]


def _benefit_table(settings: CostEffectiveness, benefits: Sequence[dict[str, Any]], treated: str, how: str) -> Table:
    rows = [
        [
            money(it["threshold"]),
            "{} ({} to {})".format(*map(money, (it["estimate"], *it["interval"]))),
            share(it["probability"]),
        ]
        for it in benefits
    ]
    return Table(
        f"Net benefit of {treated} for each participant, in {settings.costs.currency}",
        ["Threshold for a QALY", f"Net benefit ({100 * settings.confidence:g}% interval)", "Chance that it is above 0"],
        rows,
        f"Net benefit is the threshold times the difference in QALYs, less the difference in cost. {how}",
    )
