"""A death that was reported as an outcome or a withdrawal, and the serious events on which it may bear."""

from datetime import datetime, timedelta

from trialwatch.conduct.date_of_death import date_of_death as date_of_death
from trialwatch.conduct.date_of_death import death_as_outcome as death_as_outcome
from trialwatch.conduct.date_of_death import reported_death
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.protocol.adverse_events.outcome_words import says_recovered
from trialwatch.protocol.adverse_events.seriousness import is_fatal
from trialwatch.protocol.events import AdverseEvent

_SLACK = timedelta(days=1)  # an event that ends in death is often given that date as its end


def unexplained_death(record: ParticipantRecord) -> datetime | None:
    """When the participant died, unless they have not or an adverse event is reported as the cause."""
    if any(is_fatal(it, record.protocol) for it in record.adverse_events):
        return None
    return reported_death(record)


def was_over_by(event: AdverseEvent, death: datetime) -> bool:
    return says_recovered(event.outcome) or (event.resolved_at is not None and event.resolved_at < death - _SLACK)
