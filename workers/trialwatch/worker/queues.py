"""Celery on Redis. Messages are only hints, so nothing here retries, acknowledges late or keeps results."""

import logging
import ssl
import threading
import time
from collections import Counter
from typing import Any

from celery import Celery

from trialwatch.operations.core.service import WakeUp
from trialwatch.worker.broker import connect_to_broker

_PATIENCE_SECONDS = 0.1  # a step costs little more for twenty events than for one
LONGEST_QUEUE = 5000  # older wake-ups are dropped, or they would fill Redis while the workers are down
_TRIM_EVERY = 500

log = logging.getLogger(__name__)


def qualified(task: str) -> str:
    """The name of a task, and of the queue that it has to itself."""
    return f"trialwatch.{task}"


def celery_app(broker_url: str, **transport_options: Any) -> Celery:
    app = Celery("trialwatch", set_as_current=False)
    app.conf.update(
        broker_url=broker_url,
        # Redelivery needs Lua, which the embedded broker must not have. The sweeper does that job.
        broker_transport_options={"ack_emulation": False, **transport_options},
        broker_use_ssl={"ssl_cert_reqs": ssl.CERT_REQUIRED} if broker_url.startswith("rediss:") else None,
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        task_ignore_result=True,
        task_publish_retry=False,
        task_default_queue=qualified("evaluate"),
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
    )
    return app


class Waker:
    """Publishes wake-ups from its own thread, so that a frozen Redis delays no request. Repeats are merged."""

    def __init__(self, broker_url: str) -> None:
        self._app = celery_app(broker_url, socket_timeout=0.5, socket_connect_timeout=0.5, max_retries=0)
        self._pending: dict[WakeUp, float] = {}  # and when each is to go
        self._broker_url, self._published = broker_url, Counter[str]()
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None
        self._closed = self._failing = False

    def __call__(self, wake_up: WakeUp) -> None:
        with self._changed:
            if wake_up in self._pending:  # not hurried, or a stream would cost a step whenever a worker caught up
                return
            self._pending[wake_up] = time.monotonic() + _PATIENCE_SECONDS if wake_up.can_wait else 0
            # Started on first use, because a thread does not survive the fork into a worker process.
            if not self._closed and not (self._thread and self._thread.is_alive()):
                self._thread = threading.Thread(target=self._run, name="waker", daemon=True)
                self._thread.start()
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()
        if self._thread:
            self._thread.join()
        self._app.close()

    def _run(self) -> None:
        while batch := self._next_batch():
            self._publish(batch)

    def _next_batch(self) -> list[WakeUp]:
        with self._changed:
            while not self._closed:
                now = time.monotonic()
                if batch := [wake_up for wake_up, due in self._pending.items() if due <= now]:
                    self._pending = {wake_up: due for wake_up, due in self._pending.items() if due > now}
                    return batch
                self._changed.wait(min(self._pending.values()) - now if self._pending else None)
        return []

    def _publish(self, batch: list[WakeUp]) -> None:
        try:
            for wake_up in batch:
                self._app.send_task(qualified(wake_up.task), [wake_up.subject], queue=qualified(wake_up.task))
                self._trim_now_and_then(qualified(wake_up.task))
        except Exception as error:
            if not self._failing:
                log.warning("Redis cannot be reached (%s); the sweeper will catch up", type(error).__name__)
            self._failing = True
        else:
            self._failing = False

    def _trim_now_and_then(self, queue: str) -> None:
        self._published[queue] += 1
        if self._published[queue] % _TRIM_EVERY == 0:
            with connect_to_broker(self._broker_url) as redis:
                redis.ltrim(queue, 0, LONGEST_QUEUE - 1)
