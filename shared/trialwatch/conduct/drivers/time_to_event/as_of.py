"""Cuts a file's events off at a date, without losing what its later rows say about the time before."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

from trialwatch.conduct.drivers.base import AnyDriver
from trialwatch.conduct.drivers.looks.signed_cuts import LookDriver
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.protocol.events import Event, Outcome
from trialwatch.protocol.model import Protocol


def known_on(
    as_of: datetime, events: Sequence[Event], protocol: Protocol, rules: Iterable[AnyDriver]
) -> Iterator[Event]:
    """The events up to then, and a contact at that moment for each time to event that a later row shows to go on."""
    yield from (it for it in events if it.occurred_at <= as_of)
    timed = sorted(
        {
            it
            for rule in rules
            if isinstance(rule, LookDriver)
            for name in rule.timed
            for it in protocol.sources_of(name)
        }
    )
    by_participant = defaultdict[str, list[Event]](list)
    for event in events if timed else ():
        by_participant[event.participant].append(event)
    for participant, theirs in by_participant.items():
        record = ParticipantRecord(participant, theirs, protocol, max(it.occurred_at for it in theirs))
        for name in timed if record.enrolment and record.enrolment.occurred_at <= as_of else ():
            if (reading := record.readings.get(name)) and reading.report.occurred_at > as_of:
                contact = f"{name} as of then"
                yield Outcome(id=contact, participant=participant, endpoint=name, occurred_at=as_of, value=False)
