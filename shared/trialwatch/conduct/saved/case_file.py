"""What people have put on a serious case's file."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from trialwatch.conduct.inputs import Person
from trialwatch.protocol.adverse_events.causality import Cause
from trialwatch.protocol.case_steps import ReportKind

Owed = Literal["initial", "follow_up", "complete"]  # the last is the report that follows a 7-day one
Need = Literal["overdue", "due", "unassessed", "follow_up", "answered", "untold"]


@dataclass(slots=True, kw_only=True)
class Remark:
    id: str  # of its entry in the log
    by: Person
    at: datetime
    text: str | None = None


@dataclass(slots=True, kw_only=True)
class Assessment(Remark):
    """The sponsor's view of one version of the event."""

    version: str
    substance: str
    cause: Cause
    expected: bool
    significant: bool = False
    reference: str | None = None  # the version of the reference safety information that applied
    knew_of_death: bool = False  # which was reported apart from the event
    after_lock: bool = False


@dataclass(slots=True, kw_only=True)
class Question(Remark):
    number: int
    answers: list[Remark] = field(default_factory=list)


@dataclass(slots=True, kw_only=True)
class ReportSent(Remark):
    kind: ReportKind
    sent_at: datetime
    recipients: tuple[str, ...]
    version: str
    due_at: datetime | None = None  # the deadline that it answered
    late: bool = False
    answered: tuple[Owed, ...] = ()
    reopened_at: datetime | None = None  # when the case had last been reopened


@dataclass(slots=True, kw_only=True)
class WithdrawnReport(Remark):
    report: ReportSent


@dataclass(frozen=True, slots=True)
class Listing:
    """Enough of a case to sort, filter and count the worklist without reading any participant's events."""

    received_at: datetime
    due_at: datetime | None = None
    needs: tuple[Need, ...] = ()


@dataclass(frozen=True, slots=True)
class Closing:
    """Someone has stopped the clock with `close_report`."""

    by: Person
    at: datetime
    reason: str
    substance: str  # of the version that was closed
