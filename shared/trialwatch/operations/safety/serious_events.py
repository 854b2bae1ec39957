"""Serious adverse events, with the deadlines of their regulatory reports. No arm is given."""

from collections.abc import Iterable, Iterator
from datetime import datetime

from sqlmodel import col

from trialwatch.conduct.cases.case import Case
from trialwatch.conduct.cases.reporting import Reporting
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Participant
from trialwatch.conduct.trial import Trial
from trialwatch.operations.core.access import Caller, log_unblinded_read, open_to
from trialwatch.operations.core.paging import Page, PageRequest, numbers_in, split
from trialwatch.operations.core.service import Service
from trialwatch.operations.engine.current import as_it_stands, records_for
from trialwatch.operations.state import archive
from trialwatch.operations.state.saved import trial_time
from trialwatch.protocol.roles import SEES_SAFETY
from trialwatch.storage.tables import ParticipantRow


def deadlines_of(trial: Trial, participant: Participant) -> dict[str, datetime]:
    return {case.event.id: case.due_at for case in trial.reporting(participant).cases() if case.due_at}


@open_to(SEES_SAFETY, to="read serious adverse events")
def list_reports_due(service: Service, caller: Caller, page: PageRequest) -> Page[Case]:
    """Those of up to `limit` participants, the earliest deadline first."""
    (start,) = numbers_in(page.cursor or "0", 1)
    end, due_at = start + page.limit, col(ParticipantRow.report_due_at)
    query = records_for(caller).where(due_at.is_not(None)).order_by(due_at, col(ParticipantRow.arrival))
    with as_it_stands(service, caller) as (trial, log):
        records = log.session.exec(query.offset(start).limit(page.limit + 1)).all()
        found = map(archive.PARTICIPANT.validate_json, records[: page.limit])
        cases = [case for case in _cases_of(found, trial, trial_time(service, trial)) if case.due_at]
    cases.sort(key=lambda case: (case.due_at, case.event.id))
    return _logged(service, caller, cases, str(end) if len(records) > page.limit else None)


@open_to(SEES_SAFETY, to="read serious adverse events")
def list_serious_events(service: Service, caller: Caller, page: PageRequest) -> Page[Case]:
    """Those of up to `limit` participants, the latest to join first."""
    arrival = col(ParticipantRow.arrival)
    query = records_for(caller).filter_by(serious=True).order_by(arrival.desc()).limit(page.limit + 1)
    if page.cursor:
        query = query.where(arrival < numbers_in(page.cursor, 1)[0])
    with as_it_stands(service, caller) as (trial, log):
        participants = [archive.PARTICIPANT.validate_json(record) for record in log.session.exec(query)]
        found, cursor = split(participants, page.limit, lambda it: it.order)
        cases = list(_cases_of(found, trial, trial_time(service, trial)))
    return _logged(service, caller, cases, cursor)


def _cases_of(participants: Iterable[Participant], trial: Trial, now: datetime) -> Iterator[Case]:
    for it in participants:
        yield from Reporting(it, ParticipantRecord(it.id, it.all_events, trial.protocol, now)).cases()


def _logged(service: Service, caller: Caller, cases: list[Case], cursor: str | None) -> Page[Case]:
    log_unblinded_read(service, caller, "serious_adverse_events", events=[case.event.id for case in cases])
    return Page(items=cases, next=cursor)
