"""What waits for the safety monitor, and the monitor's questions that wait for a site. No arm is given."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, TypeVar, get_args

from pydantic import Field

from trialwatch.conduct.cases.case import Case, Need
from trialwatch.conduct.roster import Participant
from trialwatch.ledger.log import Log
from trialwatch.operations.core.access import Caller, log_unblinded_read, open_to
from trialwatch.operations.core.paging import Page, PageRequest, numbers_in
from trialwatch.operations.core.service import Service
from trialwatch.operations.engine.current import as_it_stands, records_for
from trialwatch.operations.safety.case_records import QuestionRecord
from trialwatch.operations.state import archive
from trialwatch.protocol.roles import SEES_SAFETY, Role

Show = Literal["open", Need, "all"]
ANSWERERS: frozenset[Role] = frozenset({"site", "edc", "data_manager"})

T = TypeVar("T")


class CaseSearch(PageRequest):
    show: Show = Field(default="open", description="`open` is whatever needs the monitor; `due` includes `overdue`.")


class QuestionSearch(PageRequest):
    show: Literal["open", "all"] = Field(default="open", description="`open` is those with no answer.")


@dataclass(frozen=True, slots=True)
class Worklist:
    cases: list[Case]
    next: str | None
    counts: dict[Show, int]


class SiteQuestion(QuestionRecord):
    """All that those who answer are shown of a case."""

    participant: str
    site: str | None
    event: str = Field(description="The id of the event's first version.")


@open_to(SEES_SAFETY, to="read serious adverse events")
def read_worklist(service: Service, caller: Caller, search: CaseSearch) -> Worklist:
    """The earliest deadline first; then those with none, in order of receipt."""
    with as_it_stands(service, caller) as (trial, log):
        cases = [case for it in _with_cases(log, caller) for case in trial.reporting(it).cases()]
    cases.sort(key=lambda it: (it.due_at is None, it.due_at or it.received_at, it.id))
    found, cursor = _page([case for case in cases if _is_shown(case, search.show)], search)
    log_unblinded_read(service, caller, "serious_adverse_events", events=[case.event.id for case in found])
    return Worklist(found, cursor, {show: sum(_is_shown(it, show) for it in cases) for show in get_args(Show)})


@open_to(ANSWERERS, to="read the safety monitor's questions")
def list_questions(service: Service, caller: Caller, search: QuestionSearch) -> Page[SiteQuestion]:
    """Oldest first. A site gets those about its own participants."""
    with as_it_stands(service, caller) as (_, log):
        questions = [
            SiteQuestion(participant=it.id, site=it.site, event=name, **dict(QuestionRecord.model_validate(question)))
            for it in _with_cases(log, caller)
            for name, case in it.serious.items()
            for question in case.questions
            if search.show == "all" or not question.answers
        ]
    found, cursor = _page(sorted(questions, key=lambda it: (it.at, it.event, it.number)), search)
    return Page(items=found, next=cursor)


def _with_cases(log: Log, caller: Caller) -> Iterator[Participant]:
    return map(archive.PARTICIPANT.validate_json, log.session.exec(records_for(caller).filter_by(serious=True)).all())


def _is_shown(case: Case, show: Show) -> bool:
    return {"all": True, "open": bool(case.needs), "due": bool(case.deadlines)}.get(show, show in case.needs)


def _page(items: list[T], page: PageRequest) -> tuple[list[T], str | None]:
    (start,) = numbers_in(page.cursor or "0", 1)
    end = start + page.limit
    return items[start:end], str(end) if len(items) > end else None
