"""Runs the monitoring that the settings ask for, beside the sweeper and never in its way."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager

from trialwatch.operations.core.service import Service
from trialwatch.worker.monitoring.heartbeat import Heartbeat
from trialwatch.worker.monitoring.metrics import offering_metrics
from trialwatch.worker.monitoring.roll_call import RollCall
from trialwatch.worker.monitoring.vitals import Vitals
from trialwatch.worker.threads import in_background

_FIRST_HEARTBEAT_SECONDS = 5  # time for one sweep and one roll call

log = logging.getLogger(__name__)


@contextmanager
def monitoring(service: Service, broker_url: str) -> Iterator[Vitals]:
    settings = service.settings
    with ExitStack() as running:
        roll_call = running.enter_context(closing(RollCall(broker_url, settings.stall_seconds)))
        vitals = Vitals(service, roll_call)
        if settings.metrics_port:
            running.enter_context(offering_metrics(vitals, settings.metrics_host, settings.metrics_port))
        if settings.metrics_port or settings.heartbeat_url:
            running.enter_context(_repeating(roll_call.call, roll_call.every_seconds, first=0))
        if settings.heartbeat_url:
            heartbeat, every = (
                Heartbeat(settings.heartbeat_url.get_secret_value(), vitals.fault),
                settings.heartbeat_seconds,
            )
            running.enter_context(_repeating(heartbeat.beat, every, first=min(every, _FIRST_HEARTBEAT_SECONDS)))
        yield vitals


def _repeating(action: Callable[[], None], every: float, *, first: float) -> AbstractContextManager[None]:
    """At moments fixed from the start, so that they say nothing of how busy the service has been."""
    start = time.monotonic() + first

    def repeat(stop: threading.Event) -> None:
        wait = first
        while not stop.wait(wait):
            try:
                action()
            except Exception:
                log.exception("%s failed", action.__qualname__)
            wait = every - (time.monotonic() - start) % every

    return in_background(action.__qualname__, repeat, patience=1)  # a monitor that hangs must not hold up a shutdown
