"""What must be remembered of a serious adverse event, whatever its later versions say."""

import hashlib
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Self

from trialwatch.conduct.saved.case_file import (
    Assessment,
    Closing,
    Listing,
    Question,
    Remark,
    ReportSent,
    WithdrawnReport,
)
from trialwatch.protocol.adverse_events.causality import STRENGTH, read_cause, rules_out, substance
from trialwatch.protocol.adverse_events.seriousness import is_fatal, is_life_threatening, may_hide_death
from trialwatch.protocol.adverse_events.stand_ins import term_as_compared
from trialwatch.protocol.calendar import date_of
from trialwatch.protocol.events import AdverseEvent, Criterion, as_json
from trialwatch.protocol.model import Protocol

# How strongly unknown words blame the treatment, by the first stem that they contain. With none, as "probable".
_SUSPICION = {"unlikely": 0, "remote": 0, "possib": 1, "defin": 3, "certain": 3, "": 2}
_NOT_FACTS = ("id", "corrects", "reason", "date_as_reported", "organ_class")


def digest(value: object) -> str:
    return hashlib.sha256(str(value).encode()).hexdigest()[:12]


def likeness(event: AdverseEvent, protocol: Protocol) -> str:
    return digest((term_as_compared(event.term, substance(event)), date_of(event, protocol.zone)))


@dataclass(frozen=True, slots=True)
class Gravity:
    """How bad one version says that the event is. Each number is 0 while nobody has said."""

    fatal: bool = False
    perhaps_fatal: bool = False  # its outcome is in words that are not known
    life_threatening: bool = False
    followed_by_death: bool = False  # and no adverse event accounts for the death
    criteria: tuple[Criterion, ...] | None = None
    grade: int = 0
    suspicion: int = 0
    surprise: int = 0

    @classmethod
    def of(cls, event: AdverseEvent, protocol: Protocol, *, followed_by_death: bool) -> Self:
        relation = (event.relation or "unlikely").casefold()
        suspicion = next(rank for stem, rank in _SUSPICION.items() if stem in relation)
        if not protocol.lacks("words_for_cause") and (cause := read_cause(event.relation)):
            suspicion = max(STRENGTH[cause], 0)
        return cls(
            fatal=is_fatal(event, protocol),
            perhaps_fatal=may_hide_death(event, protocol),
            life_threatening=is_life_threatening(event),
            followed_by_death=followed_by_death,
            criteria=event.criteria,
            grade=event.grade or 0,
            suspicion=-1 if rules_out(event.relation, protocol) else suspicion,
            surprise={True: -1, None: 0, False: 1}[event.expected],
        )

    def exceeds(self, earlier: "Gravity") -> bool:
        """Filling in a grade or the lesser criteria for the first time only says why it was called serious."""
        return (
            self.fatal > earlier.fatal
            or self.perhaps_fatal > (earlier.perhaps_fatal or earlier.fatal)
            or self.life_threatening > earlier.life_threatening
            or self.followed_by_death > earlier.followed_by_death
            or (earlier.criteria is not None and not set(self.criteria or ()) <= set(earlier.criteria))
            or self.grade > earlier.grade > 0
            or self.suspicion > earlier.suspicion
            or self.surprise > earlier.surprise
        )


@dataclass(slots=True)
class Completion:
    """The complete report that must follow a 7-day one."""

    since: datetime
    after: int  # the place of the 7-day report among the case's reports
    reminders: int = 0
    done: bool = False


@dataclass(slots=True)
class Threshold:
    """When a case first became reportable, or a 7-day case. Falling back and crossing again earns no more time."""

    crossed: bool | None = None  # None until a version has been seen
    by_news_at: datetime | None = None  # None if it was so from the first

    def note(self, *, is_over: bool, news_at: datetime | None) -> None:
        if is_over and self.crossed is False:
            self.by_news_at = news_at
        self.crossed = is_over or bool(self.crossed)

    def known_by(self, receipt: datetime) -> None:
        self.by_news_at = self.by_news_at and min(self.by_news_at, receipt)


