"""Keeps the messages that could not be read at all."""

import json
from collections.abc import Iterable
from hashlib import sha256

from sqlmodel import col, select

from trialwatch.conduct.loading import logged_protocol
from trialwatch.ledger.entries import Actor, Draft
from trialwatch.operations.core.ids import new_id
from trialwatch.operations.core.in_force import protocol_in_force
from trialwatch.operations.core.service import Transaction
from trialwatch.operations.ingest.feeds.batches import next_position
from trialwatch.operations.ingest.feeds.health import note_quarantined, tell_when_due
from trialwatch.operations.ingest.feeds.source_counts import feed_of, recount
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.protocol.text import one_line
from trialwatch.storage.tables.feeds import UnreadMessage

_MOST_PROBLEMS = 20


def quarantine(
    transaction: Transaction, source_name: str, body: bytes, problems: Iterable[Problem], actor: Actor
) -> str:
    """Keep a message until it can be read or is dismissed, and alert. One sent twice is kept once. Returns its id."""
    feed, session, digest = feed_of(transaction, source_name), transaction.session, sha256(body).hexdigest()
    same = select(col(UnreadMessage.id)).filter_by(sha256=digest, trial=transaction.trial, source=source_name)
    if body and (kept := session.exec(same).first()):
        return kept
    message = UnreadMessage(
        id=new_id("message"),
        trial=transaction.trial,
        position=next_position(transaction),
        source=source_name,
        sha256=digest,
        body=body,
        problems=in_words(problems),
        actor=actor.name,
        role=actor.role,
        member=actor.member,
        received_at=transaction.now(),
    )
    session.add(message)
    transaction.append([Draft("message_quarantined", actor, about(message))])
    recount(session, feed)
    if feed.untold != "urgent":  # which spares a flood of messages the parsing of the protocol
        protocol = logged_protocol(protocol_in_force(transaction.log))
        note_quarantined(feed, "urgent" if may_report_harm(source_name, protocol) else "routine")
    tell_when_due(transaction, feed)
    return message.id


def may_report_harm(source_name: str, protocol: Protocol) -> bool:
    """Of a message that cannot be read, only its source's mapping can rule this out."""
    source = protocol.sources.get(source_name)
    if source is None or source.adverse_events is not None or source.format == "sdtm":
        return True
    if protocol.watchers and source.dosing:
        return True
    return bool(protocol.lab_conditions and (source.laboratory or source.vital_signs))


def in_words(problems: Iterable[Problem]) -> str:
    return json.dumps([one_line(str(problem), 500) for problem in list(problems)[:_MOST_PROBLEMS]])


def about(message: UnreadMessage) -> dict[str, str]:
    return {"source": message.source, "message": message.id, "sha256": message.sha256}
