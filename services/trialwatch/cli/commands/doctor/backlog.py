"""Work that is overdue. It says no more than the metrics do, so a blind operator may read it."""

from collections.abc import Iterator

from trialwatch.cli.commands.doctor.findings import Finding, broken, warning
from trialwatch.operations.jobs.backlog import Backlog

_JOB_OVERDUE_SECONDS = 2 * 3600  # when the sweeper reports it too


def check_backlog(backlog: Backlog, stall_seconds: float) -> Iterator[Finding]:
    if backlog.evaluation_lag_seconds >= stall_seconds:
        yield broken(
            f"A trial is stalled: its events have waited {backlog.evaluation_lag_seconds:,} s, unseen by any rule.",
            "See that Redis, the scheduler and a worker for `evaluate` are running, and read that worker's log.",
        )
    if backlog.feed_overdue_seconds >= stall_seconds:
        yield broken(
            f"Data from another system have waited {backlog.feed_overdue_seconds:,} s.",
            "See that the scheduler and a worker for `feed` are running.",
        )
    if backlog.duty_overdue_seconds >= _JOB_OVERDUE_SECONDS:
        yield broken(
            "Reports or checks of the log are hours overdue.",
            "See that the scheduler and a worker for `duty` are running.",
        )
    if backlog.failed_log_checks:
        yield broken(
            "A trial's log failed its last check.", "Have an inspector verify an export against a kept checkpoint."
        )
    if backlog.undelivered_seconds:
        yield warning(
            f"A message has gone undelivered for over {backlog.undelivered_seconds // 60:,} minutes.",
            "If mail works, ask the statisticians to look at their trials' deliveries.",
        )
    if backlog.failing_feeds:
        yield warning("A feed is failing.", "Ask the data managers to look at their trials' sources.")
