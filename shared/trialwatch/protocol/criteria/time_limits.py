"""How far apart two facts are, where either may have only a date."""

from datetime import timedelta, tzinfo

from trialwatch.protocol.calendar import DAY, Dated, days_between, has_time
from trialwatch.protocol.fields import Days


def gap(earlier: Dated, later: Dated, limit: timedelta, zone: tzinfo) -> timedelta:
    """The time between them, to be set against `limit`: in calendar days if it is in days, or a time is missing."""
    if isinstance(limit, Days) or not (has_time(earlier, zone) and has_time(later, zone)):
        return days_between(earlier, later, zone) * DAY
    return later.occurred_at - earlier.occurred_at


def is_within(earlier: Dated, later: Dated, limit: timedelta, zone: tzinfo) -> bool:
    """Whether the later one could have come no longer than this after the earlier."""
    leeway = timedelta(0) if has_time(earlier, zone) and has_time(later, zone) else -limit % DAY
    return gap(earlier, later, limit, zone) <= limit + leeway
