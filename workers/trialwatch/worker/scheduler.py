"""Runs the sweeper. It stays outside Celery, because it must work when Celery does not."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, closing

from trialwatch.operations.alerts.dispatch import deliver
from trialwatch.operations.core.service import Service
from trialwatch.operations.jobs.sweep import Sweeper
from trialwatch.worker.monitoring.pulse import Pulse
from trialwatch.worker.threads import in_background

SWEEP_SECONDS = 1.0

log = logging.getLogger(__name__)


def run_scheduler(service: Service, stop: threading.Event, note_sweep: Callable[[bool], None]) -> None:
    sweeper = Sweeper(service)
    rescues: dict[str, Future[None]] = {}
    with ThreadPoolExecutor(16, thread_name_prefix="rescue") as pool, closing(Pulse("scheduler")) as pulse:
        while not stop.is_set():
            pulse.beat()
            try:
                neglected = sweeper.sweep()
            except Exception:
                log.exception("the sweep failed, and will be tried again")
                stop.wait(5 * SWEEP_SECONDS)
                continue
            note_sweep(sweeper.stalled)
            # With the workers or Redis down, this is how anyone hears of it.
            rescues = {address: rescue for address, rescue in rescues.items() if not rescue.done()}
            rescues |= {
                address: pool.submit(deliver, service, address) for address in neglected if address not in rescues
            }
            stop.wait(SWEEP_SECONDS)


def scheduler_thread(service: Service, note_sweep: Callable[[bool], None]) -> AbstractContextManager[None]:
    return in_background("scheduler", lambda stop: run_scheduler(service, stop, note_sweep))
