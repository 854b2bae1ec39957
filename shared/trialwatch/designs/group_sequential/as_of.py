"""Cuts a file's events off at a date, without losing what its later rows say about the time before."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime

from trialwatch.conduct.record import ParticipantRecord
from trialwatch.designs.group_sequential.settings import SequentialSettings
from trialwatch.protocol.events import Event, Outcome
from trialwatch.protocol.model import Protocol


def known_on(as_of: datetime, events: Sequence[Event], protocol: Protocol) -> Iterator[Event]:
    """The events up to then, and a contact at that moment for each time to event that a later row shows to go on."""
    yield from (it for it in events if it.occurred_at <= as_of)
    rules = (it for it in protocol.rules.values() if isinstance(it, SequentialSettings))
    compared = {it.endpoint for rule in rules for it in rule.comparisons.values()}
    timed = sorted(name for name in compared if protocol.endpoints[name].type == "time_to_event")
    by_participant = defaultdict[str, list[Event]](list)
    for event in events if timed else ():
        by_participant[event.participant].append(event)
    for participant, theirs in by_participant.items():
        record = ParticipantRecord(participant, theirs, protocol, max(it.occurred_at for it in theirs))
        for name in timed if record.enrolment and record.enrolment.occurred_at <= as_of else ():
            if (reading := record.readings.get(name)) and reading.report.occurred_at > as_of:
                contact = f"{name} as of then"
                yield Outcome(id=contact, participant=participant, endpoint=name, occurred_at=as_of, value=False)
