"""Comparisons in a trial that randomises sites: the usual estimate, with errors that allow for the clusters."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from trialwatch.analysis.comparative.cohort import SIDES
from trialwatch.analysis.comparative.completing import Completion, Filling
from trialwatch.analysis.comparative.finding import Effect, Finding, from_wald
from trialwatch.analysis.comparative.sample import Sample
from trialwatch.analysis.comparative.wording import sides
from trialwatch.protocol.analyses.comparative.comparison import Comparison
from trialwatch.protocol.analyses.comparative.kinds import Logistic, RiskRatio, TTest
from trialwatch.protocol.analyses.comparative.over_time import Cox
from trialwatch.protocol.clusters import FEWEST_SITES, unsound_clusters, without_outcomes
from trialwatch.stats import regression
from trialwatch.stats.cluster_robust import clustered_coefficients, intracluster_correlation, jackknifed
from trialwatch.stats.contrast import NotTestable
from trialwatch.stats.crossing import Floats
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.hazard_regression import Lifetimes, cox
from trialwatch.stats.imputation import Mask
from trialwatch.stats.linear_model import least_squares
from trialwatch.stats.newton import Fit
from trialwatch.stats.pooling import Estimate


@dataclass(frozen=True, slots=True)
class _Model:
    """A fit, with the mean and the variance that it gives each participant, and the mean's slope in the predictor."""

    method: str
    measure: str
    coefficients: Floats
    mean: Floats
    variance: Floats
    slope: Floats
    remarks: Sequence[str] = ()


class _Robust(NamedTuple):
    method: str
    measure: str
    estimates: list[Estimate]  # the arm's is last
    errors: str
    remarks: Sequence[str]


def between_clusters(completion: Completion, settings: Comparison, samples: Sequence[Sample]) -> Finding:
    (sample,), cluster = samples, clusters_of(completion)
    sizes, totals, within = _by_cluster(sample, cluster)
    counts = dict(zip(SIDES, (sizes > 0).sum(axis=1).tolist(), strict=True))
    if (fewest := min(counts.values())) < FEWEST_SITES:
        raise NotTestable(f"it needs outcomes from {FEWEST_SITES} sites on each arm, and one arm has {fewest}")
    x = np.column_stack([np.ones(len(cluster)), *sample.predictors.values()])
    if isinstance(settings, Cox):
        model, benefit, icc = _of_hazards(sample, x, cluster), -sample.scale.direction, None
    else:
        model, benefit = _sandwiched(_fitted(settings, sample, x), sample, x, cluster), sample.scale.direction
        icc = intracluster_correlation(sizes, totals, within) if sum(counts.values()) == sizes.shape[1] else None
    *terms, arm = model.estimates
    treated, control = sides(settings, sample.scale.protocol.names.in_sentence)
    remarks = [
        *model.remarks,
        f"Sites are the clusters: {counts['treated']} in {treated} and {counts['control']} in {control}. The errors "
        f"are {model.errors}, with Satterthwaite's degrees of freedom.",
        *([] if icc is None else [f"The intracluster correlation, unadjusted, is {icc:.3f}."]),
    ]
    finding = replace(
        from_wald(model.method, model.measure, benefit, arm),
        covariates={name: Effect(model.measure, it, benefit) for name, it in zip(sample.terms, terms, strict=True)},
        details={"clusters": counts, "icc": icc},
        remarks=remarks,
    )
    if isinstance(settings, TTest) and settings.sided == 1:
        remarks = [*remarks, f"The p-value is one-sided, for {treated} being better. The interval is two-sided."]
        details = {**finding.details, "sided": 1}
        return replace(finding, p=arm.tail(-benefit * arm.statistic), details=details, remarks=remarks)
    return finding


