"""Mass changes, which wait for the data manager to release or decline them."""

from pydantic import BaseModel, Field
from sqlmodel import Session, col, select

from trialwatch.ledger.entries import Draft
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.errors import NotFound
from trialwatch.operations.core.paging import Page, PageRequest, numbers_in
from trialwatch.operations.core.service import Service
from trialwatch.operations.ingest.feeds.batches import Contents, enqueue
from trialwatch.operations.ingest.feeds.casebooks import Casebook
from trialwatch.operations.ingest.feeds.imports import in_full, may_see
from trialwatch.operations.ingest.feeds.reviews import without_value
from trialwatch.operations.ingest.feeds.source_counts import feeds_in
from trialwatch.operations.ingest.feeds.views import BatchInFull, BatchKind, Difference
from trialwatch.protocol.fields import Instant, Model, Prose
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.storage.tables.feeds import Feed, SourceRecord

READERS = UNBLINDED | {"data_manager", "edc"}
DECIDERS = frozenset({"data_manager"})


class HoldAnswer(Model):
    reason: Prose


class Hold(BaseModel):
    id: str = Field(description="The batch that last added to it, so an answer covers only what could be seen.")
    source: str
    held_at: Instant
    participants: int


@open_to(READERS, to="read mass changes")
def list_holds(service: Service, caller: Caller) -> Page[Hold]:
    with service.database.reading() as session:
        feeds = feeds_in(session, caller.trial)
    holds = [
        Hold(id=it.hold, source=it.source, held_at=it.held_at, participants=it.held)
        for it in feeds
        if it.hold and it.held_at
    ]
    return Page(items=holds, next=None)


@open_to(READERS, to="read mass changes")
def list_held(service: Service, caller: Caller, hold: str, page: PageRequest) -> Page[Difference]:
    """The held changes of up to `limit` participants."""
    (start,) = numbers_in(page.cursor or "0", 1)
    with service.database.reading() as session:
        held = select(SourceRecord.content).filter_by(held_in=_holder(session, caller, hold).key)
        found = session.exec(held.order_by(col(SourceRecord.key)).offset(start).limit(page.limit + 1)).all()
    items = [
        Difference(participant=casebook.participant, event=without_value(name), held=True, **it._asdict())
        for casebook in map(Casebook.unpacked, found[: page.limit])
        for name, it in casebook.held.items()
    ]
    cursor = str(start + page.limit) if len(found) > page.limit else None
    return Page(items=[it for it in items if may_see(caller, it)], next=cursor)


@open_to(DECIDERS, to="release mass changes")
def release_hold(service: Service, caller: Caller, hold: str, content: object) -> BatchInFull:
    """The worker logs the held changes, as the source's records then stand."""
    return _answer(service, caller, hold, HoldAnswer.parse(content), "release", "mass_change_released")


@open_to(DECIDERS, to="decline mass changes")
def decline_hold(service: Service, caller: Caller, hold: str, content: object) -> BatchInFull:
    """The log stays as it is, until the source changes these facts again."""
    return _answer(service, caller, hold, HoldAnswer.parse(content), "decline", "mass_change_declined")


def _answer(
    service: Service, caller: Caller, hold: str, answer: HoldAnswer, kind: BatchKind, logged: str
) -> BatchInFull:
    with service.writing(caller.trial) as transaction:
        transaction.log.lock()
        feed = _holder(transaction.session, caller, hold)
        batch = enqueue(transaction, kind, feed.source, caller.actor, Contents(size=feed.held), answers=hold)
        about = {"source": feed.source, "hold": hold, "participants": feed.held, "batch": batch.id}
        transaction.append([Draft(logged, caller.actor, about, answer.reason)])
        return in_full(service, transaction.session, batch)


def _holder(session: Session, caller: Caller, hold: str) -> Feed:
    if feed := next((it for it in feeds_in(session, caller.trial) if it.hold == hold), None):
        return feed
    raise NotFound("No such mass change is held. It may have been answered, or have grown; look at the list again.")
