"""A dose may be given in parts, as when an infusion is stopped and restarted, and each may have its own duration."""

from dataclasses import dataclass
from datetime import timedelta


@dataclass(frozen=True, slots=True)
class Part:
    after: timedelta  # the start of the dose
    amount: float | None
    over: timedelta  # zero unless it is infused

    @property
    def end(self) -> timedelta:
        return self.after + self.over
