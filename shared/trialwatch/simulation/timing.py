"""When a simulated trial opens, and how fast it enrols."""

from datetime import UTC, datetime
from typing import Annotated, Literal

from pydantic import Field

from trialwatch.protocol.fields import Duration, Model

START = datetime(2026, 1, 5, 9, tzinfo=UTC)


class Accrual(Model):
    """So many participants in so long, while enrolment is open."""

    participants: Annotated[float, Field(gt=0)]
    per: Duration
    arrivals: Literal["random", "even"] = "random"

    @property
    def mean_gap(self) -> float:
        """In seconds."""
        return self.per.total_seconds() / self.participants
