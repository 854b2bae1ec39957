"""The enrolled participants whom the caller may see, in order, for a dose path."""

from collections import defaultdict
from datetime import datetime

from sqlmodel import col, select

from trialwatch.conduct.inputs import ActionTaken
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.ledger.log import Log
from trialwatch.operations.core.access import Caller
from trialwatch.operations.core.logged import input_of
from trialwatch.operations.engine.current import records_for
from trialwatch.operations.state.archive import PARTICIPANT
from trialwatch.protocol.events import AnyEvent, Event
from trialwatch.protocol.model import Protocol
from trialwatch.storage.tables import Entry, ParticipantRow


def records_now(log: Log, caller: Caller, protocol: Protocol, now: datetime) -> list[ParticipantRecord]:
    query = records_for(caller).order_by(col(ParticipantRow.arrival))
    participants = map(PARTICIPANT.validate_json, log.session.exec(query))
    return _in_order([ParticipantRecord(it.id, it.events, protocol, now, causes=it.causes) for it in participants])


def records_then(
    log: Log, caller: Caller, protocol: Protocol, then: datetime, through_entry: int
) -> list[ParticipantRecord]:
    """From the log, so that nothing reported or corrected since is in them."""
    theirs = set(log.session.exec(select(ParticipantRow.participant).filter_by(**_theirs(caller))))
    events: defaultdict[str, list[Event]] = defaultdict(list)
    for event in map(input_of, log.read(col(Entry.kind) == "event", col(Entry.seq) <= through_entry)):
        if isinstance(event, AnyEvent) and (caller.site is None or event.participant in theirs):
            events[event.participant].append(event)
    steps = {it.content()["data"]["id"] for it in log.read(col(Entry.kind) == "case", col(Entry.seq) <= through_entry)}
    known = map(PARTICIPANT.validate_json, log.session.exec(records_for(caller))) if steps else ()
    causes = {it.id: it.causes_by(steps) for it in known}
    records = [ParticipantRecord(name, its, protocol, then, causes=causes.get(name)) for name, its in events.items()]
    return _in_order(records)


def locked_by(log: Log, entry: int) -> bool:
    actions = map(input_of, log.read(col(Entry.kind) == "action", col(Entry.seq) <= entry))
    return any(isinstance(it, ActionTaken) and it.action.action == "lock" for it in actions)


def _theirs(caller: Caller) -> dict[str, str]:
    return {"trial": caller.trial} | ({"site": caller.site} if caller.site else {})


def _in_order(records: list[ParticipantRecord]) -> list[ParticipantRecord]:
    enrolled_at = {record: record.enrolment.occurred_at for record in records if record.enrolment}
    return sorted(enrolled_at, key=enrolled_at.__getitem__)
