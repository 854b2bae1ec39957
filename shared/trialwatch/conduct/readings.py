"""Which of a participant's reports on one endpoint counts, and what there is to ask about them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime
from operator import is_

from trialwatch.conduct.misdating import FAR, is_late
from trialwatch.conduct.query import Query
from trialwatch.protocol.calendar import DAY, Dated, date_of, days_between, is_before
from trialwatch.protocol.events import Enrolment, Event, Outcome
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.windows import Window


@dataclass(frozen=True, slots=True)
class Reading:
    report: Outcome
    final: bool


class Reports:
    """They are in order of arrival, and there is at least one."""

    def __init__(self, reports: list[Outcome], enrolment: Enrolment, window: Window, protocol: Protocol) -> None:
        self._reports, self._enrolment, self._protocol = reports, enrolment, protocol
        self._name, self._endpoint, self._window = reports[0].endpoint, window.endpoint, window
        self.reading, self.queries = self._reading(), list(self._queries())

    def _reading(self) -> Reading:
        """The report that stands."""
        if self._endpoint.type == "time_to_event":
            return self._timed()
        if self._endpoint.repeated:
            return self._as_declared()
        finals = [report for report in self._reports if self._is_final(report)]
        if not finals:
            return Reading(_latest(self._reports), final=False)
        return Reading(finals[0] if len(finals) == 1 else max(finals, key=self._alarm), final=True)

    def candidates(self, *, late: bool = False) -> list[Reading]:
        """Those that a safety rule or trigger must not overlook. A later report never takes one away.

        `late` adds those that a declaration leaves out because the window had ended.
        """
        if self._endpoint.type == "time_to_event":
            return [self.reading]
        if not self._endpoint.repeated:
            return [Reading(report, self._is_final(report)) for report in self._reports]
        series, standing = self._series(), self.reading
        if self._endpoint.repeated == "first":
            series = series[: series.index(standing.report) + 1] if standing.final else series
        elif late:
            series += self._too_late()
        return [standing if it is standing.report else Reading(it, self._is_final(it)) for it in series]

    def every(self, *, late: bool) -> list[Outcome]:
        return self._series() + (sorted(self._too_late(), key=_when) if late else [])

    def distinct(self, *, late: bool) -> list[Outcome]:
        """By date, those that count. One that repeats the value of another, and may be of the same moment, does not."""
        zone, kept = self._protocol.zone, list[Outcome]()
        latest: dict[tuple[date, Scalar], Outcome] = {}
        for report in self.every(late=late):
            key = date_of(report, zone), report.value
            if key not in latest or is_before(latest[key], report, zone):
                latest[key] = report
                kept.append(report)
        return kept

    def _queries(self) -> Iterator[Query]:
        """Blinded people read these, so none says which report stands."""
        if len(self._reports) > 1 and not self._endpoint.repeated:
            yield from self._conflicts()
        due = [report for report in self._reports if self._is_due(report)]
        for report in self._reports:
            yield from self._undatable(report)
        if self._endpoint.type != "time_to_event":
            for report in sorted(due, key=_when)[:1] if self._endpoint.repeated else due:
                yield from self._mistimed(report)
        elif self._starts_counting_too_late():
            words = "is dated after its window, so this participant does not count towards efficacy; check the date."
            yield self._outside_window(event_or_last_contact(self._reports), words)
        for report in self._too_late() if self._endpoint.repeated else ():
            yield self._outside_window(report, "is dated after its window, so no look uses it; check the date.")

    def _starts_counting_too_late(self) -> bool:
        """Whether it dates a dose that a rule counts from, and the window has turned that into no dose."""
        if not any(report.value for report in self._reports) or self._timed().report.value:
            return False
        return any(getattr(rule, "counted_since", None) == self._name for rule in self._protocol.rules.values())

    def _is_due(self, report: Outcome) -> bool:
        """Whether it would be final whatever its value."""
        endpoint = self._endpoint
        return report.final or endpoint.window is None or self._window.elapsed(report) >= endpoint.opens

    def _is_final(self, report: Outcome) -> bool:
        return self._endpoint.final_at_once(report.value) or self._is_due(report)

    def _alarm(self, report: Outcome) -> tuple[int, bool]:
        protocol = self._protocol
        if protocol.lacks("repeated_values"):
            return 0, protocol.is_harm(self._name, report.value)
        fired = alarms_at(report, self._enrolment, protocol)
        return fired, protocol.is_harm(self._name, report.value)

    def _timed(self) -> Reading:
        endpoint, standing = self._endpoint, event_or_last_contact(self._reports)
        time = self._window.elapsed(standing)
        if not standing.value:
            return Reading(standing, final=standing.final or (endpoint.window is not None and time >= endpoint.opens))
        too_late_to_count = endpoint.window is not None and time > endpoint.window
        return Reading(replace(standing, value=False) if too_late_to_count else standing, final=True)

    def _as_declared(self) -> Reading:
        endpoint, series = self._endpoint, self._series()
        if not series:
            return Reading(_latest(self._reports), final=False)
        if endpoint.repeated == "best":
            standing = min(series, key=lambda report: endpoint.badness(report.value))
            has_ended = any(self._is_due(report) or report.value in endpoint.final for report in series)
            return Reading(standing, final=has_ended or self._is_final(standing))
        if endpoint.repeated == "worst":
            standing = max(series, key=lambda report: endpoint.badness(report.value))
        elif endpoint.repeated == "first":
            standing = next(filter(self._is_final, series), series[0])
        else:
            standing = next((report for report in series if report.value in endpoint.final), series[-1])
        return Reading(standing, final=self._is_final(standing) or any(map(self._is_due, series)))

    def _series(self) -> list[Outcome]:
        """By date, from the enrolment to the window's end; and the first one after that, if none was on time."""
        closes, series = self._endpoint.closes, list[Outcome]()
        for report in sorted(self._reports, key=_when):
            if closes is not None and self._window.elapsed(report) > closes and any(map(self._is_due, series)):
                break
            if not self._before_enrolment(report):
                series.append(report)
        return series

    def _too_late(self) -> list[Outcome]:
        used = {report.id for report in self._series()}
        return [it for it in self._reports if it.id not in used and not self._before_enrolment(it)]

    def _conflicts(self) -> Iterator[Query]:
        if self._endpoint.type == "time_to_event":
            event = event_or_last_contact(self._reports)
            for other in self._reports if event.value else ():
                if is_before(event, other, self._protocol.zone):
                    pair = sorted((event, other), key=self._reports.index)
                    yield replace(conflict(self._name, *pair), telling=True)
        else:
            plain = self._disputes_from(filter(self._is_due, self._reports))
            yield from plain
            # An early report is disputed only if its value made it final, so the query gives that value away.
            telling = len(set(map(_when, self._reports))) > 1
            early = self._disputes_from(filter(self._is_final, self._reports))
            yield from (replace(query, telling=telling) for query in early if query not in plain)

    def _disputes_from(self, finals: Iterable[Outcome]) -> list[Query]:
        """What is dated before the earliest of these was provisional, and is replaced without dispute."""
        since = min(map(_when, finals), default=None)
        rivals = [report for report in self._reports if since and report.occurred_at >= since]
        return [conflict(self._name, rivals[0], other) for other in rivals[1:] if other.value != rivals[0].value]

    def _before_enrolment(self, report: Outcome) -> bool:
        """An assessment may come some hours before the enrolment is recorded. A time to event has none to spare."""
        if report.occurred_at >= self._enrolment.occurred_at:
            return False
        if self._endpoint.type == "time_to_event":
            return is_before(report, self._enrolment, self._protocol.zone)
        return days_between(report, self._enrolment, self._protocol.zone) > 0

    def _undatable(self, report: Outcome) -> Iterator[Query]:
        if self._before_enrolment(report):
            yield self._outside_window(report, "is dated before the enrolment; check both dates.")
        elif self._window.in_doubt(report):
            words = "has a window in hours, but it or the enrolment has no time of day; add the time."
            yield self._outside_window(report, words)

    def _mistimed(self, report: Outcome) -> Iterator[Query]:
        span, closes, time = self._endpoint.expected_span, self._endpoint.closes, self._window.elapsed(report)
        if span and not span[0] <= time <= span[1]:
            days = " to ".join(f"{limit / DAY:g}" for limit in span)
            yield self._outside_window(report, f"is dated outside days {days}. It is used; check the date.")
        elif closes is not None and time > closes + FAR:
            yield self._outside_window(report, f"is dated on day {time.days}. It is used; check the year.")
        elif not span and is_late(report, time, self._protocol):
            words = "is dated after its window. It counts as if inside it; check the date and value."
            yield self._outside_window(report, words)

    def _outside_window(self, report: Outcome, words: str) -> Query:
        return Query("outside_window", f"{self._name} ({report.id}) {words}", (report.id,))


