"""All that the annual listings are written from. Whoever fills it in decides which arms its reader may know."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import NamedTuple

from trialwatch.conduct.cases.case import Case
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.protocol.calendar import Dated, date_of, day_of
from trialwatch.protocol.model import Protocol
from trialwatch.reports.annual.receipts import Placing
from trialwatch.reports.wording import day, local_time

NOT_SENT = "trialwatch sends nothing to a regulator: submitting the report is the sponsor's task."
STILL_BLIND, NOT_TREATED, NOT_ENROLLED = "Still blind", "Not treated", "Not enrolled"


class Period(NamedTuple):
    """Both days belong to it, and are the trial's."""

    start: date
    end: date

    def __str__(self) -> str:
        return f"{day(self.start)} to {day(self.end)}"


class Subject(NamedTuple):
    record: ParticipantRecord
    group: str | None  # the arm or dose in words, if the reader may know everyone's


class Serious(NamedTuple):
    case: Case
    record: ParticipantRecord
    group: str  # the arm or dose in words, or else why it is not given
    placing: Placing | None  # if it is one of the period's reactions


@dataclass(frozen=True)
class Listing:
    protocol: Protocol
    protocol_version: int
    period: Period
    lock_point: datetime
    previous_lock_point: datetime
    draft: bool  # the lock point has not come, so more may yet be recorded
    groups: Sequence[str]  # every arm or dose in words, in the protocol's order, and then an unknown one
    subjects: Sequence[Subject]  # all who were enrolled by the lock point
    events: Sequence[Serious]  # all that were recorded by then
    received_later: int  # reactions that belong to a later period alone
    closed: bool
    shows_dosing: bool  # where the arms are not made to look alike, that a dose was given can betray the arm

    @property
    def exposed(self) -> list[Subject]:
        return [it for it in self.subjects if it.record.enrolment and self.is_by_the_end(it.record.enrolment)]

    @property
    def cumulative(self) -> list[Serious]:
        """With any that was received by then, whose later onset must be a mistake."""
        zone, end = self.protocol.zone, self.period.end
        return [
            it for it in self.events if self.is_by_the_end(it.case.event) or day_of(it.case.received_at, zone) <= end
        ]

    @property
    def reactions(self) -> list[Serious]:
        return [it for it in self.events if it.placing]

    @property
    def marking(self) -> str:
        return ("CLOSED" if self.closed else "OPEN") + (", DRAFT" if self.draft else "")

    @property
    def lock_point_in_words(self) -> str:
        return local_time(self.lock_point, self.protocol)

    def day_of(self, fact: Dated) -> date:
        return date_of(fact, self.protocol.zone)

    def is_by_the_end(self, fact: Dated) -> bool:
        return self.day_of(fact) <= self.period.end
