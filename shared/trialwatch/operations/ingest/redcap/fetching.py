"""The `fetch` job: triggered records first, then any reconciliation that is due, then the records that it found."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, timedelta

from sqlalchemy import delete
from sqlmodel import col, select

from trialwatch.edc.records import Extract
from trialwatch.edc.redcap.wanted import UNMAPPED
from trialwatch.ledger.entries import Actor
from trialwatch.operations.core.errors import UNAVAILABLE
from trialwatch.operations.core.job_queue import renew
from trialwatch.operations.core.service import Service, Transaction
from trialwatch.operations.ingest.feeds import receive
from trialwatch.operations.ingest.feeds.pending_data import IS_ROUTINE
from trialwatch.operations.ingest.redcap import store
from trialwatch.operations.ingest.redcap.client import Client, FetchFailed
from trialwatch.operations.ingest.redcap.comparing import Comparison, mapping_digest
from trialwatch.operations.ingest.redcap.pacing import NotYet
from trialwatch.operations.ingest.redcap.project import RemoteProject
from trialwatch.protocol.model import Protocol
from trialwatch.storage.bulk import insert_rows
from trialwatch.storage.tables import Head
from trialwatch.storage.tables.redcap import RedcapConnection, RedcapHint, RedcapRecord

REDCAP = Actor("REDCap", "edc")
RECONCILE_EVERY = timedelta(minutes=15)
COMPARE_EVERY = timedelta(days=1)
RECORDS_A_REQUEST = 100

_RECORDS_A_BATCH = 2000  # a mass change is judged by the batch, so this is many requests
_FIRST_RETRY, _LAST_RETRY = timedelta(seconds=10), timedelta(minutes=10)

log = logging.getLogger(__name__)


class _Overtaken(Exception):
    """The connection or the protocol changed during the fetch. Whoever changed it has asked for another."""


def fetch_from_redcap(service: Service, trial: str) -> datetime | None:
    with service.reading(trial) as trial_log:
        seq = trial_log.session.get_one(Head, trial).protocol_seq
        protocol = service.protocol(trial_log, seq)
        connections = trial_log.session.exec(select(RedcapConnection).where(RedcapConnection.trial == trial)).all()
    in_use = (it for it in connections if it.source in protocol.sources)
    return min((_Fetch(service, protocol, seq, connection).run() for connection in in_use), default=None)


class _Fetch:
    def __init__(self, service: Service, protocol: Protocol, protocol_seq: int, connection: RedcapConnection) -> None:
        self._service, self._protocol, self._protocol_seq = service, protocol, protocol_seq
        self._connection, self._feed = connection, store.feed_key(connection)
        self._source = protocol.sources[connection.source]
        self._mapping = mapping_digest(self._source, protocol)

    def run(self) -> datetime:
        """Returns when to come back."""
        connection, now = self._connection, self._service.now()
        if connection.retry_at and now < connection.retry_at:
            return connection.retry_at
        if not connection.error and (due := self._next_due()) > self._service.now():
            return due
        try:
            self._attempt()
        except NotYet as pause:
            return pause.until
        except _Overtaken:
            return now
        return self._connection.retry_at or self._next_due()

    def _attempt(self) -> None:
        try:
            self._catch_up()
        except FetchFailed as failure:
            self._record(failure)
        except (NotYet, _Overtaken, *UNAVAILABLE):
            raise
        except Exception:
            log.exception("the fetch from REDCap failed in trial %s", self._connection.trial)
            self._record(FetchFailed("This is a fault in trialwatch. The server's log has the details."))
        else:
            self._record(None)

    def _catch_up(self) -> None:
        service, connection = self._service, self._connection
        client = Client(service, connection.url, connection.token, lambda: renew(service, connection.trial, "fetch"))
        with closing(client):
            project = RemoteProject(
                client, self._protocol, self._source, self._source.project_id or connection.project_id
            )
            project.expects_groups |= connection.has_groups
            if connection.mapping == self._mapping and (lost := {*connection.columns.split()} - {*project.columns}):
                raise FetchFailed(f"The project no longer has {', '.join(sorted(lost))}. Restore it, or connect again.")
            self._fetch(project, triggered=True)
            if service.now() >= self._next_reconciliation():
                self._reconcile(project)
            self._fetch(project, triggered=False)

    def _reconcile(self, project: RemoteProject) -> None:
        """Note what is to be fetched. The cursor moves in the same commit, so nothing that it passes is lost."""
        connection, now = self._connection, self._service.now()
        in_full = connection.mapping != self._mapping or now >= (connection.compared_at or now) + COMPARE_EVERY
        listed = project.ids()
        changed = project.ids(changed_since=connection.reconciled_at) if connection.reconciled_at else listed
        with self._service.database.reading() as session:
            ours = select(RedcapRecord.record).where(RedcapRecord.feed == self._feed, ~col(RedcapRecord.deleted))
            known = set(session.exec(ours))
            doubted = {row.record for row in store.in_doubt(session, self._feed)}
        with self._writing() as transaction:
            session, since = transaction.session, connection.reconciled_at or now
            hints = select(RedcapHint.record).where(RedcapHint.feed == self._feed)
            news = (changed | ((listed ^ known) - doubted)) - {*session.exec(hints.where(~IS_ROUTINE))}
            store.note_hints(session, self._feed, news, since, triggered=False)
            others = (doubted | (listed if in_full else set())) - {*session.exec(hints)}
            store.note_hints(session, self._feed, others, since, triggered=False, routine=True)
            self._connection.reconciled_at = now
            self._connection.has_groups |= project.expects_groups
            if in_full:
                self._connection.compared_at, self._connection.mapping = now, self._mapping
                self._connection.columns = " ".join(project.columns)

    def _fetch(self, project: RemoteProject, *, triggered: bool) -> None:
        with self._service.database.reading() as session:
            waiting = select(RedcapHint).where(RedcapHint.feed == self._feed, RedcapHint.triggered == triggered)
            hints = session.exec(waiting.order_by(IS_ROUTINE, col(RedcapHint.record)).limit(_RECORDS_A_BATCH)).all()
            known = store.records_named(session, self._feed, (hint.record for hint in hints))
        if not hints:
            return
        comparison = Comparison(project, self._source, self._protocol, known, self._service.now())
        try:
            for start in range(0, len(hints), RECORDS_A_REQUEST):
                comparison.fetch(hints[start : start + RECORDS_A_REQUEST])
        except FetchFailed:
            if comparison.done:  # one reply that always fails must not keep back the others
                self._hand_on(comparison, project)
            raise
        self._hand_on(comparison, project)

    def _hand_on(self, comparison: Comparison, project: RemoteProject) -> None:
        news = comparison.news(self._owners(project), reads_log=self._connection.reads_log)
        rows = [row.model_dump() for row in comparison.known.values()]
        with self._writing() as transaction:
            if news:
                receive(transaction, self._connection.source, Extract(news), REDCAP)
            insert_rows(transaction.session, RedcapRecord, rows, replace=True)
            for stamp in {hint.stamp for hint in comparison.done.values()}:
                keys = [hint.key for hint in comparison.done.values() if hint.stamp == stamp]
                answered = delete(RedcapHint).where(col(RedcapHint.key).in_(keys), col(RedcapHint.stamp) == stamp)
                transaction.session.connection().execute(answered)

    def _owners(self, project: RemoteProject) -> dict[str, str]:
        """Two records can claim one participant only if the participant's id is a field of its own."""
        if self._source.participant.column.lower() in (UNMAPPED, project.key):
            return {}
        with self._service.database.reading() as session:
            pairs = select(RedcapRecord.participant, RedcapRecord.record).filter_by(feed=self._feed, deleted=False)
            return {participant: record for participant, record in session.exec(pairs) if participant}

    def _record(self, failure: FetchFailed | None) -> None:
        with self._writing() as transaction:
            connection = self._connection
            if failure:
                delay = min(_FIRST_RETRY * 2 ** min(connection.failures, 10), _LAST_RETRY)
                connection.error, connection.retry_at = str(failure), transaction.now() + max(delay, failure.wait)
                connection.failures += 1
            else:
                connection.error, connection.retry_at, connection.failures = None, None, 0
            store.show_health(transaction, connection)

    def _next_due(self) -> datetime:
        with self._service.database.reading() as session:
            return self._service.now() if store.waiting_in(session, self._feed) else self._next_reconciliation()

    def _next_reconciliation(self) -> datetime:
        connection = self._connection
        if connection.reconciled_at is None or connection.mapping != self._mapping:
            return connection.connected_at
        return connection.reconciled_at + max(self._source.reconcile_every or RECONCILE_EVERY, timedelta(minutes=1))

    @contextmanager
    def _writing(self) -> Iterator[Transaction]:
        with self._service.writing(self._connection.trial) as transaction:
            current = store.locked_connection(transaction, self._connection.source)
            amended = transaction.log.lock().protocol_seq != self._protocol_seq
            if current is None or current.revision != self._connection.revision or amended:
                raise _Overtaken
            self._connection = current
            yield transaction
