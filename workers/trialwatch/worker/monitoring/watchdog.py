"""Keeps a Celery worker's pulse going for as long as the worker is not to blame for any silence."""

import threading
from contextlib import AbstractContextManager, closing

from celery.worker import WorkController

from trialwatch.worker.broker import broker_answers
from trialwatch.worker.monitoring.pulse import Pulse
from trialwatch.worker.threads import in_background

_ASK_EVERY_SECONDS = 10.0


def watched(worker: WorkController) -> AbstractContextManager[None]:
    turning = threading.Event()

    def watch(stop: threading.Event) -> None:
        with closing(Pulse("worker")) as pulse:
            turning.set()
            while True:
                # The loop also stands still while it waits for Redis, and restarting the worker would not cure that.
                if turning.is_set() or not broker_answers(worker.app.conf.broker_url):
                    pulse.beat()
                turning.clear()
                worker.hub.call_soon(turning.set)
                if stop.wait(_ASK_EVERY_SECONDS):
                    return

    return in_background("watchdog", watch)