def clusters_of(completion: Filling) -> NDArray[np.intp]:
    """The cluster of each participant who is analysed."""
    cohort, arms_at = completion.cohort, defaultdict[str | None, set[str]](set)
    enrolments = [it.enrolment for it, kept in zip(cohort.subjects, completion.analysed, strict=True) if kept]
    for it in enrolments:
        arms_at[it.site].add(it.arm or "")
    if faults := list(unsound_clusters(arms_at, cohort.protocol.sites)):
        raise NotTestable(", and ".join(faults))
    if lost := {it.enrolment.site or "" for it in cohort.subjects} - {"", *arms_at}:
        cohort.warnings.append(f"{without_outcomes(lost)} The loss of a whole cluster can bias the comparison.")
    return np.unique([it.site or "" for it in enrolments], return_inverse=True)[1]


def _by_cluster(sample: Sample, cluster: NDArray[np.intp]) -> tuple[Floats, Floats, float]:
    """[side, cluster]: the sizes and totals. Then the sum of squares within them."""
    width, outcomes = int(cluster.max()) + 1, sample.outcomes
    cell = cluster + width * ~sample.treated
    sizes, totals = (np.bincount(cell, it, 2 * width).astype(float) for it in (None, outcomes))
    within = float(((outcomes - totals[cell] / sizes[cell]) ** 2).sum())
    return sizes.reshape(2, width), totals.reshape(2, width), within


def _sandwiched(model: _Model, sample: Sample, x: Floats, cluster: NDArray[np.intp]) -> _Robust:
    sd = np.sqrt(model.variance)
    scaled, residuals = x * (model.slope / sd)[:, None], (sample.outcomes - model.mean) / sd
    found = clustered_coefficients(model.coefficients, scaled, residuals, cluster, floor=sample.scale.type == "binary")
    return _Robust(model.method, model.measure, found, "cluster-robust (CR2)", model.remarks)


def _of_hazards(sample: Sample, x: Floats, cluster: NDArray[np.intp]) -> _Robust:
    predictors = sample.predictors

    def fit(among: Mask) -> Fit:
        lifetimes = Lifetimes(sample.times[among], sample.reported[among] > 0, sample.strata[among])
        return cox({name: it[among] for name, it in predictors.items()}, lifetimes)

    found = jackknifed(fit(np.ones(len(x), bool)), fit, x, cluster)
    remark = (
        "Proportional hazards are untested, as that test takes participants as independent. So do the intervals of "
        "the medians and the curves, which are therefore too narrow."
    )
    return _Robust("cox", "hazard_ratio", found, "from leaving out each site in turn", [remark])


def _fitted(settings: Comparison, sample: Sample, x: Floats) -> _Model:
    if isinstance(settings, Logistic):
        fit = regression.logistic(sample.predictors, sample.outcomes).coefficients
        risk = expit(x @ fit)
        return _Model("logistic", "odds_ratio", fit, risk, risk * (1 - risk), risk * (1 - risk))
    if isinstance(settings, RiskRatio):
        return _of_risks(settings, sample, x)
    fit, ones = least_squares(sample.predictors, sample.outcomes).coefficients, np.ones(len(x))
    measure = "risk_difference" if sample.scale.type == "binary" else "mean_difference"
    return _Model("ancova" if settings.kind == "ancova" else "clustered_t", measure, fit, x @ fit, ones, ones)


def _of_risks(settings: RiskRatio, sample: Sample, x: Floats) -> _Model:
    try:
        fit = regression.log_binomial(sample.predictors, sample.outcomes).coefficients
    except NotEstimable as obstacle:
        if settings.fallback is None:
            raise
        fit = regression.modified_poisson(sample.predictors, sample.outcomes).coefficients
        risk = np.exp(x @ fit)
        remark = f"{obstacle} As the protocol provides, a modified Poisson model takes its place."
        return _Model("modified_poisson", "risk_ratio", fit, risk, risk, risk, [remark])
    risk = np.exp(x @ fit)
    return _Model("log_binomial", "risk_ratio", fit, risk, risk * (1 - risk), risk)
