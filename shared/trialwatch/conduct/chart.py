"""A participant's chart: what their events amount to at one moment, once corrections and windows are applied."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property

from trialwatch.conduct.corrections import Standing
from trialwatch.conduct.query import Query
from trialwatch.protocol.calendar import DAY, INSTANT, days_between, is_before
from trialwatch.protocol.clauses import Clause, Measure
from trialwatch.protocol.events import (
    AdverseEvent,
    Enrolment,
    Event,
    Outcome,
    Sample,
    Screening,
    Treatment,
    Withdrawal,
)
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.windows import Window


@dataclass(frozen=True, slots=True)
class Reading:
    report: Outcome
    final: bool


@dataclass(frozen=True, slots=True)
class FollowUp:
    """How long after enrolment the event came or, failing that, the last contact."""

    time: timedelta
    event: bool


class Chart:
    def __init__(
        self,
        participant: str,
        events: Sequence[Event] | Standing,
        protocol: Protocol,
        now: datetime,
        *,
        by_correction: bool = False,
    ) -> None:
        self.participant, self.protocol, self.now = participant, protocol, now
        self.by_correction = by_correction  # it was a correction or retraction that called for this chart
        self.queries: list[Query] = []
        self.readings: dict[str, Reading] = {}
        self.changes_at: datetime | None = None  # when time alone will next alter this chart

        self.standing = standing = events if isinstance(events, Standing) else Standing.after(events)
        self.queries += standing.queries
        self.withdrawn = bool(standing.of(Withdrawal))
        self.adverse_events = standing.of(AdverseEvent)
        self.treatment = next(reversed(standing.of(Treatment)), None)
        self.enrolment = self._enrolment(standing.of(Enrolment))
        if self.enrolment:
            self._read_outcomes(standing.of(Outcome))
            self._query_baseline(self.enrolment)
        # A concentration gives away the arm, and blinded people read queries, so none may come of a sample.
        elif waiting := tuple(fact.id for fact in self.facts if not isinstance(fact, Screening | Sample)):
            self.queries.append(Query("not_enrolled", "Events are waiting for this participant's enrolment.", waiting))

    @cached_property
    def facts(self) -> list[Event]:
        return self.standing.facts

    def value(self, endpoint: str) -> Scalar | None:
        """The final value, or None while it is missing or provisional."""
        reading = self.readings.get(self.protocol.source_of(endpoint))
        return self.protocol.value_of(endpoint, reading.report.value) if reading and reading.final else None

    def window(self, endpoint: str) -> Window:
        """How the endpoint's window falls for this participant, who must be enrolled."""
        assert self.enrolment
        return self.protocol.window_of(endpoint, self.enrolment)

    def follow_up(self, endpoint: str, until: datetime | None = None) -> FollowUp | None:
        """A time to event, from the reports dated up to `until`, and censored at the end of its window."""
        reports = [
            fact
            for fact in self.standing.of(Outcome)
            if fact.endpoint == endpoint and (until is None or fact.occurred_at <= until)
        ]
        if self.enrolment is None or not reports:
            return None
        report, window = _event_or_last_contact(reports), self.protocol.measured[endpoint].window
        time = max(self.window(endpoint).elapsed(report), timedelta(0))
        return FollowUp(window, event=False) if window and time > window else FollowUp(time, bool(report.value))

    def followed_up(self, endpoint: str) -> bool:
        """Whether enough time has passed for a "no" to be final, so that counting a "yes" biases nothing."""
        definition = self.protocol.timing_of(endpoint)
        if self.enrolment is None:
            return False
        return definition.window is None or self.now >= self.window(endpoint).opens_at

    def window_ended(self, endpoint: str) -> bool:
        closes_at = self.window(endpoint).closes_at if self.enrolment else None
        return closes_at is not None and self.now > closes_at

    def read(self, measure: Measure) -> Scalar | None:
        assert self.enrolment
        return self.value(measure.endpoint) if measure.endpoint else self.enrolment.baseline.get(measure.baseline or "")

    def meets(self, clauses: Sequence[Clause]) -> bool:
        return all(clause.holds(self.read) for clause in clauses)

    def belongs_to(self, population: str | None) -> bool:
        return self.enrolment is not None and self.protocol.includes(population, self.enrolment.baseline)

    def _enrolment(self, enrolments: list[Enrolment]) -> Enrolment | None:
        first = next(iter(enrolments), None)
        for other in enrolments[1:]:
            if first and _particulars(other) != _particulars(first):
                self._conflict("the enrolment", first, other)
        return first

    def _read_outcomes(self, outcomes: list[Outcome]) -> None:
        changes = []
        for name in self.protocol.measured:
            window = self.window(name)
            reading = self._reading(name, [outcome for outcome in outcomes if outcome.endpoint == name], window)
            if reading:
                self.readings[name] = reading
                self.queries += self._mistiming(name, reading.report, window)
            if (closes_at := window.closes_at) is None:
                continue
            if reading and reading.final:
                changes.append(window.opens_at)
            else:
                # Nobody is chased after a withdrawal, but a rule may impute once the window has ended.
                changes.append(closes_at + INSTANT)
                self.queries += () if self.withdrawn else self._lateness(name, reading)
        self.changes_at = min((moment for moment in changes if moment > self.now), default=None)

    def _reading(self, name: str, reports: list[Outcome], window: Window) -> Reading | None:
        if not reports:
            return None
        endpoint = self.protocol.measured[name]
        if endpoint.type == "time_to_event":
            return self._timed_reading(name, reports, window)
        finals = [
            report
            for report in reports
            if report.final
            or endpoint.window is None
            or endpoint.final_at_once(report.value)
            or window.elapsed(report) >= endpoint.opens
        ]
        if not finals:
            return Reading(max(reversed(reports), key=lambda report: report.occurred_at), final=False)
        standing = finals[0]
        if len(reports) > 1:
            standing = next((report for report in finals if self.protocol.is_harm(name, report.value)), standing)
            for other in reports:
                if other.value != standing.value and (other in finals or other.occurred_at >= standing.occurred_at):
                    self._conflict(name, standing, other)
        return Reading(standing, final=True)

    def _timed_reading(self, name: str, reports: list[Outcome], window: Window) -> Reading:
        endpoint, standing = self.protocol.measured[name], _event_or_last_contact(reports)
        time = window.elapsed(standing)
        if not standing.value:
            return Reading(standing, final=standing.final or (endpoint.window is not None and time >= endpoint.opens))
        for other in reports:
            if self._is_before(standing, other):
                self._conflict(name, standing, other)
        too_late_to_count = endpoint.window is not None and time > endpoint.window
        return Reading(replace(standing, value=False) if too_late_to_count else standing, final=True)

    def _mistiming(self, name: str, report: Outcome, window: Window) -> Iterator[Query]:
        endpoint, time = self.protocol.measured[name], window.elapsed(report)
        if self._before_enrolment(report):
            message = f"{name} ({report.id}) is dated before the enrolment; check both dates."
            yield Query("outside_window", message, (report.id,))
        if window.in_doubt(report):
            message = f"{name} has a window in hours, but {report.id} or the enrolment has no time of day; add it."
            yield Query("outside_window", message, (report.id,))
        # The value plays no part here, or the query itself would tell blinded readers something of it.
        span = endpoint.expected_span
        if span and (report.final or time >= endpoint.opens) and not span[0] <= time <= span[1]:
            days = " to ".join(f"{limit / timedelta(days=1):g}" for limit in span)
            message = f"{name} ({report.id}) is dated outside days {days}. It is used; check the date."
            yield Query("outside_window", message, (report.id,))

    def _is_before(self, fact: Event, other: Event) -> bool:
        if self.protocol.lacks("calendar_days"):
            return fact.occurred_at < other.occurred_at
        return is_before(fact, other, self.protocol.zone)

    def _before_enrolment(self, report: Outcome) -> bool:
        """An assessment may come some hours before the enrolment is recorded. A time to event has none to spare."""
        assert self.enrolment
        if self.protocol.measured[report.endpoint].type == "time_to_event":
            return self._is_before(report, self.enrolment)
        if self.protocol.lacks("calendar_days"):
            return self.enrolment.occurred_at - report.occurred_at > DAY
        return days_between(report, self.enrolment, self.protocol.zone) > 0

    def _lateness(self, name: str, provisional: Reading | None) -> Iterator[Query]:
        if self.window_ended(name) and provisional:
            advice = "report a later one, or correct it with `final: true`"
            message = f"{name} was last assessed before its window ({provisional.report.id}); {advice}."
            yield Query("provisional", message, (provisional.report.id,))
        elif self.window_ended(name):
            yield Query("overdue", f"{name} is overdue.")

    def _query_baseline(self, enrolment: Enrolment) -> None:
        for name in self.protocol.population_fields:
            if enrolment.baseline.get(name) is None:
                message = f"{name} is missing, so the participant is in no population that depends on it."
                self.queries.append(Query("no_baseline", message))

    def _conflict(self, subject: str, standing: Event, other: Event) -> None:
        message = f"Events {standing.id} and {other.id} disagree on {subject}. {standing.id} is in force"
        advice = "correct or retract the one that is wrong"
        self.queries.append(Query("conflict", f"{message}; {advice}.", (standing.id, other.id)))


def _event_or_last_contact(reports: list[Outcome]) -> Outcome:
    if events := [report for report in reports if report.value]:
        return min(events, key=lambda report: report.occurred_at)
    return max(reversed(reports), key=lambda report: report.occurred_at)


def _particulars(enrolment: Enrolment) -> tuple[object, ...]:
    return enrolment.arm, enrolment.dose, enrolment.site, enrolment.occurred_at, enrolment.baseline