class Assessments:
    """What follows from an enrolment and its reports at any time. Most of it still holds at the next review."""

    def __init__(self, enrolment: Enrolment, first_dose: Dated | None, protocol: Protocol) -> None:
        self.enrolment, self.first_dose, self._protocol = enrolment, first_dose, protocol
        self._windows: dict[str, Window] = {}
        self._reports: dict[str, tuple[list[Outcome], Reports]] = {}

    def window(self, endpoint: str) -> Window:
        if endpoint not in self._windows:
            self._windows[endpoint] = self._protocol.window_of(endpoint, self.enrolment, self.first_dose)
        return self._windows[endpoint]

    def of(self, outcomes: list[Outcome]) -> Reports:
        name = outcomes[0].endpoint
        known = self._reports.get(name)
        if known is None or len(known[0]) != len(outcomes) or not all(map(is_, known[0], outcomes)):
            known = self._reports[name] = outcomes, Reports(outcomes, self.enrolment, self.window(name), self._protocol)
        return known[1]


def conflict(subject: str, first: Event, second: Event) -> Query:
    """The two are named in order of arrival. To say which is in force would say which was the harm."""
    message = f"Events {first.id} and {second.id} disagree on {subject}; correct or retract the one that is wrong."
    return Query("conflict", message, (first.id, second.id))


