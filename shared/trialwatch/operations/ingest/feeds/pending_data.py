"""Data that have been acknowledged, and are not yet in the log. Whatever rests on all the data waits for these."""

import time
from collections.abc import Callable
from typing import TypeVar

from sqlmodel import Session, col, func, select
from sqlmodel.sql.expression import SelectOfScalar

from trialwatch.operations.core.errors import Refused
from trialwatch.operations.core.service import Service
from trialwatch.operations.ingest.feeds.source_counts import feeds_in
from trialwatch.protocol.model import Protocol
from trialwatch.storage.tables import key_of
from trialwatch.storage.tables.feeds import Batch
from trialwatch.storage.tables.redcap import RedcapHint

T = TypeVar("T")

# Begins the stamp of a record that is fetched only to be sure, with no sign that it has changed.
ROUTINE_STAMP = "routine-"
IS_ROUTINE = col(RedcapHint.stamp).startswith(ROUTINE_STAMP)

_POLL_SECONDS = 0.05
_QUEUED = "Data from an import or a feed have been received, and the rules have not yet seen them; ask again shortly."
_UNFETCHED = (
    "Records have changed in REDCap, and have not yet been fetched; ask again shortly. "
    "If this lasts, the trial's status says what is wrong with the source."
)
_FAILED = "A batch from source {} could not be applied. Its sender or the data manager must apply or discard it first."
_HELD = "Corrections from source {} could change the dose. The data manager must release or decline them first."


def await_acknowledged(service: Service, protocol: Protocol) -> None:
    """Wait briefly, then refuse. What comes meanwhile is not waited for, or a busy feed would never let up."""
    deadline, trial = time.monotonic() + service.settings.feed_wait_seconds, protocol.id

    def wait_while(rows: SelectOfScalar[str], refusal: str) -> None:
        while _ask(service, lambda session: session.exec(rows.limit(1)).first()):
            if time.monotonic() >= deadline:
                raise Refused(refusal)
            time.sleep(_POLL_SECONDS)

    # A fetch ends by queueing a batch, so the fetches come first.
    hints = select(RedcapHint.stamp).where(col(RedcapHint.feed).in_([key_of(trial, it) for it in protocol.sources]))
    if stamps := _ask(service, lambda session: session.exec(hints.where(~IS_ROUTINE).distinct()).all()):
        wait_while(hints.where(col(RedcapHint.stamp).in_(stamps)), _UNFETCHED)
    last = _ask(service, lambda session: session.exec(select(func.max(Batch.position)).filter_by(trial=trial)).one())
    batches = select(Batch.id).filter_by(trial=trial, dry_run=False).where(Batch.as_of <= (last or 0))
    wait_while(batches.where(col(Batch.state).in_(("waiting", "working"))), _QUEUED)
    with service.database.reading() as session:
        _refuse_what_waits_for_a_person(session, protocol)


def _refuse_what_waits_for_a_person(session: Session, protocol: Protocol) -> None:
    failed = select(Batch.source).filter_by(state="failed", trial=protocol.id, dry_run=False)
    if source := session.exec(failed.limit(1)).first():
        raise Refused(_FAILED.format(source))
    if protocol.doses and (held := next((it for it in feeds_in(session, protocol.id) if it.held), None)):
        raise Refused(_HELD.format(held.source))


def _ask(service: Service, question: Callable[[Session], T]) -> T:
    """Each time in a transaction of its own, which sees what has been committed since the last."""
    with service.database.reading() as session:
        return question(session)
