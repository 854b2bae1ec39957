"""What an analysis gives back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from trialwatch.analysis.data import Data
from trialwatch.reports.document import Block


@dataclass(frozen=True, slots=True)
class Result:
    values: Mapping[str, Any]  # for programs: plain JSON, unrounded, with None for what is undefined
    blocks: Sequence[Block]  # for people
    files: Mapping[str, str] = field(default_factory=dict)  # text, by suffix such as ".csv"


# It is given the settings of its own kind, and raises `NotEstimable` if it can give nothing at all.
Method = Callable[[Any, Data], Result]
