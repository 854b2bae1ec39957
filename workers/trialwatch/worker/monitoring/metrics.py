"""Prometheus metrics, worked out when they are scraped. Read docs/monitoring.md on blinding before adding one."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from trialwatch.operations.jobs.handlers import HANDLERS
from trialwatch.protocol.problems import InvalidInput
from trialwatch.worker.monitoring.vitals import Vitals

_FROM_THE_BACKLOG = {
    "evaluation_lag_seconds": "Age of the oldest entry that no rule has seen yet; 0 under 5 s.",
    "undelivered_seconds": "Wait of the oldest alert or other message still being tried, in whole 10-minute periods.",
    "duty_overdue_seconds": "How late the latest report or check of a log is, in whole 10-minute periods.",
    "feed_overdue_seconds": "How late the latest import or fetch is; 0 under 5 s.",
    "failing_feeds": "Sources that could not be reached at the last attempt.",
    "failed_log_checks": "Trials whose log failed its last check.",
}

log = logging.getLogger(__name__)


class Metrics(Collector):
    def __init__(self, vitals: Vitals) -> None:
        self._vitals = vitals

    def collect(self) -> Iterator[GaugeMetricFamily]:
        vitals = self._vitals
        backlog, answers = vitals.backlog(), vitals.roll_call.answers()
        yield _gauge("database_up", "Whether the database answers.", backlog is not None)
        yield _gauge("broker_up", "Whether Redis, or the embedded broker, answers.", answers is not None)
        workers = GaugeMetricFamily("trialwatch_worker_up", "Whether a worker answered lately.", labels=["queue"])
        for queue in HANDLERS:
            workers.add_metric([queue], bool(answers and answers[queue]))
        yield workers
        # In steps, because a sweep that follows up an alert takes a little longer.
        sweep_age = vitals.seconds_since_sweep // 10 * 10
        yield _gauge("sweep_age_seconds", "Time since the last sweep ended, in steps of 10 s.", sweep_age)
        yield _gauge("stalled", "Whether some trial's data have waited STALL_SECONDS with no progress.", vitals.stalled)
        if backlog:  # otherwise they are left out: a zero would say that all is well
            yield from (_gauge(name, meaning, getattr(backlog, name)) for name, meaning in _FROM_THE_BACKLOG.items())


def _gauge(name: str, meaning: str, value: float) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"trialwatch_{name}", meaning, value)


@contextmanager
def offering_metrics(vitals: Vitals, host: str, port: int) -> Iterator[None]:
    registry = CollectorRegistry()  # not the default one, whose processor time would show when a rule works hard
    registry.register(Metrics(vitals))
    try:
        server, _ = start_http_server(port, host, registry)
    except (OSError, UnicodeError) as error:
        advice = "choose another TRIALWATCH_METRICS_HOST or TRIALWATCH_METRICS_PORT"
        raise InvalidInput(f"cannot offer metrics on {host} port {port} ({error}); {advice}") from None
    server.handle_error = lambda *_: log.warning("a scrape of the metrics was cut short")  # type: ignore[method-assign]
    with server:
        try:
            yield
        finally:
            server.shutdown()