def event_or_last_contact(reports: list[Outcome]) -> Outcome:
    return min((report for report in reports if report.value), key=_when, default=None) or _latest(reports)


def alarms_at(report: Outcome, enrolment: Enrolment, protocol: Protocol) -> int:
    """How many of the conditions of the safety rules and triggers its value meets."""
    names = (name for name in protocol.endpoints if protocol.source_of(name) == report.endpoint)
    values, met = {name: protocol.value_of(name, report.value) for name in names}, 0
    for rule in protocol.rules.values():
        met += sum(bool(values.get(name)) for name in protocol.with_components(rule.harms))
        met += sum(it.holds_for(values, enrolment.baseline) for it in rule.tripwires if it.endpoints)
        for name in values.keys() & protocol.with_components(rule.compares):
            met += bool(values[name]) != (protocol.endpoints[name].better == "higher")
    return met


def values_seen(candidates: Iterable[Reading], endpoint: str, protocol: Protocol) -> list[Scalar]:
    """The values that may fire a rule. A provisional "no" is not among them, because it says only "not yet"."""
    yes_or_no = protocol.endpoints[endpoint].yes_or_no
    values = ((protocol.value_of(endpoint, it.report.value), it.final) for it in candidates)
    return list(dict.fromkeys(value for value, final in values if final or value or not yes_or_no))


def _latest(reports: list[Outcome]) -> Outcome:
    return max(reversed(reports), key=_when)


def _when(report: Outcome) -> datetime:
    return report.occurred_at
