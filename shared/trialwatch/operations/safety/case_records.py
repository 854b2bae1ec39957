"""A serious case as the API gives it."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field

from trialwatch.conduct.cases.case import Case, Deadline, Lapse
from trialwatch.conduct.cases.expectedness import Proposal
from trialwatch.conduct.inputs import Person
from trialwatch.conduct.saved.case_file import Need
from trialwatch.protocol.adverse_events.causality import Cause
from trialwatch.protocol.case_steps import ReportKind
from trialwatch.protocol.events import AdverseEvent
from trialwatch.protocol.fields import Instant


class _Record(BaseModel):
    model_config = ConfigDict(from_attributes=True)


class RemarkRecord(_Record):
    by: Person
    at: Instant
    text: str | None


class AssessmentRecord(RemarkRecord):
    version: str = Field(description="The id of the version of the event that was assessed.")
    cause: Cause
    expected: bool
    significant: bool
    reference: str | None = Field(description="The version of the reference safety information that applied.")


class QuestionRecord(RemarkRecord):
    number: int
    answers: list[RemarkRecord]


class SentRecord(RemarkRecord):
    id: str
    kind: ReportKind
    sent_at: Instant
    recipients: list[str]
    version: str
    due_at: Instant | None = Field(description="The deadline that it answered, if any.")
    late: bool


class WithdrawnRecord(RemarkRecord):
    report: SentRecord


class ClosingRecord(_Record):
    by: Person
    at: Instant
    reason: str


class CaseRecord(_Record):
    id: str = Field(description="The id of the event's first version.")
    participant: str
    site: str | None
    event: AdverseEvent = Field(description="Its latest version, with the site's own `relation` and `expected`.")
    received_at: Instant
    needs: list[Need] = Field(description="Why it is on the worklist.")
    site_cause: Cause | None = Field(description="Null if the site has not judged, or its words are not known.")
    proposal: Proposal | None = Field(description="Expectedness by the protocol's list, if it has one.")
    assessments: list[AssessmentRecord]
    outdated: bool = Field(description="There has been news since the last assessment.")
    related: bool
    expected: bool | None
    is_susar: bool = Field(description="Until `is_assessed`, this is an assumption.")
    is_assessed: bool
    deadlines: list[Deadline]
    due_at: Instant | None
    reports: list[SentRecord]
    withdrawn_reports: list[WithdrawnRecord]
    closed: bool
    closing: ClosingRecord | None
    questions: list[QuestionRecord]
    notes: list[RemarkRecord]
    lapsed: Lapse | None = Field(description="If so, `event` is its last serious version.")
    downgraded_to: AdverseEvent | None
    untold: list[str] = Field(description="Those who had a report, and no follow-up since the case lapsed.")
    undosed: bool = Field(description="The participant is reported to have received nothing.")
    duplicates: list[str] = Field(description="The participant's other cases with this term and day of onset.")
    died_at: Instant | None

    @classmethod
    def of(cls, case: Case) -> Self:
        return cls.model_validate(case)


class Change(BaseModel):
    field: str
    was: Any
    now: Any


class VersionRecord(_Record):
    id: str
    by: Person
    at: Instant
    reason: str | None
    retracts: bool
    changes: list[Change] = Field(description="From the version before.")


class WithdrawalRecord(_Record):
    occurred_at: Instant
    reason: str | None


class DeathRecord(_Record):
    participant: str
    site: str | None
    died_at: Instant | None


class CaseFileRecord(_Record):
    case: CaseRecord
    versions: list[VersionRecord]
    withdrawal: WithdrawalRecord | None = Field(description="The participant's, if they have withdrawn.")
    arm: str | None = Field(description="Null unless the caller may see it for this case.")
    arm_notes: list[str] = Field(description="In a double-blind trial, whatever else bears on what they had.")
    not_sent: list[str] | None = Field(
        description="With a double-blind trial's `arm`: the ids of those `reports` that it made needless."
    )
