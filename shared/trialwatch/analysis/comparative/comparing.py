"""The course of every comparison: choose who counts, fill what is missing, estimate, and say what was done."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from trialwatch.analysis.comparative.accounting import participants, participants_table
from trialwatch.analysis.comparative.clusters import between_clusters
from trialwatch.analysis.comparative.cohort import Cohort
from trialwatch.analysis.comparative.completing import Completion
from trialwatch.analysis.comparative.describing import described, outcomes
from trialwatch.analysis.comparative.finding import Estimator, Finding, attempt
from trialwatch.analysis.comparative.noninferiority import with_margin
from trialwatch.analysis.comparative.sample import Sample
from trialwatch.analysis.comparative.subgroups import Level, divisions, subgroup_blocks
from trialwatch.analysis.comparative.wording import METHODS, covariate, interval_text, p_value, sides
from trialwatch.analysis.data import Data
from trialwatch.analysis.results import Result
from trialwatch.plots.shift import shift_plot
from trialwatch.protocol.analyses.comparative.comparison import Comparison, EffectComparison, Regression
from trialwatch.protocol.analyses.comparative.kinds import Cmh, Shift
from trialwatch.protocol.analyses.comparative.over_time import Cox
from trialwatch.protocol.names import Names
from trialwatch.reports.document import Block, Facts, Table, Text
from trialwatch.reports.prose import reworded
from trialwatch.reports.wording import heading
from trialwatch.stats.fitting import NotEstimable


def compare(estimator: Estimator, settings: Comparison, data: Data) -> Result:
    def estimated(completion: Completion, samples: Sequence[Sample]) -> Result:
        method = partial(between_clusters, completion) if data.protocol.clusters else estimator
        found = attempt(method, settings, samples)
        result = _no_estimate(found) if isinstance(found, str) else _reported(found, settings, data.protocol.names)
        if not isinstance(settings, EffectComparison) or not settings.subgroups:
            return result
        divided, treated = list(divisions(estimator, settings, completion, samples)), samples[0].treated
        overall = Level("All", "All", int(treated.sum()), int((~treated).sum()), found)
        values = {"subgroups": {it.name: it.as_json(settings.confidence) for it in divided}}
        return Result(
            {**result.values, **values},
            [*result.blocks, *subgroup_blocks(settings, divided, overall, data.protocol.names)],
        )

    result, margin = _with_denominators(estimated, settings, data), settings.noninferiority
    return with_margin(result, margin, estimator, settings, data) if margin else result


def shift(settings: Shift, data: Data) -> Result:
    def drawn(completion: Completion, samples: Sequence[Sample]) -> Result:
        counts = [it["counts"] for it in outcomes(samples, settings.confidence).values()]
        groups = dict(zip(sides(settings, data.protocol.names), counts, strict=True))
        name = data.protocol.names.in_sentence.endpoint(settings.endpoint)
        return Result({}, [shift_plot(name, completion.scale.labels, groups)])

    return _with_denominators(drawn, settings, data)


def _with_denominators(
    analysis: Callable[[Completion, Sequence[Sample]], Result], settings: Comparison, data: Data
) -> Result:
    """They are given even when there is no estimate, as they often show why."""
    completion = Completion(Cohort.of(settings, data))
    counts = participants(completion)
    values: dict[str, Any] = settings.model_dump(include={"endpoint", "treated", "control", "set", "population"})
    tables: list[Block] = [participants_table(completion, counts)]
    try:
        samples = completion.samples()
    except NotEstimable as obstacle:
        result = _no_estimate(str(obstacle))
    else:
        result, (found, description) = analysis(completion, samples), described(settings, samples)
        values |= {"outcomes": found, "imputations": len(samples) if len(samples) > 1 else None}
        tables[:0] = description
    remarks = completion.cohort.remarks
    values |= {**result.values, "participants": counts, "remarks": remarks}
    blocks = [*result.blocks, *tables, *(Text(reworded(it, data.protocol)) for it in remarks)]
    return Result(values, blocks).warned(completion.cohort.warnings)


def _no_estimate(obstacle: str) -> Result:
    return Result({"not_estimable": obstacle}, [Text(f"No estimate. {obstacle}", stressed=True)])


def _reported(finding: Finding, settings: Comparison, names: Names) -> Result:
    blocks: list[Block] = [
        Facts([*_facts(finding, settings, names), *_adjustment(settings, names)]),
        *map(Text, finding.remarks),
        *finding.blocks,
    ]
    if finding.covariates:
        blocks.append(_covariates_table(finding, settings.confidence, names))
    if fallback := finding.fallback:
        notices = [Text(remark, stressed=True) for remark in fallback.remarks]
        blocks = [
            *notices,
            Facts(list(_facts(fallback, settings, names))),
            Text("The model that it replaces:"),
            *blocks,
        ]
    return Result(finding.as_json(settings.confidence), blocks).warned(finding.warnings)


def _facts(finding: Finding, settings: Comparison, names: Names) -> Iterator[tuple[str, str]]:
    treated, control = sides(settings, names.in_sentence)
    yield "Method", f"{METHODS[finding.method]}, {treated} against {control}"
    if effect := finding.effect:
        figures = interval_text(effect.measure, *effect.shown(settings.confidence))
        yield f"{heading(effect.measure)} ({100 * settings.confidence:g}% interval)", figures
        lean = effect.benefit * effect.estimate.value
        yield ("The estimate favours", "neither" if abs(lean) < 1e-9 else treated if lean > 0 else control)
        if effect.estimate.missing_information is not None:
            yield "Information lost to missing values", f"{effect.estimate.missing_information:.1%}"
    if finding.statistic is not None and finding.method != "fisher":
        name, df = ("z", "") if finding.df > 10_000 else ("t", f" on {finding.df:,.1f} df")
        yield f"{name} (positive if {treated} does better)", f"{finding.statistic:.3f}{df}"
    yield "p", p_value(finding.p)


def _covariates_table(finding: Finding, confidence: float, names: Names) -> Table:
    measure = heading(next(iter(finding.covariates.values())).measure)
    rows = [
        [covariate(name, names), interval_text(it.measure, *it.shown(confidence)), p_value(it.estimate.p)]
        for name, it in finding.covariates.items()
    ]
    note = "These are associations, not randomised comparisons. A number's effect is for each unit."
    return Table("Covariates", ["Term", f"{measure} ({100 * confidence:g}% interval)", "p"], rows, note)


def _adjustment(settings: Comparison, names: Names) -> Iterator[tuple[str, str]]:
    if isinstance(settings, Regression):
        yield "Adjusted for", ", ".join(map(names.in_sentence.field, settings.adjust_for)) or "nothing"
    if isinstance(settings, Cmh | Cox) and settings.strata:
        yield "Stratified by", ", ".join(map(names.in_sentence.field, settings.strata))
