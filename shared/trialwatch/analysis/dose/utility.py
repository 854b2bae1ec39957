"""The optimal biological dose, with each dose's posterior mean utility and its probability of being best."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from trialwatch.analysis.data import Data
from trialwatch.analysis.dose.counting import nothing_reported
from trialwatch.analysis.dose.selection import Selected, select
from trialwatch.analysis.dose.wording import NOTHING, figure, interval, with_span
from trialwatch.analysis.groups import group_names
from trialwatch.analysis.results import Result
from trialwatch.designs.boin.settings import BoinSettings, ExpansionSettings
from trialwatch.plots.by_dose import Estimate, estimates_plot
from trialwatch.protocol.analyses.dose import DoseUtility
from trialwatch.reports.document import Table, Text
from trialwatch.stats.beta import Beta
from trialwatch.stats.boin import Rate
from trialwatch.stats.boin12 import Evidence
from trialwatch.stats.posteriors import chances_of_being_highest, shortest_interval
from trialwatch.stats.utility import Utility, chances_of_being_best


@dataclass(frozen=True, slots=True)
class _Worth:
    """A design's utility, at the doses that have data."""

    counts: Mapping[int, tuple[Rate, Rate]]  # toxicity, then efficacy
    posteriors: Mapping[int, Beta | Utility]
    compare: Callable[[Sequence[Any]], list[float]]
    scale: float
    meaning: str

    def chances_among(self, doses: Sequence[int]) -> dict[int, float]:
        return dict(zip(doses, self.compare([self.posteriors[dose] for dose in doses]), strict=True))


def dose_utility(settings: DoseUtility, data: Data) -> Result:
    selected, labels = select(data), group_names(data.protocol)
    plan = selected.rule.expansion if isinstance(selected.rule, BoinSettings) else None
    worth = _of_expansion(plan, selected) if plan else _of_boin12(selected)
    if not any(efficacy.n for _, efficacy in worth.counts.values()):
        raise nothing_reported(selected.rule.efficacy or "efficacy")
    still_open = selected.values.get("open_doses", selected.values["admissible"])
    among_open = worth.chances_among([dose for dose in worth.counts if dose in still_open])
    among_all = worth.chances_among(list(worth.counts))
    doses: list[dict[str, Any]] = [
        {
            "dose": dose,
            "toxicity": {"events": toxicity.events, "n": toxicity.n},
            "efficacy": {"events": efficacy.events, "n": efficacy.n},
            "standing": "open" if dose in still_open else _why_closed(dose, selected),
            "utility": worth.scale * worth.posteriors[dose].mean,
            "hpd": [worth.scale * it for it in shortest_interval(worth.posteriors[dose].quantile, settings.level)],
            "p_best": among_open.get(dose),
            "p_best_of_all": among_all[dose],
        }
        for dose, (toxicity, efficacy) in worth.counts.items()
    ]
    conclusion = selected.conclusion("obd", "optimal biological dose", labels)
    if plan and "open_doses" not in selected.values:
        conclusion.append(Text("It is chosen from the doses of the expansion, and none has begun."))
    estimates = [Estimate(labels[it["dose"]], it["utility"], it["hpd"]) for it in doses]
    title = f"Posterior mean utility, with {interval(settings.level, 'HPD')}s"
    return Result(
        {"obd": selected.choice("obd"), "mtd": selected.choice("mtd"), "final": selected.final, "doses": doses},
        [
            *conclusion,
            _table(doses, labels, worth.meaning, settings.level),
            estimates_plot(title, "Utility", estimates, rates=False),
        ],
    )


def _of_expansion(plan: ExpansionSettings, selected: Selected) -> _Worth:
    pairs = enumerate(zip(selected.inputs["toxicity"], selected.inputs["efficacy"], strict=True), 1)
    counts = {dose: (Rate(**harm), Rate(**benefit)) for dose, (harm, benefit) in pairs if harm["n"] or benefit["n"]}
    meaning = f"Utility is the response rate less {plan.toxicity_weight:g} times the toxicity rate."
    return _Worth(counts, {dose: plan.utility(*it) for dose, it in counts.items()}, chances_of_being_best, 1, meaning)


def _of_boin12(selected: Selected) -> _Worth:
    evidence = (Evidence(**it) for it in selected.inputs["doses"])
    tried = {dose: it for dose, it in enumerate(evidence, 1) if it.tried}
    counts = {dose: (Rate(it.toxicities, round(it.toxicity_n)), Rate(it.responses, it.n)) for dose, it in tried.items()}
    meaning = "Utility runs from 0 to 100, by the rule's worth of each joint outcome."
    return _Worth(counts, {dose: it.utility for dose, it in tried.items()}, chances_of_being_highest, 100, meaning)


def _why_closed(dose: int, selected: Selected) -> str:
    if selected.too_toxic(dose):
        return "too toxic"
    return "not expanded" if dose in selected.values["admissible"] else "futile"


def _table(doses: list[dict[str, Any]], labels: dict[str | int, str], meaning: str, level: float) -> Table:
    rows = [
        [
            labels[it["dose"]],
            *(f"{it[key]['events']} of {it[key]['n']}" for key in ("toxicity", "efficacy")),
            with_span(it["utility"], it["hpd"], figure),
            it["standing"],
            *(NOTHING if it[key] is None else f"{it[key]:.3f}" for key in ("p_best", "p_best_of_all")),
        ]
        for it in doses
    ]
    header = ["Dose", "Toxicity", "Efficacy", f"Mean utility ({interval(level, 'HPD')})", "Standing"]
    note = f"{meaning} The optimal dose is the open one, at or below the MTD, with the highest mean utility."
    return Table("Utility at each dose", [*header, "Pr(best of the open)", "Pr(best of all)"], rows, note)
