"""The clocks on a serious adverse event: the site's to tell us, and the sponsor's to tell the regulator."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

from trialwatch.conduct.chart import Chart
from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.query import Query
from trialwatch.conduct.roster import Participant, SeriousEvent
from trialwatch.protocol.clocks import Clocks
from trialwatch.protocol.events import AdverseEvent, Event, as_json

_REMINDER_AHEAD = timedelta(days=2)
_GRAVE_OUTCOMES = ("fatal", "death", "died")


@dataclass(frozen=True, slots=True)
class Case:
    """A serious event in its latest version, and how its regulatory report stands."""

    event: AdverseEvent
    site: str | None
    due_at: datetime | None
    overdue: bool
    closed: bool


@dataclass(frozen=True)
class Reporting:
    """One participant's serious events, each followed through its corrections."""

    participant: Participant
    chart: Chart
    clocks: Clocks

    def receive(self, event: AdverseEvent) -> Notice:
        """Start the clocks, unless an earlier version has, and word the alert."""
        case = self.participant.serious.setdefault(self._original(event.id), SeriousEvent(self.chart.now))
        remarks = [f"Serious adverse event for {event.participant}: {event.term}.", self._lateness(event, case)]
        if deadline := self._deadline(event, case):
            remarks.append(f"A regulatory report may be due by {_when(deadline)}.")
        about = {"event": as_json(event)}
        summary = " ".join(filter(None, remarks))
        return Notice("serious_adverse_event", "urgent", ("safety_monitor",), summary, about, event.participant)

    def take(self, event: Event) -> list[Notice]:
        return [self.receive(event)] if isinstance(event, AdverseEvent) and event.serious else []

    def follow_up(self) -> list[Notice]:
        return []

    def cases(self) -> Iterator[Case]:
        for event, case in self._cases():
            due_at = self._deadline(event, case)
            yield Case(event, self.participant.site, due_at, bool(due_at and due_at <= self.chart.now), case.closed)

    def earliest_deadline(self) -> datetime | None:
        if not self.participant.serious:
            return None  # as for nearly everyone, and this is asked at every event
        return min((case.due_at for case in self.cases() if case.due_at), default=None)

    def queries(self) -> Iterator[Query]:
        for event, case in self._cases():
            if lateness := self._lateness(event, case):
                yield Query("late_report", f"Event {event.id}: {lateness}", (event.id,))
            if deadline := self._deadline(event, case):
                message = f"Event {event.id}: a regulatory report may be due by {_when(deadline)}."
                yield Query("report_due", message, (event.id,))

    def reminders(self) -> Iterator[Notice]:
        """One as a deadline nears, and one when it passes."""
        for event, case in self._cases():
            if deadline := self._deadline(event, case):
                now = self.chart.now
                stage = 2 if now >= deadline else 1 if now >= self._near(event, case, deadline) else 0
                if stage > case.reminders:
                    tense = "was" if now >= deadline else "is"
                    summary = f"A regulatory report on event {event.id} {tense} due by {_when(deadline)}."
                    yield Notice("report_due", "urgent", ("safety_monitor",), summary, {}, self.participant.id)
                case.reminders = stage

    def changes_at(self) -> datetime | None:
        moments = (
            moment
            for event, case in self._cases()
            if (deadline := self._deadline(event, case))
            for moment in (self._near(event, case, deadline), deadline)
        )
        return min((moment for moment in moments if moment > self.chart.now), default=None)

    def open_case(self, event_id: str) -> SeriousEvent | None:
        """The case of this event, or of any version of it, if its report is still due."""
        case = self.participant.serious.get(self._original(event_id))
        return case if any(it is case and self._deadline(event, it) for event, it in self._cases()) else None

    def _cases(self) -> Iterator[tuple[AdverseEvent, SeriousEvent]]:
        for event in self.chart.adverse_events:
            if event.serious and (case := self.participant.serious.get(self._original(event.id))):
                yield event, case

    def _original(self, event_id: str) -> str:
        for _ in self._corrects:  # bounded, since corrections can form a ring
            if event_id not in self._corrects:
                break
            event_id = self._corrects[event_id]
        return event_id

    @cached_property
    def _corrects(self) -> dict[str, str]:
        return {event.id: event.corrects for event in self.participant.all_events if event.corrects}

    def _lateness(self, event: AdverseEvent, case: SeriousEvent) -> str | None:
        received, aware = _receipt(event, case), event.aware_at or event.occurred_at
        if received - aware <= self.clocks.serious_event:
            return None
        since_onset = f"{_hours(received - event.occurred_at)} after onset"
        if event.aware_at is None:
            return f"It may have been reported late: {since_onset}, with no time of awareness given."
        return f"It was reported late: {_hours(received - aware)} after the site knew, and {since_onset}."

    def _deadline(self, event: AdverseEvent, case: SeriousEvent) -> datetime | None:
        """People judge cause, expectedness and gravity. Until they have, assume what gives the earliest deadline."""
        clocks = self.clocks
        unrelated = (event.relation or "").casefold() in (word.casefold() for word in clocks.unrelated)
        if case.closed or event.expected or unrelated:
            return None
        grave = event.grade is None or event.grade >= 4 or (event.outcome or "").casefold() in _GRAVE_OUTCOMES
        usual = clocks.device_report if event.device else clocks.serious_report
        return _receipt(event, case) + (min(usual, clocks.fatal_report) if grave else usual)

    def _near(self, event: AdverseEvent, case: SeriousEvent, deadline: datetime) -> datetime:
        return deadline - min(_REMINDER_AHEAD, (deadline - _receipt(event, case)) / 2)


def _receipt(event: AdverseEvent, case: SeriousEvent) -> datetime:
    return event.received_at or case.logged_at


def _hours(span: timedelta) -> str:
    return f"{span / timedelta(hours=1):,.1f} hours"


def _when(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M} UTC"
