"""The course of an economic analysis: who counts, each difference between the arms, and the two together."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trialwatch.analysis.comparative.accounting import participants, participants_table
from trialwatch.analysis.comparative.clusters import clusters_of
from trialwatch.analysis.comparative.cohort import SIDES
from trialwatch.analysis.comparative.finding import pooled
from trialwatch.analysis.comparative.sample import Sample
from trialwatch.analysis.data import Data
from trialwatch.analysis.deaths import with_deaths_used
from trialwatch.analysis.economics import tables
from trialwatch.analysis.economics.completing import Completed, VisitCompletion
from trialwatch.analysis.economics.reading import Followed
from trialwatch.analysis.economics.weighing import Difference, weighed
from trialwatch.analysis.results import Result
from trialwatch.protocol.analyses.economics import CostEffectiveness, Economic
from trialwatch.protocol.clusters import FEWEST_SITES
from trialwatch.reports.document import Text
from trialwatch.stats.cluster_robust import clustered_coefficients
from trialwatch.stats.contrast import NotTestable
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.linear_model import least_squares

_MANY_LEFT_OUT = 0.1
_GUESSES = ("mean", "regression", "hot_deck", "carry_forward")


def evaluate(settings: Economic, data: Data) -> Result:
    """The denominators are given even when there is no estimate, as they often show why."""
    completion = VisitCompletion(Followed.of(settings, data))
    try:
        result = _estimated(completion)
    except (NotEstimable, NotTestable) as obstacle:
        said = f"This cannot be evaluated, because {obstacle}." if isinstance(obstacle, NotTestable) else str(obstacle)
        result = Result({"not_estimable": said}, [Text(f"No estimate. {said}", stressed=True)])
    cohort, counts, missing = completion.cohort, participants(completion), tables.missing_values(completion)
    values: dict[str, Any] = settings.model_dump(include={"treated", "control", "set", "population", "at", "unit"})
    values |= {**result.values, **missing.values, "participants": counts, "remarks": cohort.remarks}
    blocks = [*result.blocks, participants_table(completion, counts), *missing.blocks, *map(Text, cohort.remarks)]
    dead = (it.record for it, died in zip(cohort.subjects, completion.died, strict=True) if died)
    return with_deaths_used(Result(values, blocks), cohort.protocol, dead).warned(
        [*cohort.warnings, *_warnings(completion)]
    )


def _estimated(completion: VisitCompletion) -> Result:
    settings, completed = completion.settings, completion.completed()
    clusters = _clusters(completion) if completion.cohort.protocol.clusters else None
    differences = {name: _difference(name, completed, clusters) for name in completed[0].outcomes}
    parts = [tables.differences(completion, differences)]
    if isinstance(settings, CostEffectiveness):
        conclusion, evidence = weighed(settings, completion, differences["qalys"], differences["cost"], clusters)
        parts = [conclusion, *parts, evidence]
    parts += [tables.utilities(completion, completed)] if settings.valued else []
    parts += [tables.items(completion, settings.costed, completed)] if settings.costed else []
    values = {key: value for part in parts for key, value in part.values.items()}
    values["imputations"] = len(completed) if len(completed) > 1 else None
    return Result(values, [block for part in parts for block in part.blocks])


def _clusters(completion: VisitCompletion) -> NDArray[np.intp]:
    clusters, treated = clusters_of(completion), completion.cohort.treated[completion.analysed]
    counts = dict(zip(SIDES, (len(set(clusters[it])) for it in (treated, ~treated)), strict=True))
    if (fewest := min(counts.values())) < FEWEST_SITES:
        raise NotTestable(f"it needs outcomes from {FEWEST_SITES} sites on each arm, and one arm has {fewest}")
    completion.cohort.remark(
        f"Sites are the clusters: {counts['treated']} treated and {counts['control']} control. The errors of the "
        "differences are cluster-robust (CR2), with Satterthwaite's degrees of freedom."
    )
    return clusters


def _difference(name: str, completed: Sequence[Completed], clusters: NDArray[np.intp] | None) -> Difference:
    samples: list[Sample] = [it.outcomes[name] for it in completed]
    try:
        fits = [least_squares(it.predictors, it.reported) for it in samples]
    except NotEstimable as obstacle:
        raise NotEstimable(f"For {'QALYs' if name == 'qalys' else 'costs'}: {obstacle}") from None
    each = [(float(it.coefficients[-1]), float(np.sqrt(it.covariance[-1, -1]))) for it in fits]
    if clusters is None:
        differing = each if len(set(each)) > 1 else each[:1]  # perhaps only the other outcome had gaps
        estimate = pooled(differing, samples[0].residual_df(len(fits[0].coefficients)), by_t=True)
    else:
        (sample,), (fit,) = samples, fits
        x = np.column_stack([np.ones(len(clusters)), *sample.predictors.values()])
        residuals = sample.reported - x @ fit.coefficients
        estimate = clustered_coefficients(fit.coefficients, x, residuals, clusters, floor=False)[-1]
    return Difference(estimate, [value for value, _ in each], samples)


def _warnings(completion: VisitCompletion) -> Iterator[str]:
    left_out, died = ~completion.analysed, completion.died
    dead_outweigh = bool(died.any() and left_out[died].mean() < left_out.mean())
    if left_out.sum() > _MANY_LEFT_OUT * len(left_out):
        yield (
            f"Left out for a missing value: {left_out.sum():,} of {len(left_out):,}. Those with every value may be "
            f"unlike the others{', and the dead, who need fewer values, are over-represented' * dead_outweigh}."
        )
    if count := int((left_out & died).sum()):
        remedy = "Report or impute what is missing"
        if (costs := completion.settings.costed) and costs.unreported_at_death == "missing":
            remedy += ", or give `unreported_at_death: zero` if no report for the period of a death means no cost"
        yield (
            f"Left out for a missing value: {count:,} of the {died.sum():,} who died. "
            f"This can bias the comparison. {remedy}."
        )
    if any((it & completion.analysed).any() for method, it in completion.imputed.items() if method in _GUESSES):
        yield "Values that were imputed once are taken as known, so the intervals are too narrow."