@dataclass(slots=True)
class SeriousEvent:
    logged_at: datetime
    reminders: int = 0
    closed: bool = False
    received_at: datetime | None = None  # the earliest receipt of any serious version
    doubtful_receipt: datetime | None = None  # one before onset, which is kept apart until it is corrected
    was_grave: bool = False  # some version has said fatal or life-threatening
    worsened_at: datetime | None = None  # when news came that calls for reopening it
    reopened_at: datetime | None = None
    reportable: Threshold = field(default_factory=Threshold)
    seven_days: Threshold = field(default_factory=Threshold)
    lapsed_after: int | None = None  # so many reports had gone when it was downgraded or retracted
    closed_since_lapse: bool = False
    undosed: bool = False  # the participant is reported to have received nothing
    # Of the last serious version to be in force:
    parts: dict[str, str] = field(default_factory=dict)  # a digest of each field, as its text may have to be erased
    likeness: str | None = None  # a digest of its term and day of onset
    substance: str | None = None
    is_coded: bool = False  # it has an organ class
    news_at: datetime | None = None  # when it was received, or word of the participant's death was
    gravity: Gravity = Gravity()
    stated_receipt: datetime | None = None
    # As the safety monitor was last told:
    told_version: str | None = None
    told_deadline: datetime | None = None
    # What people have added:
    assessments: list[Assessment] = field(default_factory=list)
    questions: list[Question] = field(default_factory=list)
    notes: list[Remark] = field(default_factory=list)
    reports: list[ReportSent] = field(default_factory=list)
    withdrawn_reports: list[WithdrawnReport] = field(default_factory=list)
    closings: list[Closing] = field(default_factory=list)
    # And what follows from that:
    closing: Closing | None = None  # the last of them, until the case is reopened
    excused: bool = False  # once assessed, it needed no report, so any clock runs from later news
    earlier_reports: int = 0  # so many went before it was last reopened
    outdated_reports: int = 0  # and so many before the last news that every recipient is owed
    completion: Completion | None = None
    answer_waits: bool = False
    listing: Listing | None = None  # unless no list has the case

    @property
    def first_receipt(self) -> datetime:
        return self.received_at or self.logged_at

    def note_receipt(self, receipt: datetime) -> None:
        self.received_at = min(self.received_at or receipt, receipt)

    def absorb(self, earlier: "SeriousEvent") -> None:
        """Two cases have turned out to be one. Nothing that was put on either file is lost."""
        self.note_receipt(earlier.first_receipt)
        self.reportable, self.seven_days = Threshold(), Threshold()
        self.was_grave |= earlier.was_grave
        self.answer_waits |= earlier.answer_waits
        self.assessments[:0], self.notes[:0], self.reports[:0] = earlier.assessments, earlier.notes, earlier.reports
        self.earlier_reports += len(earlier.reports)
        self.outdated_reports += len(earlier.reports)
        if self.completion:
            self.completion.after += len(earlier.reports)
        self.completion = self.completion or earlier.completion
        self.questions[:0], self.closings[:0] = earlier.questions, earlier.closings
        self.withdrawn_reports[:0] = earlier.withdrawn_reports
        for number, question in enumerate(self.questions, start=1):
            question.number = number

    def note_version(self, event: AdverseEvent, gravity: Gravity, receipt: datetime, now: datetime) -> bool:
        """Say whether it is news: a version that says something else, or a death."""
        # A follow-up often repeats the first report's receipt, which cannot be that of the news.
        its_own = event.received_at != self.stated_receipt and receipt > self.first_receipt
        received = receipt if its_own else now
        if event.received_at and event.received_at != self.stated_receipt:
            self.reportable.known_by(receipt)
            self.seven_days.known_by(receipt)
        if gravity.exceeds(self.gravity):
            self.outdated_reports = len(self.reports)
            self.worsened_at = (self.worsened_at or received) if self.closed else None
        said = substance(event)
        is_news = said != self.substance or gravity.followed_by_death > self.gravity.followed_by_death
        if is_news:
            self.news_at = received if self.substance else receipt
        self.substance, self.is_coded = said, event.organ_class is not None
        self.gravity, self.stated_receipt = gravity, event.received_at
        return is_news

    def note_parts(self, event: AdverseEvent) -> list[str]:
        """Name the fields that differ from those of the last version."""
        said = {name: digest(it) for name, it in as_json(event).items() if name not in _NOT_FACTS}
        before, self.parts = self.parts, said
        return [name for name in said | before if said.get(name) != before.get(name)] if before else []

    @property
    def untold(self) -> tuple[str, ...]:
        """Those who have had a report, and no follow-up since the case was downgraded or retracted."""
        if self.lapsed_after is None or (self.closing and self.closed_since_lapse):
            return ()
        since = (it for it in self.reports[self.lapsed_after :] if it.kind == "follow_up")
        told = {name.casefold() for it in since for name in it.recipients}
        had = {name.casefold(): name for it in self.reports for name in it.recipients}
        return tuple(name for key, name in had.items() if key not in told)

    def is_only_coded_by(self, event: AdverseEvent) -> bool:
        """Whether this adds an organ class to a version of which the monitor has heard, and nothing else."""
        adds_class = event.organ_class is not None and not self.is_coded
        return adds_class and self.told_version is not None and self.substance == substance(event)

    def reopen(self, since: datetime | None) -> None:
        self.closed, self.reminders, self.reopened_at, self.worsened_at = False, 0, since, None
        self.closing = None
        self.earlier_reports = self.outdated_reports = len(self.reports)

    def close(self, closing: Closing) -> None:
        self.closed, self.closing = True, closing
        self.closings.append(closing)
        self.closed_since_lapse = self.lapsed_after is not None
        if self.completion:
            self.completion.done = True

    def withdraw_last_report(self) -> ReportSent:
        """Whatever it answered is owed again, on the same clock. A closing may have relied on it, and is undone."""
        report = self.reports.pop()
        left = len(self.reports)
        self.earlier_reports = 0 if "initial" in report.answered else min(self.earlier_reports, left)
        self.outdated_reports = min(self.outdated_reports, left)
        self.lapsed_after = self.lapsed_after and min(self.lapsed_after, left)
        if self.completion and self.completion.after >= left:
            self.completion = None
        elif self.completion and "complete" in report.answered:
            self.completion.done, self.completion.reminders, self.closing = False, 0, None
        if answered_first := any(it != "complete" for it in report.answered):
            self.reopened_at = report.reopened_at
        if answered_first or not left:
            self.closed, self.closing, self.reminders = False, None, 0
        return report

    def rewrite_version(self, event: AdverseEvent, stand_in: AdverseEvent, protocol: Protocol) -> None:
        """Know a version by its stand-in from now on, as a rebuild would."""
        old, new = substance(event), substance(stand_in)
        if self.substance == old:
            self.substance, self.likeness = new, likeness(stand_in, protocol)
            self.note_parts(stand_in)
        for assessment in self.assessments:
            assessment.substance = new if assessment.substance == old else assessment.substance
        self.closings = [replace(it, substance=new) if it.substance == old else it for it in self.closings]
        self.closing = self.closing and self.closings[-1]

    def rewrite(self, step: str, text: str) -> None:
        """Put this in the place of a step's text, which has been erased."""
        answers = (answer for question in self.questions for answer in question.answers)
        withdrawn = (remark for it in self.withdrawn_reports for remark in (it, it.report))
        for remark in (*self.assessments, *self.questions, *answers, *self.notes, *self.reports, *withdrawn):
            if remark.id == step:
                remark.text = text
