"""Switches a trial's Redis stream on and off."""

from pydantic import BaseModel, Field
from sqlmodel import Session

from trialwatch.ledger.entries import Draft
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.errors import Refused
from trialwatch.operations.core.service import Service
from trialwatch.operations.ingest.feeds import report_health
from trialwatch.protocol.fields import Instant, Label, Model, Prose
from trialwatch.protocol.problems import InvalidInput, Problem
from trialwatch.storage.tables import Member
from trialwatch.storage.tables.webhooks import Stream

FEED = "Redis stream"  # its name in the status and the quarantine; no source's name can have a space


class StreamRequest(Model):
    member: Label = Field(description="The id of the edc member under whose name its entries are logged.")
    reason: Prose | None = None


class StreamRecord(BaseModel):
    available: bool = Field(description="Whether the operator has set TRIALWATCH_STREAM_URL.")
    key: str = Field(description="The Redis key to publish to.")
    on: bool = False
    member: str | None = None
    member_name: str | None = None
    started_at: Instant | None = None
    error: str | None = None


def stream_key(trial: str) -> str:
    return f"trialwatch:events:{trial}"


@open_to({"admin", "data_manager"}, to="read the stream's settings")
def read_stream(service: Service, caller: Caller) -> StreamRecord:
    with service.database.reading() as session:
        return _record(service, session, caller.trial)


@open_to({"admin"}, to="switch the stream on")
def start_stream(service: Service, caller: Caller, content: object) -> StreamRecord:
    """Switch it on, or name another member for it."""
    request = StreamRequest.parse(content)
    if service.settings.stream_url is None:
        raise Refused("This server reads no streams; its operator can set TRIALWATCH_STREAM_URL.")
    with service.writing(caller.trial) as transaction:
        transaction.log.lock()
        session = transaction.session
        member = session.get(Member, request.member)
        if member is None or (member.trial, member.role) != (caller.trial, "edc") or member.revoked_at:
            raise InvalidInput([Problem(("member",), "should be the id of a current edc member of this trial")])
        stream = session.get(Stream, caller.trial)
        if stream is None or stream.member != member.id:
            stream = stream or Stream(trial=caller.trial, member=member.id, started_at=service.now())
            stream.member = member.id
            session.add(stream)
            logged = {"member": member.id, "name": member.name}
            transaction.append([Draft("stream_started", caller.actor, logged, request.reason)])
        return _record(service, session, caller.trial)


@open_to({"admin"}, to="switch the stream off")
def stop_stream(service: Service, caller: Caller, reason: str | None) -> StreamRecord:
    """What is published meanwhile waits in Redis, and is read if the stream is switched on again."""
    with service.writing(caller.trial) as transaction:
        transaction.log.lock()
        if stream := transaction.session.get(Stream, caller.trial):
            if stream.error:
                report_health(transaction, FEED, None)
            transaction.session.delete(stream)
            transaction.session.flush()
            transaction.append([Draft("stream_stopped", caller.actor, {}, reason)])
        return _record(service, transaction.session, caller.trial)


def _record(service: Service, session: Session, trial: str) -> StreamRecord:
    record = StreamRecord(available=service.settings.stream_url is not None, key=stream_key(trial))
    if stream := session.get(Stream, trial):
        record.on, record.started_at, record.error = True, stream.started_at, stream.error
        record.member, record.member_name = stream.member, session.get_one(Member, stream.member).name
    return record
