"""A loose end in a participant's data."""

from dataclasses import dataclass, field
from typing import Literal

from trialwatch.protocol.roles import UNBLINDED

QueryKind = Literal[
    "conflict",
    "deviation",
    "overdue",
    "provisional",
    "outside_window",
    "not_enrolled",
    "stray_correction",
    "no_baseline",
    "out_of_range",
    "future_date",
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
    telling: bool = False  # that it was raised at all gives away a value

    def is_for(self, role: str) -> bool:
        """A telling query is kept from blinded people, but for those who see disputed values in order to mend them."""
        return not self.telling or role in UNBLINDED or role in ("site", "data_manager")
