"""Takes in what has been read from a trial's stream. Any entry can safely be taken twice."""

import logging
from collections.abc import Mapping

from sqlmodel import select

from trialwatch.ledger.entries import Actor
from trialwatch.operations.core.access import Caller, actor_of
from trialwatch.operations.core.errors import UNAVAILABLE, NotFound, NotPermitted, Refused
from trialwatch.operations.core.service import Service
from trialwatch.operations.ingest.event_requests import post_request
from trialwatch.operations.ingest.feeds import quarantine, report_health
from trialwatch.operations.ingest.seen_messages import digest_of, recall, remember
from trialwatch.operations.ingest.webhooks.messages import post_message
from trialwatch.operations.ingest.webhooks.streams import FEED
from trialwatch.protocol import limits
from trialwatch.protocol.fields import format_instant, is_name
from trialwatch.protocol.problems import InvalidInput, Problem, TooLarge
from trialwatch.storage.tables import Member
from trialwatch.storage.tables.webhooks import Stream

log = logging.getLogger(__name__)


class Paused(Exception):
    """Nothing is wrong with the entry, but it has to wait."""


def streams_on(service: Service) -> dict[str, Stream]:
    with service.database.reading() as session:
        return {stream.trial: stream for stream in session.exec(select(Stream))}


def take_entry(service: Service, trial: str, entry_id: str, fields: Mapping[bytes, bytes]) -> None:
    """When this returns, the entry is committed, as data or to the quarantine, and may be acknowledged."""
    headers = {name.decode("latin-1"): value.decode("latin-1") for name, value in fields.items() if name != b"data"}
    body, source = fields.get(b"data"), headers.get("source")
    # With its content, because Redis can give an id out again once it has lost a stream.
    name = f"{entry_id} {digest_of([headers, digest_of(body or b'').hex()]).hex()}"
    caller = _poster(service, trial)
    with service.reading(trial) as reading:
        if recall(reading, [("set aside", name)]):
            return
    try:
        if body is None:
            body = b"\n".join(b"%s: %s" % field for field in fields.items())
            raise InvalidInput("the entry has no `data` field; publish it as XADD KEY * data JSON")
        if len(body) > limits.REQUEST_BYTES:
            raise TooLarge("the entry", limits.REQUEST_BYTES, "publish it in parts")
        if source is None:
            post_request(service, caller, headers, body)
        else:
            post_message(service, caller, source, headers, body, headers.get("id") or name)
        return
    except UNAVAILABLE:
        raise
    except InvalidInput as error:
        problems = error.problems
    except (NotFound, NotPermitted, Refused) as error:
        problems = [Problem((), str(error))]
    except Exception as error:  # trying again would fail again, and hold up every entry behind this one
        log.error("stream entry %s of trial %s failed with %s", entry_id, trial, type(error).__name__)
        problems = [Problem((), f"a fault in trialwatch ({type(error).__name__}) kept this from being read")]
    kept = (body or b"")[: limits.REQUEST_BYTES]
    _set_aside(service, trial, name, source, kept, problems, caller.actor)


def note_loss(service: Service, trial: str, what: str) -> None:
    """Redis has dropped entries, or may have. That goes to the quarantine, which stays open until a person looks."""
    problem = Problem(
        (), f"{what}; check that the publisher's latest entries arrived, and publish again any that did not"
    )
    with service.writing(trial) as transaction:
        stream = transaction.session.get(Stream, trial)
        if stream:
            actor = actor_of(transaction.session.get_one(Member, stream.member))
            quarantine(transaction, FEED, f"{format_instant(service.now())}: {what}".encode(), [problem], actor)


def note_state(service: Service, trial: str, error: str | None, *, joined: bool) -> None:
    with service.writing(trial) as transaction:
        transaction.log.lock()
        if stream := transaction.session.get(Stream, trial):
            stream.error, stream.joined = error, joined
            report_health(transaction, FEED, error)


def _poster(service: Service, trial: str) -> Caller:
    with service.reading(trial) as reading:
        session = reading.session
        member = session.exec(select(Member).join(Stream).where(Stream.trial == trial)).first()
        if member is None or member.revoked_at:
            raise Paused(
                "The member that the stream posts as has been revoked. Entries wait until the admin names another."
            )
        return Caller(service.latest_protocol(reading), actor_of(member))


def _set_aside(
    service: Service, trial: str, name: str, source: str | None, body: bytes, problems: list[Problem], actor: Actor
) -> None:
    with service.writing(trial) as transaction:
        if not remember(transaction.log, {("set aside", name): b""}):
            quarantine(transaction, source if source and is_name(source) else FEED, body, problems, actor)
