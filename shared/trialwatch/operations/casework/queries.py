"""The open queries as a list to work through: counted by kind, with full pages whatever the filter."""

from dataclasses import dataclass
from typing import get_args

from sqlmodel import col
from sqlmodel.sql.expression import SelectOfScalar

from trialwatch.conduct.chart import QueryKind
from trialwatch.ledger.log import Log
from trialwatch.ledger.tables import ParticipantRecord
from trialwatch.operations import archive
from trialwatch.operations.access import Caller, open_to
from trialwatch.operations.casework.reading import as_it_stands, mentions, records_for
from trialwatch.operations.paging import numbers_in, split
from trialwatch.operations.progress import OpenQuery, QuerySearch
from trialwatch.operations.service import Service
from trialwatch.protocol.roles import ROLES


@dataclass(frozen=True, slots=True)
class Worklist:
    counts: dict[str, int]
    items: list[OpenQuery]
    next: str | None


@open_to(ROLES, to="read queries")
def read_worklist(service: Service, caller: Caller, search: QuerySearch) -> Worklist:
    (after,) = numbers_in(search.cursor or "0", 1)
    arrival = col(ParticipantRecord.arrival)
    with as_it_stands(service, caller) as (trial, log):
        counts = _counts_at_site(log, caller) if caller.site else trial.state.queries
        query = having(log, caller, search.kind).where(arrival > after).order_by(arrival).limit(search.limit + 1)
        found = [archive.PARTICIPANT.validate_json(record) for record in log.session.exec(query)]
    participants, cursor = split(found, search.limit, lambda participant: participant.order)
    items = [
        OpenQuery(participant=it.id, site=it.site, kind=query.kind, message=query.message)
        for it in participants
        for query in it.queries
        if search.kind in (None, query.kind)
    ]
    return Worklist(counts, items, cursor)


def having(log: Log, caller: Caller, kind: QueryKind | None) -> SelectOfScalar[bytes]:
    queried = records_for(caller).filter_by(queried=True)
    return queried.where(mentions(log, _as_saved(kind))) if kind else queried


def _counts_at_site(log: Log, caller: Caller) -> dict[str, int]:
    saved = b"".join(it[it.rfind(b'"queries":[') :] for it in log.session.exec(having(log, caller, None)))
    return {kind: count for kind in get_args(QueryKind) if (count := saved.count(_as_saved(kind)))}


def _as_saved(kind: str) -> bytes:
    return b'{"kind":"%b","message":' % kind.encode()
