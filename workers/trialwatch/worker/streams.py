"""Reads each trial's Redis stream, as one consumer of a group.

Reading only makes entries pending. A consumer then takes the oldest pending entries, whoever read them, and
acknowledges each once it is committed. So a dead consumer's entries are next in line at once, and since no entry is
begun before all earlier ones are committed, any number of consumers keep a trial's order with no lock between them.
"""

import logging
import socket
import threading
import time
from contextlib import AbstractContextManager, closing, nullcontext
from typing import Any

from redis import Redis, RedisError, ResponseError
from redis.backoff import NoBackoff
from redis.retry import Retry

from trialwatch.operations.core.errors import UNAVAILABLE
from trialwatch.operations.core.service import Service
from trialwatch.operations.ingest.webhooks.stream_entries import Paused, note_loss, note_state, streams_on, take_entry
from trialwatch.operations.ingest.webhooks.streams import stream_key
from trialwatch.worker.threads import in_background

GROUP = "trialwatch"
WAIT_SECONDS = 0.5
CHECK_SECONDS = 5.0  # how often to look for what another consumer has left, and to try again what failed
_AT_ONCE = 20  # from one trial, before the others have their turn

log = logging.getLogger(__name__)


class Consumer:
    def __init__(self, service: Service, url: str, stop: threading.Event) -> None:
        self._service, self._stop, self._name = service, stop, socket.gethostname()
        self._redis: Any = Redis.from_url(
            url, protocol=2, socket_timeout=3, socket_connect_timeout=3, retry=Retry(NoBackoff(), 0)
        )
        self._healthy: set[str] = set()
        self._behind: set[str] = set()
        self._checked_at: dict[str, float] = {}

    def run(self) -> None:
        failures = 0
        while not self._stop.is_set():
            try:
                self.turn()
                failures = 0
            except Exception as error:
                if not failures:
                    log.warning("streams cannot be read (%s), and will be tried again", type(error).__name__)
                failures += 1
                self._stop.wait(min(failures * WAIT_SECONDS, CHECK_SECONDS))

    def turn(self) -> None:
        """Take what is pending, and then wait briefly for more."""
        streams = streams_on(self._service)
        self._healthy &= streams.keys()
        self._behind &= streams.keys()
        try:
            for trial, stream in streams.items():
                due = time.monotonic() >= self._checked_at.get(trial, -CHECK_SECONDS) + CHECK_SECONDS
                if (due or trial in self._behind) and not self._stop.is_set():
                    self._serve(trial, stream.error, stream.joined)
            self._read()
        except RedisError as error:
            self._checked_at.clear()
            message = f"Redis cannot be used ({type(error).__name__}). It is tried again every few seconds."
            for trial, stream in streams_on(self._service).items():
                if stream.error != message:
                    note_state(self._service, trial, message, joined=stream.joined)
            raise

    def close(self) -> None:
        self._redis.close()

    def _serve(self, trial: str, known_error: str | None, was_joined: bool) -> None:
        """One trial's trouble must not hold up another's entries."""
        error, joined = None, was_joined
        try:
            if not self._has_group(trial):
                if joined:  # said before the group is made, so that a crash in between cannot hide it
                    note_loss(self._service, trial, "Redis has lost the stream, as after a flush or a restart")
                self._make_group(trial)
            joined = True
            self._take_pending(trial)
        except Paused as pause:
            error = str(pause)
        except ResponseError as refusal:
            error = f"Redis refuses to serve {stream_key(trial)}: {refusal}"
        except (RedisError, *UNAVAILABLE):
            raise
        except Exception as fault:
            log.error("reading the stream of trial %s failed with %s", trial, type(fault).__name__)
            error = f"A fault in trialwatch ({type(fault).__name__}) keeps the stream from being read."
        if (error, joined) != (known_error, was_joined):
            note_state(self._service, trial, error, joined=joined)
        self._checked_at[trial] = time.monotonic()
        if error:
            self._healthy.discard(trial)
            self._behind.discard(trial)
        else:
            self._healthy.add(trial)

    def _has_group(self, trial: str) -> bool:
        key = stream_key(trial)
        return bool(self._redis.exists(key)) and any(
            it["name"] == GROUP.encode() for it in self._redis.xinfo_groups(key)
        )

    def _make_group(self, trial: str) -> None:
        try:
            self._redis.xgroup_create(stream_key(trial), GROUP, id="0", mkstream=True)
        except ResponseError as error:
            if not str(error).startswith("BUSYGROUP"):  # another consumer was first
                raise

    def _take_pending(self, trial: str) -> None:
        key = stream_key(trial)
        _, entries, trimmed = self._redis.xautoclaim(key, GROUP, self._name, min_idle_time=0, count=_AT_ONCE)
        if trimmed:
            note_loss(self._service, trial, f"entries were deleted from Redis before they were stored ({len(trimmed)})")
        for entry_id, fields in entries:
            if self._stop.is_set():
                return
            take_entry(self._service, trial, entry_id.decode(), fields)
            self._redis.xack(key, GROUP, entry_id)
        if len(entries) + len(trimmed) < _AT_ONCE:
            self._behind.discard(trial)
        else:
            self._behind.add(trial)

    def _read(self) -> None:
        trials = {stream_key(trial): trial for trial in self._healthy - self._behind}
        if not trials:
            self._stop.wait(0 if self._behind else WAIT_SECONDS)
            return
        block = None if self._behind else int(WAIT_SECONDS * 1000)
        try:
            news = self._redis.xreadgroup(GROUP, self._name, dict.fromkeys(trials, ">"), count=_AT_ONCE, block=block)
        except ResponseError as error:
            if not str(error).startswith(("NOGROUP", "UNBLOCKED", "WRONGTYPE")):
                raise
            self._checked_at.clear()  # one of the streams has gone, and the next turn finds out which
            return
        self._behind |= {trials[key.decode()] for key, _ in news}


def stream_thread(service: Service) -> AbstractContextManager[None]:
    """Nothing at all is started unless the operator has named a Redis."""
    if (url := service.settings.stream_url) is None:
        return nullcontext()

    def run(stop: threading.Event) -> None:
        with closing(Consumer(service, url.get_secret_value(), stop)) as consumer:
            consumer.run()

    return in_background("streams", run, patience=10)  # an entry that is cut short stays pending
