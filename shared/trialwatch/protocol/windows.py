"""An endpoint's window, as it falls for one participant."""

from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache

from trialwatch.protocol.calendar import DAY, INSTANT, Dated, Moment, bare_date, date_of, days_between
from trialwatch.protocol.variables import Endpoint


class Window:
    """Counts exact time from the moment of enrolment."""

    __slots__ = ("closes_at", "endpoint", "enrolment", "opens_at", "zone")

    def __init__(self, endpoint: Endpoint, enrolment: Dated, zone: tzinfo) -> None:
        self.endpoint, self.enrolment, self.zone = endpoint, enrolment, zone
        # From the first, an assessment is the final one. After the second, a missing one is overdue.
        self.opens_at = self._first_moment(endpoint.opens)
        self.closes_at = None if endpoint.closes is None else self._last_moment(endpoint.closes)

    def elapsed(self, report: Dated) -> timedelta:
        """From the enrolment to the report, to be set against the endpoint's `window`, `opens` and `closes`."""
        return report.occurred_at - self.enrolment.occurred_at

    def elapsed_at(self, moment: datetime) -> timedelta:
        return self.elapsed(Moment(moment))

    def in_doubt(self, report: Dated) -> bool:
        """Whether a missing time of day hides on which side of the window's edge the report falls."""
        return False

    def _first_moment(self, after: timedelta) -> datetime:
        return self.enrolment.occurred_at + after

    def _last_moment(self, after: timedelta) -> datetime:
        return self.enrolment.occurred_at + after


class DayWindow(Window):
    """Counts calendar days. The day of enrolment is day 0, and day 28 lasts from midnight to midnight."""

    __slots__ = ()

    def elapsed(self, report: Dated) -> timedelta:
        endpoint = self.endpoint
        if endpoint.window and super().elapsed(report) == endpoint.window and not bare_date(report):
            return endpoint.window  # as an outcome with no date of its own is dated, whatever the clocks have done
        days = days_between(self.enrolment, report, self.zone) * DAY
        if endpoint.closes is not None and endpoint.tolerance % DAY and not bare_date(report):
            # A tolerance in hours ends part of the way through a day.
            inside = self.opens_at <= report.occurred_at <= self._last_moment(endpoint.closes)
            return min(max(days, endpoint.opens), endpoint.closes) if inside else days
        return days

    def _first_moment(self, after: timedelta) -> datetime:
        return _on_the_wall(date_of(self.enrolment, self.zone), after, self.zone)

    def _last_moment(self, after: timedelta) -> datetime:
        return self._first_moment(after + DAY) - INSTANT


class HourWindow(Window):
    """Counts exact time, and makes the best of a date that has no time of day."""

    __slots__ = ()

    def elapsed(self, report: Dated) -> timedelta:
        if (day := bare_date(report)) is None:
            return super().elapsed(report)
        window, first_day = self.endpoint.window or timedelta(0), date_of(self.enrolment, self.zone)
        hour = time.min if bare_date(self.enrolment) else self.enrolment.occurred_at.astimezone(self.zone).time()
        due = datetime.combine(first_day, hour) + window
        return window if day == due.date() else day - first_day

    def in_doubt(self, report: Dated) -> bool:
        endpoint, exact = self.endpoint, super().elapsed(report)
        if bare_date(self.enrolment) and endpoint.window in (exact, self._whole_days(report)):
            return False  # just when it was due, in data that have no times at all
        least, most = exact - DAY * bool(bare_date(self.enrolment)), exact + DAY * bool(bare_date(report))
        edge = endpoint.window if endpoint.type == "time_to_event" else endpoint.opens
        return edge is not None and least < edge < most

    def _whole_days(self, report: Dated) -> timedelta | None:
        return days_between(self.enrolment, report, self.zone) * DAY if bare_date(report) else None

    def _last_moment(self, after: timedelta) -> datetime:
        return super()._last_moment(after + (DAY - INSTANT) * bool(bare_date(self.enrolment)))


@lru_cache(4096)
def _on_the_wall(day: date, after: timedelta, zone: tzinfo) -> datetime:
    """So long after the day's midnight. A sum in one zone goes by the clock on the wall."""
    return (datetime.combine(day, time.min, zone) + after).astimezone(UTC)
