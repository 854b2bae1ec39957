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
    doubt: str | None = None  # in a few words, what qualifies the verdict; a correction that changes it alerts again

    def after(self, preamble: str) -> "Judgement":
        return replace(self, reason=f"{preamble}: {self.reason}")


@dataclass(frozen=True, slots=True)
class Table:
    """For `trialwatch check`, pages and reports alike. With no header, its title is a sentence that stands alone.

    The first column names the row. A row of a single cell is a heading for those below it.
    """

    title: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    note: str = ""
    numeric: bool = True  # the other columns hold figures


class TellingTable(Table):
    """With it, a blinded reader could read an interim result off something that they are told."""


def for_the_blinded(tables: Sequence[Table]) -> list[Table]:
    return [it for it in tables if not isinstance(it, TellingTable)]
