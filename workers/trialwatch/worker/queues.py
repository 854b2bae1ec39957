"""Celery on Redis. Messages are only hints, so nothing here retries, acknowledges late or keeps results."""

import logging
import ssl
import threading
from typing import Any

from celery import Celery

from trialwatch.operations.service import WakeUp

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
        self._pending: dict[WakeUp, None] = {}
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None
        self._closed = self._failing = False

    def __call__(self, wake_up: WakeUp) -> None:
        with self._changed:
            self._pending[wake_up] = None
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
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._pending or self._closed)
                if self._closed:
                    return
                batch, self._pending = self._pending, {}
            self._publish(list(batch))

    def _publish(self, batch: list[WakeUp]) -> None:
        try:
            for wake_up in batch:
                self._app.send_task(qualified(wake_up.task), [wake_up.subject], queue=qualified(wake_up.task))
        except Exception as error:
            if not self._failing:
                log.warning("Redis cannot be reached (%s); the sweeper will catch up", type(error).__name__)
            self._failing = True
        else:
            self._failing = False
