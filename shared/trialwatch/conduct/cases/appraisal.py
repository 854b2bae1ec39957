"""How one case is judged, and so which reports are due. Until people have judged, the earliest deadline is assumed."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from trialwatch.conduct.cases.case import Case, Deadline, Lapse
from trialwatch.conduct.cases.expectedness import Proposal, propose
from trialwatch.conduct.cases.lateness import Lateness, lateness
from trialwatch.conduct.saved.case_file import Assessment, Need
from trialwatch.conduct.saved.serious_event import SeriousEvent, Threshold
from trialwatch.protocol.adverse_events.causality import cause_of, is_related, is_unreadable, rules_out, substance
from trialwatch.protocol.adverse_events.seriousness import may_hide_death
from trialwatch.protocol.calendar import day_of, end_of
from trialwatch.protocol.case_steps import ReportKind
from trialwatch.protocol.events import AdverseEvent
from trialwatch.protocol.fields import Days
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.reported_dates import Stated


@dataclass(frozen=True, slots=True)
class Appraisal:
    """A reading of what is remembered of a case. It keeps nothing, so it follows any change to that."""

    id: str
    event: AdverseEvent
    memory: SeriousEvent
    protocol: Protocol
    now: datetime
    lapsed: Lapse | None = None
    downgraded_to: AdverseEvent | None = None

    @property
    def version(self) -> str:
        """What a report that went now would tell of."""
        return f"{self.event.id}, {self.lapsed}" if self.lapsed else self.event.id

    @property
    def assessment(self) -> Assessment | None:
        return self.memory.assessments[-1] if self.memory.assessments else None

    @property
    def lateness(self) -> Lateness | None:
        return lateness(self.event, self.first_receipt, self.memory.logged_at, self.protocol)

    @property
    def outdated(self) -> bool:
        last, died = self.assessment, self.memory.gravity.followed_by_death
        return last is not None and (last.substance != substance(self.event) or died > last.knew_of_death)

    @property
    def proposal(self) -> Proposal | None:
        memory = self.memory
        return propose(self.event, self.protocol, died=memory.gravity.followed_by_death, was_grave=memory.was_grave)

    @property
    def related(self) -> bool:
        """News puts the sponsor's "unrelated" in doubt. Their "related" stands until they say otherwise."""
        cause = self.assessment.cause if self.assessment else None
        in_doubt = self.outdated and rules_out(cause, self.protocol)
        cause, relation = None if in_doubt else cause, self.event.relation
        if self.memory.undosed and not (cause or cause_of(relation, self.protocol)):
            return is_unreadable(relation, self.protocol)  # with no treatment, a reaction is not assumed
        return is_related(relation, cause, self.protocol)

    @property
    def expected(self) -> bool | None:
        """The sponsor decides. Before that the site's word is taken, unless the protocol's list is against it."""
        if last := self.assessment:
            return None if last.expected and self.outdated else last.expected
        if self.event.expected and not self.proposal and may_hide_death(self.event, self.protocol):
            return None
        return None if self.event.expected and (it := self.proposal) and not it.expected else self.event.expected

    @property
    def is_reportable(self) -> bool:
        return self.related and not self.expected

    @property
    def as_released(self) -> bool:
        return self.protocol.lacks("reporting_deadlines")

    @property
    def first_receipt(self) -> datetime:
        if self.as_released:
            return self.event.received_at or self.memory.logged_at
        # A receipt before onset counts only until it is corrected.
        return min(filter(None, (self.memory.first_receipt, self.event.received_at)))

    @property
    def start(self) -> datetime:
        return self.memory.reopened_at or self._news(self.memory.reportable) or self.first_receipt

    @property
    def may_be_grave(self) -> bool:
        """Only a list of criteria denies death and a threat to life, and not once either has been asserted."""
        event, memory = self.event, self.memory
        if self.as_released:
            return (event.grade or 4) >= 4 or (event.outcome or "").casefold() in ("fatal", "death", "died")
        may_have_died = memory.gravity.followed_by_death or memory.gravity.perhaps_fatal
        return event.criteria is None or memory.was_grave or may_have_died

    @property
    def deadline(self) -> Deadline | None:
        """For the first report, or for one on later news. Those who have had a report are owed any such news."""
        memory, clocks = self.memory, self.protocol.clocks
        if self.lapsed or memory.closed or not (memory.earlier_reports or self.is_reportable):
            return None
        usual = clocks.device_report if self.event.device else clocks.serious_report
        running = [(self.start, usual)]
        if self.may_be_grave:
            running.append((max(self.start, self._news(memory.seven_days) or self.start), clocks.fatal_report))
        due_at, since = min((self._after(start, span), start) for start, span in running)
        told = (name for it in memory.reports[memory.outdated_reports :] if it.due_at for name in it.recipients)
        awaited = self.not_among(told)
        kind: ReportKind = "follow_up" if memory.earlier_reports else "initial"
        return Deadline(kind, since, due_at, due_at <= self.now, awaited)

    @property
    def completion(self) -> Deadline | None:
        """For the complete report that follows a 7-day one (ICH E2A, III.B.1)."""
        owed = self.memory.completion
        if self.lapsed or owed is None or owed.done:
            return None
        had, completed = set[str](), set[str]()
        for report in self.memory.reports[owed.after :]:
            names = set(map(str.casefold, report.recipients))
            completed |= names & had if report.kind == "follow_up" else set()
            had |= names
        due_at = self._after(owed.since, self.protocol.clocks.complete_report)
        return Deadline("complete", owed.since, due_at, due_at <= self.now, self.not_among(completed))

    @property
    def deadlines(self) -> list[Deadline]:
        return sorted(filter(None, (self.deadline, self.completion)), key=lambda it: it.due_at)

    def not_among(self, told: Iterable[str]) -> tuple[str, ...]:
        """The protocol's recipients, less these."""
        names = set(map(str.casefold, told))
        return tuple(it for it in self.protocol.safety.recipients if it.casefold() not in names)

    def as_case(self, site: str | None) -> Case:
        memory, deadlines = self.memory, self.deadlines
        return Case(
            id=self.id,
            event=self.event,
            site=site,
            received_at=self.first_receipt,
            followed_by_death=memory.gravity.followed_by_death,
            site_cause=cause_of(self.event.relation, self.protocol),
            assessments=tuple(memory.assessments),
            outdated=self.outdated,
            proposal=self.proposal,
            related=self.related,
            expected=self.expected,
            deadlines=tuple(deadlines),
            reports=tuple(memory.reports),
            withdrawn_reports=tuple(memory.withdrawn_reports),
            closing=memory.closing,
            closings=tuple(memory.closings),
            closed=memory.closed and not deadlines,
            questions=tuple(memory.questions),
            notes=tuple(memory.notes),
            needs=tuple(self._needs(deadlines)),
            lapsed=self.lapsed,
            downgraded_to=self.downgraded_to,
            untold=memory.untold,
            news_at=memory.news_at if self.event.corrects or self.lapsed else None,
            undosed=memory.undosed,
        )

    def _needs(self, deadlines: list[Deadline]) -> Iterator[Need]:
        if deadlines:
            yield "overdue" if deadlines[0].overdue else "due"
        closing = self.memory.closing
        has_news = self.outdated or (closing and not self.assessment and closing.substance != self.memory.substance)
        if not self.lapsed and (has_news or not (self.assessment or closing)):
            yield "follow_up" if has_news else "unassessed"
        if self.memory.answer_waits:
            yield "answered"
        if self.memory.untold:
            yield "untold"

    def _news(self, threshold: Threshold) -> datetime | None:
        return None if self.protocol.lacks("serious_cases") else threshold.by_news_at

    def _after(self, start: datetime, span: timedelta) -> datetime:
        """Days are calendar days (ICH E2A): the day of receipt is day 0, and the whole of the last day is in time."""
        if self.as_released or not isinstance(span, Days):
            return start + span
        zone = self.protocol.zone
        if not self.protocol.lacks("serious_cases"):
            return end_of((Stated(start).day(self.protocol) or day_of(start, zone)) + span, zone)
        return min((start.astimezone(zone) + span).astimezone(UTC), end_of(day_of(start, zone) + span, zone))
