"""Proves the way from the scheduler, through Redis and each queue, to a worker that can reach the database.

A call is an ordinary task. It carries the time at which it was made, and the worker writes that back to Redis.
"""

import secrets
import time
from contextlib import suppress

from celery import Celery
from kombu.exceptions import KombuError
from redis import RedisError

from trialwatch.operations.core.errors import UNAVAILABLE
from trialwatch.operations.core.service import Service
from trialwatch.operations.jobs.handlers import HANDLERS
from trialwatch.worker.broker import connect_to_broker
from trialwatch.worker.queues import celery_app, qualified

_TASK = qualified("roll_call")
_KEPT_SECONDS = 2 * 86_400  # longer than any STALL_SECONDS
_NEWEST = 10_000  # a queue with no worker can be far longer


def answer_roll_calls(app: Celery, service: Service) -> None:
    def answer(key: str, called_at: float) -> None:
        with suppress(*UNAVAILABLE, RedisError, OSError):  # silence is the answer
            if service.database.is_migrated():
                with connect_to_broker(app.conf.broker_url) as redis:
                    redis.set(key, called_at, ex=_KEPT_SECONDS)

    app.task(answer, name=_TASK, shared=False)


class RollCall:
    def __init__(self, broker_url: str, patience_seconds: float) -> None:
        self._broker_url, self._patience_seconds = broker_url, patience_seconds
        self._app = celery_app(broker_url, socket_timeout=2, socket_connect_timeout=2, max_retries=0)
        caller = secrets.token_hex(8)  # the times are this process's own, and mean nothing to another
        self._keys = {queue: f"{_TASK}.{caller}.{queue}" for queue in HANDLERS}
        self.every_seconds = min(20, patience_seconds / 4)

    def call(self) -> None:
        with suppress(KombuError, RedisError, OSError):  # `answers` will show it
            for queue, key in self._keys.items():
                self._app.send_task(_TASK, [key, time.monotonic()], queue=qualified(queue))

    def answers(self) -> dict[str, bool] | None:
        """For each queue, whether a recent call was answered. None if Redis cannot say."""
        try:
            with connect_to_broker(self._broker_url) as redis:
                times = redis.mget(list(self._keys.values()))
        except (RedisError, OSError):
            return None
        recent = time.monotonic() - self._patience_seconds
        return {queue: at is not None and float(at) > recent for queue, at in zip(self._keys, times, strict=True)}

    def withdraw(self) -> None:
        """Take back the calls that are still waiting, and the answers."""
        with suppress(RedisError, OSError), connect_to_broker(self._broker_url) as redis:
            for queue, key in self._keys.items():
                for message in redis.lrange(qualified(queue), 0, _NEWEST):
                    if key in str(message):
                        redis.lrem(qualified(queue), 1, message)
                redis.delete(key)

    def close(self) -> None:
        self._app.close()
