"""A serious case as it stands. The worklist, the case sheet and the annual listing all read this."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from trialwatch.conduct.cases.expectedness import Proposal
from trialwatch.conduct.saved.case_file import (
    Assessment,
    Closing,
    Need,
    Owed,
    Question,
    Remark,
    ReportSent,
    WithdrawnReport,
)
from trialwatch.protocol.adverse_events.causality import Cause
from trialwatch.protocol.events import AdverseEvent, Withdrawal

Lapse = Literal["downgraded", "retracted"]


@dataclass(frozen=True, slots=True)
class Deadline:
    report: Owed
    since: datetime
    due_at: datetime
    overdue: bool
    awaited_by: tuple[str, ...]  # those of the protocol's recipients who have not had it


@dataclass(frozen=True, slots=True, kw_only=True)
class Case:
    id: str  # of the event's first version
    event: AdverseEvent  # its latest version, with the site's `relation` and `expected` as they were sent
    site: str | None
    received_at: datetime
    followed_by_death: bool  # and no adverse event is reported as fatal
    site_cause: Cause | None  # None if the site has not judged, or its words are not known
    assessments: tuple[Assessment, ...]
    outdated: bool  # there has been news since the last assessment
    proposal: Proposal | None
    related: bool
    expected: bool | None  # None while nobody's word on it stands
    deadlines: tuple[Deadline, ...]  # the earliest first
    reports: tuple[ReportSent, ...]
    withdrawn_reports: tuple[WithdrawnReport, ...]  # records that were mistakes, and count for nothing
    closing: Closing | None  # why it is closed, if someone closed it
    closings: tuple[Closing, ...]  # with those that later news has undone
    closed: bool  # its reports have gone, or someone closed it
    questions: tuple[Question, ...]
    notes: tuple[Remark, ...]
    needs: tuple[Need, ...]  # why it is on the monitor's worklist
    lapsed: Lapse | None = None  # `event` is then its last serious version
    downgraded_to: AdverseEvent | None = None
    untold: tuple[str, ...] = ()  # those who had a report, and have not heard that it has lapsed
    news_at: datetime | None = None  # when its latest follow-up was received
    died_at: datetime | None = None
    withdrawal: Withdrawal | None = None
    undosed: bool = False  # the participant is reported to have received nothing
    duplicates: tuple[str, ...] = ()  # the participant's other cases with this term and day of onset

    @property
    def latest(self) -> AdverseEvent:
        return self.downgraded_to or self.event

    @property
    def participant(self) -> str:
        return self.event.participant

    @property
    def assessment(self) -> Assessment | None:
        return self.assessments[-1] if self.assessments else None

    @property
    def is_assessed(self) -> bool:
        return self.assessment is not None and not self.outdated

    @property
    def is_susar(self) -> bool:
        """A suspected unexpected serious adverse reaction. Unless `is_assessed`, that is an assumption."""
        return self.related and not self.expected and not self.lapsed

    @property
    def due_at(self) -> datetime | None:
        return self.deadlines[0].due_at if self.deadlines else None

    @property
    def overdue(self) -> bool:
        return any(it.overdue for it in self.deadlines)
