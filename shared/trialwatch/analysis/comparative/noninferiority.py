"""A comparison held against a margin, both as randomised and per protocol."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import isfinite
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from trialwatch.analysis.comparative.accounting import SETS
from trialwatch.analysis.comparative.clusters import between_clusters
from trialwatch.analysis.comparative.cohort import Cohort
from trialwatch.analysis.comparative.completing import Completion
from trialwatch.analysis.comparative.finding import Effect, Estimator, attempt, pooled
from trialwatch.analysis.comparative.sample import Sample
from trialwatch.analysis.comparative.wording import interval_text, p_value, sides
from trialwatch.analysis.data import Data
from trialwatch.analysis.results import Result
from trialwatch.protocol.analyses.comparative.comparison import Comparison
from trialwatch.protocol.analyses.comparative.kinds import ChiSquared, Cmh
from trialwatch.protocol.margins import Margin, more_is_worse
from trialwatch.protocol.model import AnalysisSet, Protocol
from trialwatch.reports.document import Table, Text
from trialwatch.reports.wording import heading
from trialwatch.stats.contrast import NotTestable
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.margins import Profile, TwoRates, Wald
from trialwatch.stats.pooling import Estimate


@dataclass(frozen=True, slots=True)
class MarginTest:
    """Of one analysis set. A positive z favours the treated."""

    n: int
    effect: Effect
    z: float
    superiority_z: float
    needed: float
    treatment_assumed: int

    @property
    def noninferior(self) -> bool:
        return self.z >= self.needed

    @property
    def superior(self) -> bool:
        return self.superiority_z >= self.needed

    @property
    def finding(self) -> str:
        if self.superior:
            return "Non-inferior and superior"
        return "Non-inferior" if self.noninferior else "Non-inferiority not shown"

    def as_json(self, confidence: float) -> dict[str, Any]:
        value, *interval = self.effect.shown(confidence)
        effect = {"measure": self.effect.measure, "estimate": value, "interval": interval}
        test = {"z": self.z, "p": float(ndtr(-self.z)), "noninferior": self.noninferior, "superior": self.superior}
        return {"n": self.n, "effect": effect, **test}


def with_margin(result: Result, margin: Margin, estimator: Estimator, settings: Comparison, data: Data) -> Result:
    """The analysis's own set gives the finding. Missed treatment makes arms look alike, hence the others."""
    sets: dict[AnalysisSet, None] = {settings.set: None, "itt": None, "per_protocol": None}
    tests = {it: _test(margin, estimator, settings.model_copy(update={"set": it}), data) for it in sets}
    own = tests[settings.set]
    names, endpoint = data.protocol.names.in_sentence, settings.margin_scale(data.protocol)
    said = margin.in_words(endpoint, settings.margin_subject(names), *sides(settings, names))
    findings = [it.noninferior for it in tests.values() if isinstance(it, MarginTest)]
    values = {
        "margin": margin.written,
        "noninferior": own.noninferior if isinstance(own, MarginTest) else None,
        "sets_agree": False if len({*findings}) > 1 else True if len(findings) == len(tests) else None,
    }
    warnings = ["The analysis sets disagree on non-inferiority."] if values["sets_agree"] is False else []
    found: dict[str, Any] = {}
    for name, it in tests.items():
        found[name] = {"not_estimable": it} if isinstance(it, str) else it.as_json(settings.confidence)
        if isinstance(it, str):
            warnings.append(f"{SETS[name]}: the margin cannot be tested. {it}")
        elif it.treatment_assumed:
            warnings.append(
                f"{SETS[name]}: the treatment received is not recorded for {it.treatment_assumed:,}, who are taken to "
                "have had what was assigned. So this set may not be the check that non-inferiority needs."
            )
    table = _table(tests, margin.measure(endpoint), settings.confidence, _source_of_interval(settings, data))
    blocks = [Text(said), *([table] if table.rows else []), *result.blocks]
    return Result({**result.values, "noninferiority": values | found}, blocks, result.files).warned(warnings)


def _is_scored(settings: Comparison, protocol: Protocol) -> bool:
    return isinstance(settings, ChiSquared | Cmh) and not protocol.clusters


def _source_of_interval(settings: Comparison, data: Data) -> str:
    if not _is_scored(settings, data.protocol):
        return ""
    return (
        " These intervals come from the score test of the margin, and are the ones to hold against it. The interval "
        "below comes from another method, so it may differ a little."
    )


def _table(tests: dict[AnalysisSet, MarginTest | str], measure: str, confidence: float, remark: str) -> Table:
    rows = [
        [
            SETS[name],
            f"{it.n:,}",
            interval_text(measure, *it.effect.shown(confidence)),
            p_value(ndtr(-it.z)),
            it.finding,
        ]
        for name, it in tests.items()
        if isinstance(it, MarginTest)
    ]
    header = ["Set", "Analysed", f"{heading(measure)} ({100 * confidence:g}% interval)", "One-sided p", "Finding"]
    note = f"The margin is tested at {(1 - confidence) / 2:.4g}, one-sided, with no allowance for interim analyses."
    return Table("Non-inferiority", header, rows, note + remark)


def _test(margin: Margin, estimator: Estimator, settings: Comparison, data: Data) -> MarginTest | str:
    """Or the sentence that says why there is none."""
    completion, endpoint = Completion(Cohort.of(settings, data)), settings.margin_scale(data.protocol)
    try:
        samples = completion.samples()
        method = partial(between_clusters, completion) if data.protocol.clusters else estimator
        profile = _profile(margin, method, settings, samples)
    except NotEstimable as obstacle:
        return str(obstacle)
    except NotTestable as obstacle:
        return f"This cannot be evaluated, because {obstacle}."
    benefit, needed = -1 if more_is_worse(endpoint) else 1, float(ndtri((1 + settings.confidence) / 2))
    limits = profile.effect_at(needed), profile.effect_at(-needed)
    effect = Effect(margin.measure(endpoint), Estimate(profile.effect_at(0), 0), benefit, limits)
    z, superiority_z = (benefit * profile.z(null) for null in (margin.null(endpoint), 0))
    assumed = completion.cohort.counts["treatment_assumed"].total()
    return MarginTest(len(samples[0].treated), effect, z, superiority_z, needed, assumed)


def _profile(margin: Margin, estimator: Estimator, settings: Comparison, samples: Sequence[Sample]) -> Profile:
    if _is_scored(settings, samples[0].scale.protocol):
        each = [_two_rates(it, margin, stratified=isinstance(settings, Cmh)) for it in samples]
        if len(each) == 1:
            return each[0]
        # Rubin's rules need a standard error, for which half of the score interval at z = 1 stands in.
        estimates = [(it.effect_at(0), (it.effect_at(-1) - it.effect_at(1)) / 2) for it in each]
        if not all(isfinite(value + se) for value, se in estimates):
            raise NotEstimable("In some imputations an arm has no event, so their ratios cannot be pooled.")
        estimate = pooled(estimates, samples[0].residual_df(2))
    elif isinstance(found := attempt(estimator, settings, samples), str):
        raise NotEstimable(found)
    else:
        assert found.effect
        estimate = found.effect.estimate
    return Wald(estimate.value, estimate.se, estimate.df)


def _two_rates(sample: Sample, margin: Margin, *, stratified: bool) -> TwoRates:
    tables = (sample.among(sample.strata == it).two_by_two for it in np.unique(sample.strata))
    return TwoRates.of(tables, ratio=margin.ratio is not None, stratified=stratified)
