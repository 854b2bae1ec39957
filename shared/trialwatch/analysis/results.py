"""What an analysis gives back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from trialwatch.analysis.data import Data
from trialwatch.reports.document import Block, Text


@dataclass(frozen=True, slots=True)
class Result:
    values: Mapping[str, Any]  # for programs: plain JSON, unrounded, with None for what is undefined
    blocks: Sequence[Block]  # for people
    files: Mapping[str, str] = field(default_factory=dict)  # text, by suffix such as ".csv"

    def warned(self, warnings: Sequence[str]) -> "Result":
        """Each result carries its own, since it may be read, or asked for, alone."""
        if not warnings:
            return self
        values = {**self.values, "warnings": [*warnings, *self.values.get("warnings", ())]}
        return Result(values, [*(Text(f"Warning: {it}", stressed=True) for it in warnings), *self.blocks], self.files)


# It is given the settings of its own kind, and raises `NotEstimable` if it can give nothing at all.
Method = Callable[[Any, Data], Result]
