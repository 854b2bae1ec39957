"""The protocol's `clocks` section: how long things may take before someone is told."""

from datetime import timedelta
from typing import Annotated

from pydantic import AfterValidator

from trialwatch.protocol.fields import Days, Duration, Label, Model, Name


def _positive(duration: timedelta) -> timedelta:
    if not duration:
        raise ValueError("should be longer than nothing")
    return duration


def _a_minute_or_more(duration: timedelta) -> timedelta:
    if duration < timedelta(minutes=1):
        raise ValueError("should be at least 1min, because each check reads the whole log")
    return duration


Span = Annotated[Duration, AfterValidator(_positive)]


class Clocks(Model):
    serious_event: Span = timedelta(hours=24)  # from a site's awareness to our receipt
    fatal_report: Span = Days(7)  # this and the next two: from receipt to the regulatory report
    serious_report: Span = Days(15)
    device_report: Span = Days(10)
    complete_report: Span = Days(8)  # from a `fatal_report` to the complete one
    unrelated: list[Label] = ["unrelated", "not related"]  # the values of `relation` that need no report
    death: Name | None = None  # the endpoint whose yes is a death, if it is not called `death`
    overdue_reminder: Span | None = timedelta(days=7)
    last_outcomes: Span = timedelta(days=30)  # how long a full trial's last look waits for overdue outcomes
    dsmb_review: Span | None = None
    quiet_feed: Span | None = None

    # These run in real time, whatever the trial's clock.
    repeat_alert: Span = timedelta(hours=1)  # from an urgent alert to its repeat
    escalate_alert: Span = timedelta(hours=3)  # from the repeat to the backup, and from there to the last step
    checkpoint: Annotated[Duration, AfterValidator(_a_minute_or_more)] | None = timedelta(days=1)
