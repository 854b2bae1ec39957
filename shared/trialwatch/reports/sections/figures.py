"""The numbers that a decision recorded, set out as tables whatever its kind of rule."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from trialwatch.conduct.outputs import Decision
from trialwatch.protocol.model import Protocol
from trialwatch.reports.document import Block, Facts, Table
from trialwatch.reports.wording import heading, shown, words

_LABELS = {
    "n": "n",
    "z": "z",
    "p": "p",
    "p_best": "Pr(best)",
    "p_better": "Pr(treated is better)",
    "p_limit": "Pr(rate above the limit)",
    "p_excess": "Pr(excess above the margin)",
    "z_by_population": "z in each population",
    "counts": "Counts by level",
    "efficacy_n": "Assessed for efficacy",
    "toxicity_n": "Assessed for toxicity",
    "z_futility": "z for futility",
    "next_dose": "Dose advised",
}
_SIDES = ("treated", "control", "higher", "lower")
_BY_DOSE = ("doses", "toxicity", "efficacy", "desirability", "p_best", "posteriors")


def figures(decision: Decision, protocol: Protocol) -> Iterator[Block]:
    settings = protocol.rules[decision.rule]
    arms = {side: arm for side in _SIDES if (arm := getattr(settings, side, None))}
    recorded, labels = decision.inputs | decision.values, _LABELS | {name: name for name in protocol.populations} | arms
    analyses = recorded.pop("analyses", None)
    by_dose = {key: recorded.pop(key) for key in _BY_DOSE if protocol.doses and isinstance(recorded.get(key), list)}
    if any(by_dose.values()):
        yield _dose_table(by_dose, protocol)
    if analyses:
        yield _analysis_table(analyses, labels)
    limits = {key: value for key, value in decision.thresholds.items() if value is not None}
    facts = [*_flattened(recorded, labels), *([("Thresholds", _cell(limits))] if limits else [])]
    if facts:
        yield Facts(facts)


def _dose_table(series: Mapping[str, Sequence[Any]], protocol: Protocol) -> Table:
    doses: dict[int, dict[str, str]] = {}
    for key, items in series.items():
        for level, item in enumerate(items, 1):
            if key == "posteriors":
                estimates = {f"{heading(name)}, posterior": _cell(it) for name, it in item.items() if name != "dose"}
                doses.setdefault(item["dose"], {}).update(estimates)
            else:
                doses.setdefault(level, {}).update(_flattened(item if key == "doses" else {key: item}, _LABELS))
    header = list(dict.fromkeys(label for cells in doses.values() for label in cells))
    rows = [
        [f"{level}: {protocol.doses[level - 1]}", *(cells.get(label, shown(None)) for label in header)]
        for level, cells in sorted(doses.items())
    ]
    note = "A posterior is given as its mean and 95% interval." if series.get("posteriors") else ""
    return Table("At each dose", ["Dose", *header], rows, note)


def _analysis_table(analyses: Sequence[Mapping[str, Any]], labels: Mapping[str, str]) -> Table:
    rows = [
        [
            it["name"],
            f"{it['endpoint']} in {it['population'] or 'all'}, {words(it['arms'])}; {words(it['test'])}",
            *(_cell(it[key]) for key in ("treated", "control")),
            it["not_evaluable"] or _cell(it["effect"]),
            *(_cell(it[key]) for key in ("z", "p")),
        ]
        for it in analyses
    ]
    header = ["Analysis", "Of", labels["treated"], labels["control"], "Effect (95% interval)", "z", "p"]
    note = "A positive z favours treatment. Intervals and two-sided p-values take no account of the other looks."
    return Table("Further analyses", header, rows, note, numeric=False)


def _flattened(values: Mapping[str, Any], labels: Mapping[str, str], above: str = "") -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        label = f"{above}: {labels.get(key) or words(key)}" if above else labels.get(key) or heading(key)
        if isinstance(value, Mapping) and any(isinstance(it, Mapping) for it in value.values()):
            yield from _flattened(value, labels, label)
        elif value not in (None, [], {}):
            yield label, _cell(value, labels)


def _cell(value: Any, labels: Mapping[str, str] = _LABELS) -> str:
    match value:
        case {"events": events, "n": n} if len(value) == 2:
            return f"{events:,} of {n:,}"
        case {"counts": counts, "n": n}:
            return f"{n:,}; by level:\n{shown(counts)}"
        case {"estimate": centre, "interval": limits} | {"mean": centre, "interval": limits}:
            measure = f"{words(value['measure'])} " if "measure" in value else ""
            return measure + _cell(centre) + (f" ({' to '.join(map(_cell, limits))})" if limits else "")
        case Mapping():
            return "; ".join(_part(labels.get(key) or words(key), it) for key, it in value.items())
        case float() if abs(value) < 1 and value != round(value, 3):
            return f"{value:.3g}" if abs(value) < 0.1 else f"{value:.3f}"
    return shown(value)


def _part(label: str, value: Any) -> str:
    return f"{label} ({_cell(value)})" if isinstance(value, Mapping) else f"{label}: {_cell(value)}"
