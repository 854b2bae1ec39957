"""A decision's counts, results and thresholds, laid out for a doctor to read."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from trialwatch.conduct.outputs import Decision
from trialwatch.console.pages.overview.terms import Fact, effect, results, thresholds
from trialwatch.operations.overview.decisions import Dossier
from trialwatch.plots.doses import dose_name
from trialwatch.protocol.model import Protocol
from trialwatch.reports.wording import shown
from trialwatch.rules.judgement import Table
from trialwatch.rules.looks import CONTROL, TREATED
from trialwatch.rules.wording import percent

_DASH = shown(None)


@dataclass(frozen=True, slots=True)
class Evidence:
    tables: list[Table]
    results: list[Fact]
    thresholds: list[Fact]


def of(dossier: Dossier) -> Evidence:
    decision, protocol = dossier.decision, dossier.protocol
    tables = _TABLES[decision.kind](protocol, protocol.rules[decision.rule], decision)
    return Evidence(list(tables), results(decision), thresholds(decision))


def _rates(protocol: Protocol, settings: Any, decision: Decision) -> Iterator[Table]:
    groups = (group for group in (TREATED, CONTROL, "higher", "lower") if group in decision.inputs)
    yield _rate_table(settings, {getattr(settings, group) or "All": decision.inputs[group] for group in groups})


def _rate_table(settings: Any, arms: Mapping[str, Mapping[str, int]]) -> Table:
    rows = [[arm, it["n"], it["events"], _share(it["events"], it["n"])] for arm, it in arms.items()]
    return Table(_title(settings), ["Arm", "Counted", f"With {settings.endpoint}", "Rate"], rows)


def _sequential(protocol: Protocol, settings: Any, decision: Decision) -> Iterator[Table]:
    if decision.inputs:  # a look for safety only has none
        arms = {settings.treated: decision.inputs[TREATED], settings.control: decision.inputs[CONTROL]}
        if "events" in decision.inputs[TREATED]:
            yield _rate_table(settings, arms)
        elif levels := protocol.endpoints[settings.endpoint].levels:
            yield _level_table(
                _title(settings), settings.endpoint, levels, {arm: it["counts"] for arm, it in arms.items()}
            )
        else:
            rows = [[arm, it["n"], it["mean"], it["sd"]] for arm, it in arms.items()]
            yield Table(_title(settings), ["Arm", "Counted", "Mean", "Standard deviation"], rows)
    if analyses := decision.values.get("analyses"):
        rows = [
            [it["name"], _arm(it[TREATED]), _arm(it[CONTROL]), effect(it["effect"]) or it["not_evaluable"], _p(it["p"])]
            for it in analyses
        ]
        yield Table("Attached analyses", ["Analysis", settings.treated, settings.control, "Effect", "p"], rows)


def _enrichment(protocol: Protocol, settings: Any, decision: Decision) -> Iterator[Table]:
    counts, tested, z = decision.inputs["counts"], decision.values["population"], decision.values["z_by_population"]
    arms = {settings.treated: counts[tested][TREATED], settings.control: counts[tested][CONTROL]}
    yield _level_table(f"The counts in {tested}, best first", settings.endpoint, decision.inputs["levels"], arms)
    rows = [
        [
            f"{name} (tested)" if name == tested else name,
            sum(counts[name][TREATED]),
            sum(counts[name][CONTROL]),
            z[name],
        ]
        for name in ("all", *settings.subgroups)
    ]
    yield Table("Each population", ["Population", settings.treated, settings.control, "z"], rows)


def _normal(protocol: Protocol, settings: Any, decision: Decision) -> Iterator[Table]:
    header = [
        "Arm",
        "Counted",
        f"Mean {settings.endpoint}",
        *([f"With {settings.adjust_for}"] if settings.adjust_for else []),
    ]
    arms = ((settings.treated, decision.inputs[TREATED]), (settings.control, decision.inputs[CONTROL]))
    yield Table(_title(settings), header, [[arm, it["n"], it["mean"], it["events"]][: len(header)] for arm, it in arms])


def _condition(protocol: Protocol, settings: Any, decision: Decision) -> Iterator[Table]:
    rows = [[settings.whom, decision.inputs["count"], decision.thresholds["at_least"]]]
    if "enrolled" in decision.inputs:
        rows.append(["Participants enrolled", decision.inputs["enrolled"], decision.thresholds["min_participants"]])
    yield Table("The counts", ["Who", "Count", "Threshold"], rows)


def _doses(protocol: Protocol, settings: Any, decision: Decision) -> Iterator[Table]:
    inputs, values = decision.inputs, decision.values
    columns: dict[str, Sequence[str]] = {}
    if doses := inputs.get("doses"):
        columns[f"With {settings.toxicity}"] = [_of(it["toxicities"], it["toxicity_n"]) for it in doses]
        columns[f"With {settings.efficacy}"] = [_of(it["responses"], it["efficacy_n"]) for it in doses]
    for key in ("toxicity", "efficacy"):
        if key in inputs:
            columns[f"With {getattr(settings, key)}"] = [_of(it["events"], it["n"]) for it in inputs[key]]
    judged = len(doses or inputs["toxicity"])
    columns["Standing"] = [_standing_of(level, values) for level in range(1, judged + 1)]
    for key, label in (("desirability", "Desirability"), ("p_best", "Chance of being best")):
        if key in values:
            columns[label] = [f"{it:.3f}" if it else _DASH for it in values[key]]
    rows = [[dose_name(protocol, level), *cells] for level, cells in enumerate(zip(*columns.values(), strict=True), 1)]
    yield Table("The counts at each dose", ["Dose", *columns], rows)


def _standing_of(level: int, values: Mapping[str, Any]) -> str:
    if level not in values["admissible"]:
        too_toxic = values.get("eliminated") or values["too_toxic_from"]
        return "Too toxic" if too_toxic and level >= too_toxic else "Futile"
    roles = {"next_dose": "Advised", "mtd": "MTD", "obd": "OBD"}
    said = [label for key, label in roles.items() if values.get(key) == level]
    return ", ".join(said) or ("Open" if level in values.get("open_doses", ()) else "Admissible")


def _level_table(title: str, endpoint: str, levels: Sequence[object], arms: Mapping[str, Sequence[int]]) -> Table:
    rows: list[list[object]] = [
        [level, *(f"{counts[place]:,} ({_share(counts[place], sum(counts))})" for counts in arms.values())]
        for place, level in enumerate(levels)
    ]
    return Table(title, [endpoint, *arms], [*rows, ["Counted", *map(sum, arms.values())]])


def _title(settings: Any) -> str:
    return f"The counts in {settings.population}" if settings.population else "The counts"


def _share(events: float, n: float) -> str:
    return percent(round(events / n, 3)) if n else _DASH


def _of(events: float, n: float) -> str:
    """`n` is fractional where pending outcomes count by their follow-up."""
    return f"{events:g} of {n:.4g}" if n else _DASH


def _arm(summary: Mapping[str, Any]) -> str:
    if "events" in summary:
        return f"{summary['events']:,} of {summary['n']:,}"
    return f"mean {shown(summary['mean'])} in {summary['n']:,}" if "mean" in summary else f"{summary['n']:,} counted"


def _p(p: float | None) -> str:
    return _DASH if p is None else "< 0.0001" if p < 0.0001 else f"{p:.2g}"


_TABLES: dict[str, Callable[[Protocol, Any, Decision], Iterator[Table]]] = {
    "boin": _doses,
    "boin12": _doses,
    "bayes_safety": _rates,
    "rate_gap": _rates,
    "group_sequential": _sequential,
    "enrichment": _enrichment,
    "bayes_normal": _normal,
    "count": _condition,
    "enrolment_target": _condition,
}
