"""The clocks on a serious adverse event: the site's to tell us, and the sponsor's to tell the regulator."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property

from trialwatch.conduct.deaths import unexplained_death, was_over_by
from trialwatch.conduct.lateness import Lateness, lateness
from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.query import Query
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Participant
from trialwatch.conduct.serious_event import Gravity, SeriousEvent
from trialwatch.conduct.unreported_deaths import death_notices, death_queries, needs_adverse_event
from trialwatch.protocol.calendar import day_of, end_of
from trialwatch.protocol.clocks import Clocks
from trialwatch.protocol.events import AdverseEvent, Event, as_json
from trialwatch.protocol.fields import Days
from trialwatch.protocol.seriousness import counts_as_serious, is_fatal, is_life_threatening, is_serious

_REMINDER_AHEAD = timedelta(days=2)
_GRAVITY_ASSUMED = (
    "The site has not said why it is serious, so this deadline assumes that it was fatal or life-threatening. "
    "Ask which seriousness criteria it meets."
)
_RECEIPT_ASSUMED = (
    "Its receipt is taken to be the time at which it was logged. If the sponsor had it sooner, the clocks started "
    "then, and a report may be due sooner: correct the event with its `received_at`."
)
_DIED = "The participant has died, and no adverse event is reported as fatal."


@dataclass(frozen=True, slots=True)
class Case:
    """A serious event in its latest version, and how its regulatory report stands."""

    event: AdverseEvent
    site: str | None
    due_at: datetime | None
    overdue: bool
    closed: bool


class Reporting:
    """One participant's serious events, each followed through its corrections."""

    def __init__(self, participant: Participant, record: ParticipantRecord, clocks: Clocks) -> None:
        self.participant, self.record, self.clocks = participant, record, clocks
        self._death = unexplained_death(record)

    def take(self, event: Event) -> list[Notice]:
        """Start the clocks on a serious event, unless an earlier version has, and alert."""
        if not (isinstance(event, AdverseEvent) and is_serious(event)):
            return []
        self._refile()
        original = self.record.standing.original_of(event.id)
        case = self.participant.serious.setdefault(original, SeriousEvent(self.record.now))
        case.note_receipt(self._receipt_of(event))
        case.was_grave |= is_fatal(event) or is_life_threatening(event)
        in_force = self._in_force.get(original) == event  # not if its correction came first
        news = self._update(event, case) if in_force else []
        if not counts_as_serious(event, self.record.protocol):
            return []
        if in_force:
            case.told_version, case.told_deadline = event.id, self._deadline(event, case)
        return [self._alert(event, case, news)]

    def follow_up(self) -> Iterator[Notice]:
        """Tell the monitor whatever else has changed a case: a retraction, a death, an amendment or an upgrade."""
        self._refile()
        for original, case in self.participant.serious.items():
            event = self._in_force.get(original)
            if event and is_serious(event):
                yield from self._follow(event, case)
            elif case.told_version and not self._as_released:
                change = f"downgraded to not serious, by {event.id}" if event else "retracted"
                summary = f"Serious adverse event {case.told_version} of {self.participant.id} has been {change}."
                case.told_version = case.told_deadline = None
                yield Notice("no_longer_serious", "urgent", ("safety_monitor",), summary, {}, self.participant.id)
        unreported = needs_adverse_event(self.record, self._death)
        if unreported and not self.participant.death_told:
            heard = any(case.gravity.followed_by_death for _, case in self._cases())  # in that case's own alert
            yield from death_notices(self.record, self.participant.id, tell_monitor=not heard)
        self.participant.death_told = unreported

    def cases(self) -> Iterator[Case]:
        for event, case in self._cases():
            due_at = self._deadline(event, case)
            yield Case(event, self.participant.site, due_at, bool(due_at and due_at <= self.record.now), case.closed)

    def earliest_deadline(self) -> datetime | None:
        if not self.participant.serious:
            return None  # as for nearly everyone, and this is asked at every event
        return min((case.due_at for case in self.cases() if case.due_at), default=None)

    def queries(self) -> Iterator[Query]:
        if needs_adverse_event(self.record, self._death):
            yield from death_queries(self.record.protocol)
        for event, case in self._cases():
            if not event.serious:
                advice = "its other answers make it serious, and it is taken as such; correct whichever is wrong"
                yield Query("conflict", f"Event {event.id} is marked not serious, but {advice}.", (event.id,))
            if (late := self._lateness(event, case)) and late.is_queried:
                yield Query("late_report", f"Event {event.id}: {late.remark}", (event.id,))
            if deadline := self._deadline(event, case):
                message = f"Event {event.id}: a regulatory report may be due by {self._when(deadline)}."
                yield Query("report_due", message, (event.id,))

    def reminders(self) -> Iterator[Notice]:
        """One as a deadline nears, and one when it passes."""
        for event, case in self._cases():
            if deadline := self._deadline(event, case):
                now = self.record.now
                stage = 2 if now >= deadline else 1 if now >= self._near(event, case, deadline) else 0
                if stage > case.reminders:
                    tense = "was" if now >= deadline else "is"
                    summary = f"A regulatory report on event {event.id} {tense} due by {self._when(deadline)}."
                    yield Notice("report_due", "urgent", ("safety_monitor",), summary, {}, self.participant.id)
                case.reminders = stage

    def changes_at(self) -> datetime | None:
        if not self.participant.serious:
            return None
        moments = (
            moment
            for event, case in self._cases()
            if (deadline := self._deadline(event, case))
            for moment in (self._near(event, case, deadline), deadline)
        )
        return min((moment for moment in moments if moment > self.record.now), default=None)

    def open_case(self, event_id: str) -> SeriousEvent | None:
        """The case of this event, or of any version of it, if its report is still due."""
        case = self.participant.serious.get(self.record.standing.original_of(event_id))
        return case if any(it is case and self._deadline(event, it) for event, it in self._cases()) else None

    def _cases(self) -> Iterator[tuple[AdverseEvent, SeriousEvent]]:
        for original, case in self.participant.serious.items():
            event = self._in_force.get(original)
            if event and counts_as_serious(event, self.record.protocol):
                yield event, case

    def _refile(self) -> None:
        """When versions come out of order, a case's first version may turn out to correct a still earlier one."""
        cases = self.participant.serious
        for name in list(cases):
            if (original := self.record.standing.original_of(name)) != name:
                case = cases.pop(name)
                if earlier := cases.get(original):
                    case.note_receipt(earlier.first_receipt)
                    case.was_grave |= earlier.was_grave
                cases[original] = case

    def _follow(self, event: AdverseEvent, case: SeriousEvent) -> Iterator[Notice]:
        news, deadline = self._update(event, case), self._deadline(event, case)
        if not self._as_released:
            if deadline and case.told_deadline and deadline < case.told_deadline:
                news.append("Its deadline has moved earlier.")
            if news or case.told_version != event.id or (deadline and not case.told_deadline):
                case.told_version = event.id
                yield self._alert(event, case, news)
        case.told_deadline = deadline

    def _update(self, event: AdverseEvent, case: SeriousEvent) -> list[str]:
        """Bring a case into line with the version in force, and say what the version alone does not show."""
        died = self._death is not None and not was_over_by(event, self._death)
        news = [_DIED] if died and not case.gravity.followed_by_death else []
        gravity = Gravity.of(event, self.clocks, followed_by_death=died)
        case.note_version(event, gravity, self._receipt_of(event), self.record.now)
        if case.worsened_at and not self._as_released:
            case.reopen()
            news.append("It is graver than when its report was closed, so the case is open again.")
        return news

    def _alert(self, event: AdverseEvent, case: SeriousEvent, news: list[str]) -> Notice:
        gravity = (
            ", which was fatal"
            if is_fatal(event)
            else ", which is life-threatening"
            if is_life_threatening(event)
            else ""
        )
        late = self._lateness(event, case)
        remarks = [f"Serious adverse event for {event.participant}: {event.term}{gravity}.", *news]
        remarks += [late.remark] if late else []
        if not event.serious:
            remarks.append("It is marked not serious, but it was fatal or meets a criterion.")
        if deadline := self._deadline(event, case):
            remarks.append(f"A regulatory report may be due by {self._when(deadline)}.")
            if event.criteria is None and not case.was_grave and not self._as_released:
                remarks.append(_GRAVITY_ASSUMED)
        if late and late.is_queried and self._receipt_is_assumed(event, case):
            remarks.append(_RECEIPT_ASSUMED)
        summary, about = " ".join(remarks), {"event": as_json(event)}
        return Notice("serious_adverse_event", "urgent", ("safety_monitor",), summary, about, event.participant)

    @cached_property
    def _in_force(self) -> dict[str, AdverseEvent]:
        return {self.record.standing.original_of(event.id): event for event in self.record.adverse_events}

    @property
    def _as_released(self) -> bool:
        return self.record.protocol.lacks("reporting_deadlines")

    def _receipt_of(self, event: AdverseEvent) -> datetime:
        """Nothing is received after it is logged, but under `clock: occurred` the log's time may lag."""
        stated = event.received_at or self.record.now
        return min(stated, self.record.now) if self.record.protocol.clock == "recorded" else stated

    def _first_receipt(self, event: AdverseEvent, case: SeriousEvent) -> datetime:
        return (event.received_at or case.logged_at) if self._as_released else case.first_receipt

    def _start(self, event: AdverseEvent, case: SeriousEvent) -> datetime:
        return case.reopened_at or self._first_receipt(event, case)

    def _receipt_is_assumed(self, event: AdverseEvent, case: SeriousEvent) -> bool:
        return self._start(event, case) == case.logged_at != event.received_at

    def _lateness(self, event: AdverseEvent, case: SeriousEvent) -> Lateness | None:
        return lateness(event, self._first_receipt(event, case), case.logged_at, self.record.protocol)

    def _deadline(self, event: AdverseEvent, case: SeriousEvent) -> datetime | None:
        """People judge cause, expectedness and gravity. Until they have, assume what gives the earliest deadline."""
        clocks = self.clocks
        if case.closed or event.expected or clocks.rules_out(event.relation):
            return None
        usual = clocks.device_report if event.device else clocks.serious_report
        spans = (usual, clocks.fatal_report) if self._may_be_grave(event, case) else (usual,)
        return min(self._after(self._start(event, case), span) for span in spans)

    def _after(self, start: datetime, span: timedelta) -> datetime:
        """Days end at the same time by the local clock, and on their own date even if the clocks skip that time."""
        if self._as_released or not isinstance(span, Days):
            return start + span
        zone = self.record.protocol.zone
        return min((start.astimezone(zone) + span).astimezone(UTC), end_of(day_of(start, zone) + span, zone))

    def _may_be_grave(self, event: AdverseEvent, case: SeriousEvent) -> bool:
        """Only a list of criteria denies death and a threat to life, and not once either has been asserted."""
        if self._as_released:
            return (event.grade or 4) >= 4 or (event.outcome or "").casefold() in ("fatal", "death", "died")
        return event.criteria is None or case.was_grave or case.gravity.followed_by_death

    def _near(self, event: AdverseEvent, case: SeriousEvent, deadline: datetime) -> datetime:
        return deadline - min(_REMINDER_AHEAD, (deadline - self._start(event, case)) / 2)

    def _when(self, moment: datetime) -> str:
        return f"{moment.astimezone(self.record.protocol.zone):%Y-%m-%d %H:%M %Z}"
