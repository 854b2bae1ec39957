"""How often halting rules fire, and pause the trial."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from trialwatch.conduct.outputs import Decision
from trialwatch.protocol.model import Protocol
from trialwatch.simulation.live.run import Run
from trialwatch.simulation.safety.reviews import halting_rules
from trialwatch.simulation.simulator import Observed, Quantity, Unit

_PAUSES = ("0", "1", "2", "3 or more")
_TOGETHER = "Halting rules together"


def halts(protocol: Protocol, runs: Sequence[Run], decisions: Sequence[Sequence[Decision]]) -> Iterator[Observed]:
    """`decisions` has those that count, for each run."""
    if not (rules := halting_rules(protocol)):
        return
    firings = [[it for it in own if it.rule in rules and it.fired and not it.supersedes] for own in decisions]
    for name, rule in rules.items():
        its = [[it for it in own if it.rule == name] for own in firings]
        figures: list[tuple[str, str, Unit, Any]] = [
            ("times_fired", "Times that it fired, further cases included", "mean", [len(own) for own in its]),
            ("treated_when_fired", "Treated when it first fired, if it did", "mean", [_first(own, "n") for own in its]),
        ]
        if rule.action == "hold" and rule.scope not in ("participant", "arm"):
            figures.append(("paused", "Paused the trial", "percent", [any(it.holds for it in own) for own in its]))
        if rule.holds_dosing_of_cases:
            figures.append(("dosing_held", "Participants whose dosing it held", "mean", [_held(own) for own in its]))
        for key, title, unit, values in figures:
            yield Observed(Quantity(("rules", name, key), title, unit, f"Rule {name}"), np.array(values))
    yield from _together(runs, firings)


def _together(runs: Sequence[Run], firings: Sequence[Sequence[Decision]]) -> Iterator[Observed]:
    pauses = [run.reviews.pauses for run in runs]
    counts, early = np.array([len(own) for own in pauses]), [any(it.while_enrolling for it in own) for own in pauses]
    figures: list[tuple[str, str, Unit, Any]] = [
        ("fired", "Some halting rule fired", "percent", [bool(own) for own in firings]),
        ("paused", "Paused at least once", "percent", counts > 0),
        ("paused_while_enrolling", "Paused before enrolment was complete", "percent", early),
        ("pauses", "Pauses", "mean", counts),
        (
            "enrolled_when_paused",
            "Enrolled at the first pause, if any",
            "mean",
            [_first(it, "enrolled") for it in pauses],
        ),
        ("stopped", "Ended at a pause", "percent", [run.reviews.stopped for run in runs]),
    ]
    for key, title, unit, values in figures:
        yield Observed(Quantity(("halting", key), title, unit, _TOGETHER), np.array(values))
    quantity = Quantity(("halting", "by_pauses"), "Trials", "percent", _TOGETHER, "Pauses", _PAUSES)
    yield Observed(quantity, np.minimum(counts, len(_PAUSES) - 1)[:, None] == np.arange(len(_PAUSES)))


def _first(items: Sequence[object], name: str) -> float:
    return float(getattr(items[0], name)) if items else np.nan


def _held(decisions: Sequence[Decision]) -> int:
    effects = (effect for it in decisions for effect in it.effects if effect["effect"] == "hold_dosing")
    return len({it["participant"] for it in effects if it.get("participant")})
