"""The open queries as a list to work through: counted by kind, with full pages whatever the filter."""

from collections import Counter
from dataclasses import dataclass

from sqlalchemy import func
from sqlmodel import Session, col, select

from trialwatch.conduct.query import counts_for
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.paging import numbers_in, split
from trialwatch.operations.core.service import Service
from trialwatch.operations.engine.current import as_it_stands, records_for
from trialwatch.operations.state import archive
from trialwatch.operations.trials.progress import OpenQuery, QuerySearch, has_query, open_queries
from trialwatch.protocol.roles import FOLLOWS_DATA
from trialwatch.storage.tables import ParticipantRow


@dataclass(frozen=True, slots=True)
class Worklist:
    counts: dict[str, int]
    items: list[OpenQuery]
    next: str | None


@open_to(FOLLOWS_DATA, to="read queries")
def read_worklist(service: Service, caller: Caller, search: QuerySearch) -> Worklist:
    (after,) = numbers_in(search.cursor or "0", 1)
    arrival = col(ParticipantRow.arrival)
    with as_it_stands(service, caller) as (trial, log):
        counts = counts_at_site(log.session, caller) if caller.site else counts_for(caller.role, trial.state.queries)
        query = records_for(caller).where(has_query(caller, search.kind), arrival > after)
        query = query.order_by(arrival).limit(search.limit + 1)
        found = [archive.PARTICIPANT.validate_json(record) for record in log.session.exec(query)]
    participants, cursor = split(found, search.limit, lambda participant: participant.order)
    return Worklist(counts, open_queries(participants, caller, search.kind), cursor)


def counts_at_site(session: Session, caller: Caller) -> dict[str, int]:
    query = select(col(ParticipantRow.query_kinds), func.count())
    query = query.filter_by(trial=caller.trial, site=caller.site, queried=True).group_by(ParticipantRow.query_kinds)
    counts = Counter[str]()
    for kinds, participants in session.exec(query):
        for kind in kinds.split():
            counts[kind] += participants
    return counts_for(caller.role, counts)
