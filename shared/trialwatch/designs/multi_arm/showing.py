"""A decision of `multi_arm` for its readers: a headline, and the tables behind it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from trialwatch.designs.group_sequential.headline import adjusted_for
from trialwatch.designs.group_sequential.settings import OWN
from trialwatch.designs.group_sequential.words import effect, effect_in_sentence
from trialwatch.designs.multi_arm.settings import MultiArmSettings
from trialwatch.designs.multi_arm.words import verdict_of_arm
from trialwatch.protocol.model import Protocol
from trialwatch.reports.counts import counts_title
from trialwatch.reports.wording import figure, shown
from trialwatch.rules import Judgement, Table, Verdict
from trialwatch.rules.look_settings import CONTROL, TREATED


def headline(settings: MultiArmSettings, protocol: Protocol, judgement: Judgement) -> str | None:
    names, unit, said = protocol.names, protocol.endpoints[settings.endpoint].unit, []
    for arm, values in _arms(protocol, judgement):
        figures = [
            effect_in_sentence(values["effect"], unit),
            None if values["z"] is None else f"z = {values['z']:.3f}",
        ]
        found = f" ({'; '.join(filter(None, figures))})" if any(figures) else ""
        said.append(f"For {names.in_sentence.arm(arm)}: {_verdict(judgement, arm).said}{found}.")
    factors = adjusted_for(settings.pair(settings.treated_arms[0]).comparisons[OWN], protocol)
    against = names.in_sentence.arm(settings.control) + (f", adjusted for {factors}" if factors else "")
    return f"{names.endpoint(settings.endpoint)}, against {against}. {' '.join(said)}"


def evidence(settings: MultiArmSettings, protocol: Protocol, judgement: Judgement) -> Iterator[Table]:
    names, arms = protocol.names, _arms(protocol, judgement)
    counts = [[names.arm(arm), *(_sample(judgement.inputs[arm][it]) for it in (TREATED, CONTROL))] for arm, _ in arms]
    header = ["Arm", "On this arm", f"On {names.in_sentence.arm(settings.control)}, randomised while it was open"]
    yield Table(counts_title(settings, protocol), header, counts, numeric=False)
    columns: dict[str, Sequence[str | None]] = {
        "Verdict": [_verdict(judgement, arm).label for arm, _ in arms],
        "Effect": [effect(it["effect"]) for _, it in arms],
        "z": [_decimals(it["z"]) for _, it in arms],
        "Boundary": [_decimals(it["bound"]) for _, it in arms],
        "Boundary for futility": [_decimals(it["futility_bound"]) for _, it in arms],
        "z for superiority": [_decimals(it.get("superiority", {}).get("z")) for _, it in arms],
        "z per protocol": [_decimals(it.get("per_protocol", {}).get("z")) for _, it in arms],
        "Conditional power, on the trend": [_power(it["conditional_power"]) for _, it in arms],
    }
    filled = {heading: cells for heading, cells in columns.items() if any(cells)}
    rows = [[names.arm(arm), *(shown(cells[row]) for cells in filled.values())] for row, (arm, _) in enumerate(arms)]
    note = "A positive z favours the arm. Intervals are not adjusted for the other arms, or for interim analyses."
    yield Table("Each arm against the control", ["Arm", *filled], rows, note, numeric=False)


def _verdict(judgement: Judgement, arm: str) -> Verdict:
    return verdict_of_arm(judgement.values["verdicts"][arm], judgement.thresholds)


def _arms(protocol: Protocol, judgement: Judgement) -> list[tuple[str, Mapping[str, Any]]]:
    """In the protocol's order, as the log sorts them by name."""
    places = {arm: place for place, arm in enumerate(protocol.arms)}
    return sorted(judgement.values["arms"].items(), key=lambda it: places.get(it[0], len(places)))


def _sample(summary: Mapping[str, Any]) -> str:
    if "mean" in summary:
        return f"mean {shown(summary['mean'])} (SD {shown(summary['sd'])}) in {summary['n']:,}"
    if "counts" in summary:
        return f"{summary['n']:,} counted; by level, {', '.join(map(str, summary['counts']))}"
    return figure(summary)


def _decimals(value: float | None) -> str | None:
    return None if value is None else f"{value:.3f}"


def _power(powers: Mapping[str, float] | None) -> str | None:
    return f"{powers['trend']:.0%}" if powers else None
