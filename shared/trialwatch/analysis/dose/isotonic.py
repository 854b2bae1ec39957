"""The maximum tolerated dose, with the isotonic estimates that choose it and their HPD intervals."""

from typing import Any

from scipy.optimize import isotonic_regression

from trialwatch.analysis.data import Data
from trialwatch.analysis.dose.selection import Selected, select
from trialwatch.analysis.dose.wording import NOTHING, interval, name_of, share, with_span
from trialwatch.analysis.groups import group_names
from trialwatch.analysis.results import Result
from trialwatch.designs.boin.settings import BoinSettings
from trialwatch.designs.boin12.settings import Boin12Settings
from trialwatch.plots.by_dose import Estimate, estimates_plot
from trialwatch.protocol.analyses.dose import IsotonicToxicity
from trialwatch.reports.document import Table
from trialwatch.stats.beta import UNIFORM, Beta
from trialwatch.stats.boin import Rate
from trialwatch.stats.posteriors import in_rising_order, precision, shortest_interval


def isotonic_toxicity(settings: IsotonicToxicity, data: Data) -> Result:
    selected = select(data)
    rule, rates = selected.rule, _rates(selected)
    assert isinstance(rule, BoinSettings | Boin12Settings)
    target = rule.target if isinstance(rule, BoinSettings) else rule.toxicity_limit
    prior = Beta(*rule.expansion.toxicity_prior) if isinstance(rule, BoinSettings) and rule.expansion else UNIFORM
    posteriors = {dose: prior.after(rate.events, rate.n) for dose, rate in rates.items()}
    safe = [dose for dose in rates if not selected.too_toxic(dose)]
    fitted = dict(zip(safe, _fitted([rates[dose] for dose in safe], rule.kind), strict=True))
    ordered = in_rising_order([posteriors[dose] for dose in safe], settings.level, settings.seed)
    doses: list[dict[str, Any]] = [
        {
            "dose": dose,
            "events": rate.events,
            "n": rate.n,
            "eliminated": dose not in safe,
            "isotonic": fitted.get(dose),
            "in_order": ordered[safe.index(dose)]._asdict() if dose in safe else None,
            "alone": {
                "mean": posteriors[dose].mean,
                "hpd": shortest_interval(posteriors[dose].quantile, settings.level),
            },
        }
        for dose, rate in rates.items()
    ]
    labels, toxicity = group_names(data.protocol), name_of(rule.toxicity, data.protocol)
    plot = estimates_plot(
        f"Isotonic estimates, with {interval(settings.level, 'HPD')}s",
        toxicity,
        [
            Estimate(
                labels[it["dose"]], it["isotonic"], it["in_order"] and it["in_order"]["hpd"], it["events"] / it["n"]
            )
            for it in doses
        ],
        target=target,
    )
    return Result(
        {"mtd": selected.choice("mtd"), "final": selected.final, "target": target, "doses": doses},
        [
            *selected.conclusion("mtd", "maximum tolerated dose", labels),
            _table(f"{toxicity}, against a target of {share(target)}", doses, labels, prior, settings.level),
            plot,
        ],
    )


def _rates(selected: Selected) -> dict[int, Rate]:
    if selected.rule.kind == "boin":
        rates = [Rate(**it) for it in selected.inputs["toxicity"]]
    else:
        rates = [Rate(it["toxicities"], round(it["toxicity_n"])) for it in selected.inputs["doses"]]
    return {dose: rate for dose, rate in enumerate(rates, 1) if rate.n}


def _fitted(rates: list[Rate], kind: str) -> list[float]:
    """Each design's own fit: BOIN shrinks the rates slightly and weighs them by precision, BOIN12 by size."""
    if not rates:
        return []
    if kind == "boin":
        posteriors = [Beta(0.05, 0.05).after(rate.events, rate.n) for rate in rates]
        means, weights = [it.mean for it in posteriors], [precision(it) for it in posteriors]
    else:
        means, weights = [rate.events / rate.n for rate in rates], [rate.n for rate in rates]
    return [float(rate) for rate in isotonic_regression(means, weights=weights).x]


def _table(title: str, doses: list[dict[str, Any]], labels: dict[str | int, str], prior: Beta, level: float) -> Table:
    rows = [
        [
            labels[it["dose"]],
            f"{it['events']} of {it['n']}",
            "eliminated" if it["eliminated"] else share(it["isotonic"]),
            *(with_span(it[key]["mean"], it[key]["hpd"]) if it[key] else NOTHING for key in ("in_order", "alone")),
        ]
        for it in doses
    ]
    note = (
        f"The isotonic estimate is the rule's own. A posterior is given as its mean and {interval(level, 'HPD')}, from "
        f"a Beta({prior.a:g}, {prior.b:g}) prior: first with rates that cannot fall as the dose rises, then for each "
        "dose alone. The rule's estimate does not use that prior, so with few events it can lie outside an interval."
    )
    return Table(title, ["Dose", "Events", "Isotonic estimate", "Posterior, in order", "Posterior, alone"], rows, note)
