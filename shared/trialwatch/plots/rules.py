"""The plot of one rule: its kind's own, or else its family's."""

from collections.abc import Callable, Sequence
from typing import Any

from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.status import RuleStatus
from trialwatch.plots.doses import dose_plot
from trialwatch.plots.history import RuleHistory, current_decisions
from trialwatch.plots.plot import GuardedPlot, Plot
from trialwatch.plots.values import values_plot
from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.rules.doses import DoseSettings
from trialwatch.rules.registry import KINDS, chooses_doses
from trialwatch.rules.slips import excuse

_NOTHING = Plot("Nothing to draw", "", lambda figure: None, height=0.5)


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
    history = RuleHistory(protocol.seen_by(settings), own, now, records, locked)
    own_plot = KINDS.for_display(settings.kind).plot
    general = dose_plot if isinstance(settings, DoseSettings) else values_plot
    return _first_that_works([own_plot, general] if own_plot else [general], settings, history)


def _first_that_works(
    makers: Sequence[Callable[[Any, RuleHistory], Plot | None]],
    settings: RuleSettings,
    history: RuleHistory,
    note: str = "",
) -> Plot | None:
    def instead(error: Exception) -> Plot:
        said = excuse(settings.kind, "plot", error)
        other = _first_that_works(makers[1:], settings, history, said) if makers[1:] else None
        return other or GuardedPlot.of(_NOTHING, said, None)

    try:
        plot = makers[0](settings, history)
        return None if plot is None else GuardedPlot.of(plot, note, instead)
    except Exception as error:
        return instead(error)


def needs_records(protocol: Protocol, rule: str) -> bool:
    return chooses_doses(protocol.rules[rule].kind)
