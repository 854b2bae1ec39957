"""The plot that goes with each kind of rule. A new kind adds one line here."""

from collections.abc import Callable, Sequence
from typing import Any

from trialwatch.conduct.chart import Chart
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.rules.dose import DOSE_KINDS
from trialwatch.conduct.status import RuleStatus
from trialwatch.plots.doses import dose_plot
from trialwatch.plots.evidence import Evidence, standing
from trialwatch.plots.plot import Plot
from trialwatch.plots.safety import safety_plot
from trialwatch.plots.sequential import sequential_plot
from trialwatch.plots.staged import enrichment_plot, normal_plot
from trialwatch.plots.triggers import count_plot, gap_plot, target_plot
from trialwatch.protocol.model import Protocol

PLOTS: dict[str, Callable[[Any, Evidence], Plot | None]] = {
    **dict.fromkeys(DOSE_KINDS, dose_plot),
    "bayes_safety": safety_plot,
    "group_sequential": sequential_plot,
    "enrichment": enrichment_plot,
    "bayes_normal": normal_plot,
    "count": count_plot,
    "rate_gap": gap_plot,
    "enrolment_target": target_plot,
}


def rule_plot(
    protocol: Protocol,
    rule: str,
    decisions: Sequence[Decision],
    now: RuleStatus | None,
    charts: Sequence[Chart] = (),
    *,
    locked: bool = False,
) -> Plot | None:
    """None while there is nothing to draw.

    `decisions` are in the order taken, and may include other rules'. `charts` are the enrolled participants in order,
    which only a dose rule needs, as it does whether the database is `locked`.
    """
    settings = protocol.rules[rule]
    own = standing([decision for decision in decisions if decision.rule == rule])
    return PLOTS[settings.kind](settings, Evidence(protocol, own, now, charts, locked))


def needs_charts(protocol: Protocol, rule: str) -> bool:
    return protocol.rules[rule].kind in DOSE_KINDS
