"""The protocol's `kits` section: which kits may be given, and when the pharmacist is warned."""

from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Annotated

from pydantic import Field

from trialwatch.protocol import limits
from trialwatch.protocol.calendar import DAY
from trialwatch.protocol.fields import Days, Duration, Label, Model
from trialwatch.protocol.problems import Problem, not_among


class KitSettings(Model):
    period_of_use: Duration = Field(default=Days(30), description="A kit is given only if it stays in date so long.")
    low_stock: Annotated[int, Field(ge=0, le=limits.PARTICIPANTS)] = Field(
        default=2, description="Warn when a site has this many kits of an arm, or fewer."
    )
    expiry_warning: Duration = Field(default=Days(30), description="Warn so long before a kit can no longer be given.")
    discontinued: list[Label] = Field(default=[], description="Arms that sites need no longer hold for later visits.")

    def check(self, arms: Sequence[str], *, double_blind: bool) -> Iterator[Problem]:
        if not double_blind:
            yield Problem(("kits",), "applies only with `blinding: double`; add that, or remove this")
        for arm in self.discontinued:
            if arm not in arms:
                yield Problem(("kits", "discontinued"), not_among(arm, "an arm", arms))

    def cut_off(self, expiry: date, zone: tzinfo) -> datetime:
        """From this moment a kit would not last its period of use. It is good for the whole of its day of expiry."""
        return (datetime.combine(expiry + DAY, time.min, zone) - self.period_of_use).astimezone(UTC)

    def last_day(self, expiry: date, zone: tzinfo) -> date:
        return (self.cut_off(expiry, zone) - timedelta(seconds=1)).astimezone(zone).date()
