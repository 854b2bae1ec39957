"""The plot that goes with each kind of rule. A new kind adds one line here."""

from collections.abc import Callable, Sequence
from typing import Any

from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.status import RuleStatus
from trialwatch.designs.bayes_normal.plot import normal_plot
from trialwatch.designs.bayes_safety.plot import safety_plot
from trialwatch.designs.count.plot import count_plot
from trialwatch.designs.enrichment.plot import enrichment_plot
from trialwatch.designs.enrolment_target.plot import target_plot
from trialwatch.designs.group_sequential.plot import sequential_plot
from trialwatch.designs.rate_gap.plot import gap_plot
from trialwatch.plots.doses import dose_plot
from trialwatch.plots.history import RuleHistory, standing
from trialwatch.plots.plot import Plot
from trialwatch.protocol.model import Protocol
from trialwatch.rules.registry import chooses_doses

PLOTS: dict[str, Callable[[Any, RuleHistory], Plot | None]] = {
    **dict.fromkeys(("boin", "boin12"), dose_plot),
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
    records: Sequence[ParticipantRecord] = (),
    *,
    locked: bool = False,
) -> Plot | None:
    """None while there is nothing to draw.

    `decisions` are in the order taken, and may include other rules'. `charts` are the enrolled participants in order,
    which only a dose rule needs, as it does whether the database is `locked`.
    """
    settings = protocol.rules[rule]
    own = standing([decision for decision in decisions if decision.rule == rule])
    return PLOTS[settings.kind](settings, RuleHistory(protocol, own, now, records, locked))


def needs_records(protocol: Protocol, rule: str) -> bool:
    return chooses_doses(protocol.rules[rule].kind)
