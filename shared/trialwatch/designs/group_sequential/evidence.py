"""The counts behind a decision of `group_sequential`."""

from collections.abc import Iterator, Mapping
from typing import Any

from trialwatch.designs.group_sequential.settings import SequentialSettings
from trialwatch.designs.group_sequential.words import TESTS, effect, p_value
from trialwatch.protocol.model import Protocol
from trialwatch.reports.counts import counts_title, level_table, rate_table
from trialwatch.reports.prose import reworded
from trialwatch.reports.wording import figure, shown, words
from trialwatch.rules import Judgement, Table
from trialwatch.rules.look_settings import CONTROL, TREATED


def tables(settings: SequentialSettings, protocol: Protocol, judgement: Judgement) -> Iterator[Table]:
    if judgement.inputs:  # an analysis for safety only has none
        arms = {settings.treated: judgement.inputs[TREATED], settings.control: judgement.inputs[CONTROL]}
        if protocol.clusters:  # with no interval for each rate, as that would take participants as independent
            sites = judgement.values.get("clusters", {})
            rows = [
                [protocol.names.arm(arm), sites.get(side), _arm(it)]
                for side, (arm, it) in zip((TREATED, CONTROL), arms.items(), strict=True)
            ]
            yield Table(counts_title(settings, protocol), ["Arm", "Sites", "Outcomes"], rows)
        elif "events" in judgement.inputs[TREATED]:
            yield rate_table(settings, protocol, settings.endpoint, arms)
        elif levels := protocol.endpoints[settings.endpoint].levels:
            yield level_table(
                counts_title(settings, protocol),
                protocol,
                settings.endpoint,
                levels,
                {arm: it["counts"] for arm, it in arms.items()},
            )
        else:
            rows = [[protocol.names.arm(arm), it["n"], it["mean"], it["sd"]] for arm, it in arms.items()]
            yield Table(counts_title(settings, protocol), ["Arm", "Counted", "Mean", "Standard deviation"], rows)
    if analyses := judgement.values.get("analyses"):
        header = ["Analysis", *map(protocol.names.arm, (settings.treated, settings.control)), "Effect", "z", "p"]
        note = "A positive z favours treatment. Intervals and two-sided p-values are not adjusted for interim analyses."
        if any("noninferiority" in it for it in analyses):
            note += " Against a margin, a positive z lies on its better side, and p is one-sided."
        yield Table("Further analyses", header, [_analysis(it, protocol) for it in analyses], note, numeric=False)


def _analysis(it: Mapping[str, Any], protocol: Protocol) -> list[str]:
    names = protocol.names
    within = f", in {names.in_sentence.population(it['population'])}" if it["population"] else ""
    of = f"{names.endpoint(it['endpoint'])}{within}, {words(it['arms'])}; {TESTS.get(it['test'], it['test'])}"
    for key, size in it.get("noninferiority", {}).items():
        of += f", against a margin of {size:g} ({words(key)})"
    return [
        f"{names.analysis(it['name'])}\n{of}",
        _arm(it[TREATED]),
        _arm(it[CONTROL]),
        effect(it["effect"]) or reworded(shown(it["not_evaluable"]), protocol),
        figure(it["z"]),
        shown(None) if it["p"] is None else p_value(it["p"]),
    ]


def _arm(summary: Mapping[str, Any]) -> str:
    if "mean" in summary:
        return f"mean {shown(summary['mean'])} (SD {shown(summary['sd'])}) in {summary['n']:,}"
    return f"{summary['n']:,} counted" if "counts" in summary else figure(summary)
