"""Runs the quarantine again."""

import logging

from sqlmodel import col, select

from trialwatch.edc.files import Read, read_extract
from trialwatch.edc.mapping.layout import Layout
from trialwatch.edc.messages import parse_message
from trialwatch.edc.unused import losses_in, unused_paths
from trialwatch.ledger.entries import SYSTEM, Actor, Draft
from trialwatch.ledger.scrubbing import overwrite_what_is_freed
from trialwatch.ledger.tables.feeds import Batch, UnreadMessage
from trialwatch.operations.feeds.batches import Contents, enqueue, sender_of
from trialwatch.operations.feeds.messages import about, in_words
from trialwatch.operations.feeds.packing import EVENTS_IN_A_PART, chunks
from trialwatch.operations.feeds.plans import Heartbeat
from trialwatch.operations.feeds.reading import batch_of
from trialwatch.operations.feeds.ready_events import new_and_clashing
from trialwatch.operations.feeds.standing import feeds_in
from trialwatch.operations.service import Service, Transaction
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput, Problem, quoted, refuse_if_any

log = logging.getLogger(__name__)


def queue_reruns(transaction: Transaction, actor: Actor = SYSTEM, source: str | None = None) -> list[Batch]:
    """One batch for each source that has anything in quarantine."""
    transaction.log.lock()
    feeds = (it for it in feeds_in(transaction.session, transaction.trial) if it.quarantined or it.unreadable)
    return [enqueue(transaction, "rerun", it.source, actor, Contents()) for it in feeds if source in (None, it.source)]


def read_messages_again(service: Service, source: str, protocol: Protocol, beat: Heartbeat) -> None:
    """Each message that can now be read becomes a batch."""
    with service.database.reading() as session:
        kept = select(UnreadMessage.id).filter_by(trial=protocol.id, source=source)
        names = session.exec(kept.order_by(col(UnreadMessage.position))).all()
    for done, name in enumerate(names):
        with service.database.reading() as session:
            message = session.get(UnreadMessage, name)
        if message and message.body:  # one with no body only tells of a loss
            _read_again(service, message, protocol)
        beat(done)


def _read_again(service: Service, message: UnreadMessage, protocol: Protocol) -> None:
    readable, problems = None, []
    try:
        readable = batch_of(_read(service, message, protocol))
    except InvalidInput as error:
        problems = error.problems
    except Exception as error:  # one message must not keep back the others
        log.error("message %s of trial %s failed with %s", message.id, message.trial, type(error).__name__)
        return
    with service.writing(message.trial) as transaction:
        transaction.log.lock()
        kept = transaction.session.get(UnreadMessage, message.id)
        if kept is None or kept.body != message.body:  # dismissed or erased meanwhile
            return
        overwrite_what_is_freed(transaction.session)
        if readable is None:
            kept.problems = in_words(problems)
            return
        batch = enqueue(transaction, "feed", readable[0], sender_of(kept), readable[1], as_of=kept.position)
        transaction.append([Draft("message_read", data=about(kept) | {"batch": batch.id})])
        transaction.session.delete(kept)


def _read(service: Service, message: UnreadMessage, protocol: Protocol) -> Read:
    read = read_extract(message.body, protocol, source=message.source if message.source in protocol.sources else None)
    if read.extract and read.source.format in ("json", "odm"):
        layout, is_json = Layout(read.source, protocol), read.source.format == "json"
        unused = unused_paths(parse_message(message.body, read.source), layout) if is_json else []
        refuse_if_any(losses_in(read.extract, unused, layout))
    with service.reading(message.trial) as reading:
        for events in chunks(read.events or [], EVENTS_IN_A_PART):
            _, clashing = new_and_clashing(reading, events)
            refuse_if_any(Problem(("id",), f"{quoted(name)} is in use with other content") for name in clashing)
    return read
