"""The plot of one rule: its kind's own, or else its family's."""

from collections.abc import Sequence

from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.status import RuleStatus
from trialwatch.plots.doses import dose_plot
from trialwatch.plots.history import RuleHistory, current_decisions
from trialwatch.plots.plot import Plot
from trialwatch.plots.values import values_plot
from trialwatch.protocol.model import Protocol
from trialwatch.rules.doses import DoseSettings
from trialwatch.rules.registry import KINDS, chooses_doses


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

    `decisions` are in the order taken, and may include other rules'. `records` are the enrolled participants in order,
    which only a dose rule needs, as it does whether the database is `locked`.
    """
    settings = protocol.rules[rule]
    own = current_decisions([decision for decision in decisions if decision.rule == rule])
    history = RuleHistory(protocol, own, now, records, locked)
    if plot := KINDS.for_display(settings.kind).plot:
        return plot(settings, history)
    return dose_plot(settings, history) if isinstance(settings, DoseSettings) else values_plot(settings, history)


def needs_records(protocol: Protocol, rule: str) -> bool:
    return chooses_doses(protocol.rules[rule].kind)
