"""When a participant died, by an outcome, a fatal adverse event or a withdrawal."""

from datetime import datetime

from trialwatch.conduct.particulars import Particulars
from trialwatch.protocol.adverse_events.seriousness import is_fatal, means_death
from trialwatch.protocol.events import Outcome, Withdrawal


def death_as_outcome(record: Particulars, name: str | None = None) -> datetime | None:
    protocol, name = record.protocol, name or record.protocol.clocks.death or "death"
    endpoint = protocol.endpoints.get(name)
    if endpoint and endpoint.type in ("binary", "time_to_event"):
        # Not the endpoint's value, which is "no" for a death after its window.
        source = protocol.source_of(name)
        reports = (it for it in record.standing.of(Outcome) if it.endpoint == source)
        usable = (it for it in reports if protocol.measured[source].in_range(it.value))
        if dates := [it.occurred_at for it in usable if protocol.value_of(name, it.value)]:
            return min(dates)
    return None


def reported_death(record: Particulars) -> datetime | None:
    withdrawals = (it.occurred_at for it in record.standing.of(Withdrawal) if means_death(it.reason, record.protocol))
    return death_as_outcome(record) or next(withdrawals, None)


def date_of_death(record: Particulars) -> datetime | None:
    """A fatal event ends on the day of death."""
    fatal = (it for it in record.adverse_events if is_fatal(it))
    ends = (it.resolved_at for it in fatal)
    return max(filter(None, ends), default=None) or reported_death(record)
