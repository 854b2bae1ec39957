"""What a design returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from trialwatch.rules.effects import Effect

NOT_EVALUABLE = "not_evaluable"


@dataclass(frozen=True, slots=True)
class Judgement:
    """What a rule makes of some data, with the evidence for it."""

    verdict: str
    n: int
    values: dict[str, Any]
    reason: str
    inputs: dict[str, Any] = field(default_factory=dict)
    thresholds: dict[str, Any] = field(default_factory=dict)
    effects: tuple[Effect, ...] = ()

    def after(self, preamble: str) -> "Judgement":
        return replace(self, reason=f"{preamble}: {self.reason}")


@dataclass(frozen=True, slots=True)
class Table:
    """Part of what `trialwatch check` prints."""

    title: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
