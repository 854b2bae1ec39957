"""The outcome on each side, before any comparison. After multiple imputation, each figure is the mean over them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from trialwatch.analysis.comparative.cohort import SIDES
from trialwatch.analysis.comparative.sample import Sample, Scale
from trialwatch.analysis.comparative.wording import count_text, sides
from trialwatch.plots.survival import risk_times, survival_plot
from trialwatch.protocol.analyses.comparative.comparison import Comparison
from trialwatch.protocol.analyses.comparative.over_time import Mmrm, Survival
from trialwatch.reports.document import Block, Table
from trialwatch.reports.wording import shown
from trialwatch.stats.crossing import Floats
from trialwatch.stats.kaplan_meier import kaplan_meier
from trialwatch.stats.proportions import clopper_pearson

Outcomes = dict[str, dict[str, Any]]  # by side


def described(settings: Comparison, samples: Sequence[Sample]) -> tuple[Outcomes | None, list[Block]]:
    """A model of several visits describes each by itself."""
    if isinstance(settings, Mmrm):
        return None, []
    if isinstance(settings, Survival):
        return _survival(settings, samples[0])
    found = outcomes(samples, settings.confidence)
    return found, [_outcomes_table(settings, samples[0].scale, found, len(samples))]


def _survival(settings: Survival, sample: Sample) -> tuple[Outcomes, list[Block]]:
    def time(value: float | None) -> str:
        return "not reached" if value is None else f"{value:,.1f}"

    names, exits = sample.scale.protocol.names, (sample.series[it].tolist() for it in (sample.treated, ~sample.treated))
    curves = [kaplan_meier([(at, bool(event)) for at, event in it], settings.confidence) for it in exits]
    found = {
        side: {"n": len(it.exits), "events": it.events, "median": it.median, "median_interval": [*it.median_interval]}
        for side, it in zip(SIDES, curves, strict=True)
    }
    medians = [f"{time(it.median)} ({' to '.join(map(time, it.median_interval))})" for it in curves]
    rows = [
        ["Events", *(_share(it.events, len(it.exits)) for it in curves)],
        [f"Median, {settings.unit} ({100 * settings.confidence:g}% interval)", *medians],
    ]
    groups = list(zip(sides(settings, names), curves, strict=True))
    title = f"Outcome: {names.in_sentence.endpoint(settings.endpoint)}"
    table = Table(title, ["", *(f"{name} (n = {len(it.exits):,})" for name, it in groups)], rows)
    times = risk_times(max(it.end for it in curves))
    return found, [table, survival_plot(names.endpoint(settings.endpoint), settings.unit, groups, times)]


def outcomes(samples: Sequence[Sample], confidence: float) -> Outcomes:
    summaries = zip(*(sample.by_side for sample in samples), strict=True)
    return {
        side: _summary(np.array(it), samples[0].scale, confidence) for side, it in zip(SIDES, summaries, strict=True)
    }


def _outcomes_table(settings: Comparison, scale: Scale, found: Outcomes, imputations: int) -> Table:
    summaries = list(found.values())
    if scale.categories:
        rows = [
            [label, *(_share(it["counts"][i], it["n"]) for it in summaries)] for i, label in enumerate(scale.labels)
        ]
    elif scale.type == "binary":
        rows = [["Yes", *(_share(it["events"], it["n"]) for it in summaries)]]
        if summaries[0]["interval"]:
            limits = [" to ".join(f"{limit:.1%}" for limit in it["interval"]) for it in summaries]
            rows.append([f"Exact {100 * settings.confidence:g}% interval", *limits])
    else:
        rows = [
            ["Mean (SD)", *(f"{shown(it['mean'])} ({shown(it['sd'])})" for it in summaries)],
            ["Median (quartiles)", *(f"{shown(it['median'])} ({shown(it['quartiles'])})" for it in summaries)],
        ]
    groups = zip(sides(settings, scale.protocol.names), summaries, strict=True)
    note = f"Each figure is the mean over {imputations} imputations." if imputations > 1 else ""
    title = scale.protocol.names.in_sentence.endpoint(scale.name, unit=True)
    return Table(f"Outcome: {title}", ["", *(f"{name} (n = {it['n']:,})" for name, it in groups)], rows, note)


def _share(count: float, n: int) -> str:
    return f"{count_text(count)} ({count / n:.1%})"


def _summary(values: Floats, scale: Scale, confidence: float) -> dict[str, Any]:
    """`values` has a row for each imputation."""
    imputations, n = values.shape

    def count(of: int) -> float:
        total = int((values == of).sum())
        return total / imputations if imputations > 1 else total

    if scale.categories:
        return {"n": n, "levels": scale.categories, "counts": [count(it) for it in range(len(scale.categories))]}
    if scale.type == "binary":
        is_exact = imputations == 1 and not scale.protocol.clusters
        interval = list(clopper_pearson(int(count(1)), n, confidence)) if is_exact else None
        return {"n": n, "events": count(1), "rate": count(1) / n, "interval": interval}
    lower, median, upper = np.quantile(values, [0.25, 0.5, 0.75], axis=1).mean(axis=1).tolist()
    sd = float(values.std(axis=1, ddof=1).mean()) if n > 1 else None
    return {"n": n, "mean": float(values.mean()), "sd": sd, "median": median, "quartiles": [lower, upper]}
