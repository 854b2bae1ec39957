"""An economic analysis's tables, each with its values. After multiple imputation, a mean is over the imputations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from trialwatch.analysis.comparative.cohort import SIDES
from trialwatch.analysis.comparative.finding import Effect
from trialwatch.analysis.comparative.wording import p_value, sides
from trialwatch.analysis.economics import wording
from trialwatch.analysis.economics.completing import BASELINE, Completed, Visit, VisitCompletion
from trialwatch.analysis.economics.weighing import Difference
from trialwatch.analysis.economics.wording import money
from trialwatch.analysis.results import Result
from trialwatch.protocol.analyses.economics import CostItem, Costs
from trialwatch.protocol.text import capital
from trialwatch.reports.document import Table
from trialwatch.reports.wording import heading
from trialwatch.stats.crossing import Floats
from trialwatch.stats.imputation import Mask


def differences(completion: VisitCompletion, found: Mapping[str, Difference]) -> Result:
    settings, names = completion.settings, completion.cohort.protocol.names
    values: dict[str, Any] = {}
    rows, notes = [], []
    for key, (estimate, _, samples) in found.items():
        part = settings.valued if key == "qalys" else settings.costed
        assert part
        label, figure = (f"Cost ({part.currency})", money) if isinstance(part, Costs) else ("QALYs", wording.qalys)
        outcomes, rate, terms = np.array([it.reported for it in samples]), settings.rate_of(part), samples[0].covariates
        summaries = {
            side: {"mean": float(outcomes[:, on].mean()), "sd": float(outcomes[:, on].std(axis=1, ddof=1).mean())}
            for side, on in _analysed_by_side(completion).items()
        }
        effect = Effect("mean_difference", estimate, 1).as_json(settings.confidence)
        values[key] = {**summaries, "effect": effect, "df": estimate.df, "p": estimate.p}
        values[key] |= {"adjusted_for": list(terms), "discount": rate}
        rows.append(
            [
                label,
                *(f"{figure(it['mean'])} ({figure(it['sd'])})" for it in summaries.values()),
                "{} ({} to {})".format(*map(figure, (estimate.value, *effect["interval"]))),
                p_value(estimate.p),
            ]
        )
        adjusted = ", ".join(it if it == BASELINE else names.in_sentence.field(it) for it in terms)
        discounted = f"discounted by {100 * rate:g}% a year after the first" if rate else "not discounted"
        notes.append(
            f"{'QALYs' if key == 'qalys' else 'Costs'} are {discounted}, and their difference is "
            f"{f'adjusted for {adjusted}' if adjusted else 'not adjusted'}."
        )
        if terms:
            # Least squares puts each arm's mean, at everyone's mean covariates, this far from the mean of all.
            on_treated, middle = _analysed_by_side(completion)["treated"].mean(), float(outcomes.mean())
            means = (middle + (1 - on_treated) * estimate.value, middle - on_treated * estimate.value)
            values[key]["adjusted_means"] = dict(zip(SIDES, map(float, means), strict=True))
            rows.append([f"{label}, adjusted", *map(figure, means), "", ""])
        if estimate.missing_information is not None:
            notes.append(f"Missing values lose {estimate.missing_information:.1%} of its information.")
    title = f"Mean (SD) for each participant, up to {settings.unit.removesuffix('s')} {settings.at[-1]:g}"
    header = ["", *sides(settings, names), f"Difference ({100 * settings.confidence:g}% interval)", "p"]
    return Result(values, [Table(title, header, rows, " ".join(notes))])


def utilities(completion: VisitCompletion, completed: Sequence[Completed]) -> Result:
    visits = [it for it in completion.visits if it.series is completion.settings.valued]
    means = [_means(completion, [it.utilities[:, place] for it in completed]) for place in range(len(visits))]
    rows = [
        [capital(completion.when(visit)), *(f"{it:z.3f}" for it in mean.values())]
        for visit, mean in zip(visits, means, strict=True)
    ]
    table = Table("Mean utility", ["Visit", *_names(completion)], rows, "Of those analysed, with 0 for the dead.")
    return Result({"utilities": [{"at": it.time} | mean for it, mean in zip(visits, means, strict=True)]}, [table])


def items(completion: VisitCompletion, costs: Costs, completed: Sequence[Completed]) -> Result:
    settings, found, rows = completion.settings, {}, []

    def row(label: str, cost: Mapping[str, float], used: Mapping[str, float] | None = None) -> list[str]:
        cells = [money(cost[side]) + (f" ({used[side]:,.2f} used)" if used else "") for side in SIDES]
        return [label, *cells, money(cost["treated"] - cost["control"])]

    fixed = dict(zip(SIDES, (costs.by_arm.get(it, 0) for it in (settings.treated, settings.control)), strict=True))
    rows += [row("Fixed cost of the arm", fixed)] if costs.by_arm else []
    for name, item in costs.items.items():
        cost = _means(completion, [it.costs[name] for it in completed])
        used = None if item.price is None else _means(completion, [it.used[name] for it in completed])
        found[name] = {"cost": cost, "price": item.price, "used": used}
        price = "" if item.price is None else f", at {item.price:,.2f} each".replace(".00", "")
        rows.append(row(_label(name, item) + price, cost, used))
    rows.append(row("Total", _means(completion, [it.outcomes["cost"].reported for it in completed])))
    header = ["Item", *_names(completion), "Difference"]
    table = Table(f"Mean cost by item, in {costs.currency}", header, rows, "These differences are not adjusted.")
    return Result({"currency": costs.currency, "fixed_cost": fixed, "items": found}, [table])


def missing_values(completion: VisitCompletion) -> Result:
    settings, treated = completion.settings, completion.cohort.treated
    costs = settings.costed.items if settings.costed else {}

    def counted(chosen: Mask) -> dict[str, int]:
        return {"treated": int(chosen[treated].sum()), "control": int(chosen[~treated].sum())}

    def subject(visit: Visit) -> str:
        return next((_label(name, it) for name, it in costs.items() if it is visit.series), "Utility")

    visits = [it for it in completion.visits if it.time or (settings.valued and settings.valued.baseline)]
    gaps, deaths = [counted(it.observed.gaps & it.owed) for it in visits], counted(completion.died)
    labels = [f"{subject(it)} missing at {completion.when(it)}" for it in visits]
    rows = [
        [label, *(f"{n:,}" for n in counts.values())]
        for label, counts in zip(["Died by the last visit", *labels], [deaths, *gaps], strict=True)
    ]
    note = "Before any imputation, and leaving out those who are awaited. Nothing is missing after a death."
    missing = [{"endpoint": it.endpoint, "at": it.time} | n for it, n in zip(visits, gaps, strict=True)]
    table = Table("Deaths and missing values", ["", *_names(completion)], rows, note)
    return Result({"deaths": deaths, "missing": missing}, [table])


def _label(name: str, item: CostItem) -> str:
    return capital(item.label) if item.label else heading(name)


def _names(completion: VisitCompletion) -> tuple[str, str]:
    return sides(completion.settings, completion.cohort.protocol.names)


def _analysed_by_side(completion: VisitCompletion) -> dict[str, Mask]:
    treated = completion.cohort.treated[completion.analysed]
    return {"treated": treated, "control": ~treated}


def _means(completion: VisitCompletion, values: Sequence[Floats]) -> dict[str, float]:
    return {side: float(np.array(values)[:, on].mean()) for side, on in _analysed_by_side(completion).items()}
