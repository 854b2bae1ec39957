"""A loose end in a participant's data."""

from dataclasses import dataclass, field
from typing import Literal

QueryKind = Literal[
    "conflict",
    "deviation",
    "overdue",
    "provisional",
    "outside_window",
    "not_enrolled",
    "stray_correction",
    "no_baseline",
    "late_report",
    "crossover",
    "report_due",
]


@dataclass(frozen=True, slots=True)
class Query:
    """Something for a data manager to look into. Blinded people read these, so none gives an arm or a value."""

    kind: QueryKind
    message: str
    events: tuple[str, ...] = field(default=(), compare=False)  # those it concerns; gaining one does not make it new
