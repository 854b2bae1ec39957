"""Runs the quarantine again."""

import logging
from contextlib import suppress
from dataclasses import replace

from sqlmodel import col, select

from trialwatch.edc.files import Read, read_extract
from trialwatch.edc.mapping import Mapper
from trialwatch.edc.unused import read_pushed
from trialwatch.ledger.entries import SYSTEM, Actor, Draft
from trialwatch.operations.core.service import Service, Transaction
from trialwatch.operations.ingest.feeds.batches import Contents, enqueue, sender_of
from trialwatch.operations.ingest.feeds.mapping import batch_of
from trialwatch.operations.ingest.feeds.packing import EVENTS_IN_A_PART, chunks
from trialwatch.operations.ingest.feeds.plans import Heartbeat
from trialwatch.operations.ingest.feeds.ready_events import new_and_clashing
from trialwatch.operations.ingest.feeds.salvage import not_yet_queued
from trialwatch.operations.ingest.feeds.source_counts import feeds_in
from trialwatch.operations.ingest.feeds.unread_messages import about, in_words
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput, Problem, quoted, refuse_if_any
from trialwatch.storage.scrubbing import overwrite_what_is_freed
from trialwatch.storage.tables.feeds import Batch, UnreadMessage

_PUSHED = ("json", "odm")

log = logging.getLogger(__name__)


def queue_reruns(transaction: Transaction, actor: Actor = SYSTEM, source: str | None = None) -> list[Batch]:
    """One batch for each source that has anything in quarantine."""
    transaction.log.lock()
    feeds = (it for it in feeds_in(transaction.session, transaction.trial) if it.quarantined or it.unreadable)
    return [enqueue(transaction, "rerun", it.source, actor, Contents()) for it in feeds if source in (None, it.source)]


def read_messages_again(service: Service, source: str, protocol: Protocol, beat: Heartbeat) -> None:
    """What can now be read of each message becomes a batch. The message stays until all of it can."""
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
    read, problems = None, list[Problem]()
    try:
        read, problems = _read(service, message, protocol)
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
        if read and read.extract:
            read = replace(read, extract=not_yet_queued(transaction.log, kept.id, read.extract))
        if problems:
            kept.problems = in_words(problems)
        if read is None or (problems and not (read.extract and read.extract.records)):
            return
        source, contents = batch_of(read)
        batch = enqueue(transaction, "feed", source, sender_of(kept), contents, as_of=kept.position)
        if not problems:
            transaction.append([Draft("message_read", data=about(kept) | {"batch": batch.id})])
            transaction.session.delete(kept)


def _read(service: Service, message: UnreadMessage, protocol: Protocol) -> tuple[Read, list[Problem]]:
    """As much as can be read, and why that is not all."""
    source = protocol.sources.get(message.source)
    try:
        read = read_extract(message.body, protocol, source=message.source if source else None)
    except InvalidInput as error:
        if source and source.format in _PUSHED:
            with suppress(InvalidInput):
                pushed = read_pushed(message.body, Mapper(source, protocol))
                return Read(message.source, source, pushed.extract), [*error.problems, *pushed.losses]
        raise
    if read.extract and read.source.format in _PUSHED:
        return read, read_pushed(message.body, Mapper(read.source, protocol)).losses
    with service.reading(message.trial) as reading:
        for events in chunks(read.events or [], EVENTS_IN_A_PART):
            _, clashing = new_and_clashing(reading, events)
            refuse_if_any(Problem(("id",), f"{quoted(name)} is in use with other content") for name in clashing)
    return read, []
