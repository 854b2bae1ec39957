"""Serious adverse events, with the deadlines of their regulatory reports. No arm is given."""

import re
from dataclasses import dataclass
from datetime import datetime

from sqlmodel import col

from trialwatch.conduct.chart import Chart
from trialwatch.conduct.reporting import Reporting
from trialwatch.conduct.roster import Participant
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.tables import ParticipantRecord
from trialwatch.operations import archive
from trialwatch.operations.access import Caller, log_unblinded_read, open_to
from trialwatch.operations.casework.queries import having
from trialwatch.operations.casework.reading import as_it_stands, mentions, records_for, trial_time
from trialwatch.operations.paging import Page, PageRequest, numbers_in, split
from trialwatch.operations.service import Service
from trialwatch.protocol.events import AdverseEvent
from trialwatch.protocol.roles import SEES_SAFETY

_DEADLINE = re.compile(rb"may be due by ([-0-9 :]+) UTC")
_HAS_A_CASE = b'logged_at":'  # a key of `SeriousEvent`


@dataclass(frozen=True, slots=True)
class Case:
    event: AdverseEvent
    site: str | None
    due_at: datetime | None
    overdue: bool
    closed: bool


class _Cases(Reporting):
    @classmethod
    def of(cls, trial: Trial, participant: Participant, now: datetime) -> list[Case]:
        clocks = cls(
            participant, Chart(participant.id, participant.all_events, trial.protocol, now), trial.protocol.clocks
        )
        found = ((event, case, clocks._deadline(event, case)) for event, case in clocks._cases())
        return [Case(event, participant.site, due, bool(due and due <= now), case.closed) for event, case, due in found]


def deadlines_of(trial: Trial, participant: Participant) -> dict[str, datetime]:
    return {case.event.id: case.due_at for case in _Cases.of(trial, participant, trial.state.now) if case.due_at}


@open_to(SEES_SAFETY, to="read serious adverse events")
def list_reports_due(service: Service, caller: Caller, page: PageRequest) -> Page[Case]:
    """Those of up to `limit` participants, the earliest deadline first."""
    (start,) = numbers_in(page.cursor or "0", 1)
    end = start + page.limit
    with as_it_stands(service, caller) as (trial, log):
        records = log.session.exec(having(log, caller, "report_due").order_by(col(ParticipantRecord.arrival)))
        # Thousands can be due, so they are ranked by their queries' words, and only one page is parsed.
        ranked = sorted(records, key=lambda record: min(_DEADLINE.findall(record), default=b""))
        found = map(archive.PARTICIPANT.validate_json, ranked[start:end])
        cases = [case for it in found for case in _Cases.of(trial, it, trial_time(service, trial)) if case.due_at]
    cases.sort(key=lambda case: (case.due_at, case.event.id))
    return _logged(service, caller, cases, str(end) if end < len(ranked) else None)


@open_to(SEES_SAFETY, to="read serious adverse events")
def list_serious_events(service: Service, caller: Caller, page: PageRequest) -> Page[Case]:
    """Those of up to `limit` participants, the latest to join first."""
    arrival = col(ParticipantRecord.arrival)
    query = records_for(caller).order_by(arrival.desc()).limit(page.limit + 1)
    if page.cursor:
        query = query.where(arrival < numbers_in(page.cursor, 1)[0])
    with as_it_stands(service, caller) as (trial, log):
        records = log.session.exec(query.where(mentions(log, _HAS_A_CASE)))
        found, cursor = split(
            [archive.PARTICIPANT.validate_json(it) for it in records], page.limit, lambda it: it.order
        )
        cases = [case for it in found for case in _Cases.of(trial, it, trial_time(service, trial))]
    return _logged(service, caller, cases, cursor)


def _logged(service: Service, caller: Caller, cases: list[Case], cursor: str | None) -> Page[Case]:
    log_unblinded_read(service, caller, "serious_adverse_events", events=[case.event.id for case in cases])
    return Page(items=cases, next=cursor)
