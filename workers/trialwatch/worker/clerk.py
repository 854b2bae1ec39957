"""Does the jobs of a worker that also has urgent work, so that no number of reports can keep an alert waiting."""

import logging
import threading
import time
from collections.abc import Callable

_QUIET_SECONDS = 1.0
_PATIENCE_SECONDS = 20.0

log = logging.getLogger(__name__)


class Clerk:
    """One job at a time, on a thread of its own. It waits a while for a lull, as all threads share one interpreter."""

    def __init__(self, perform: Callable[[str], None]) -> None:
        self._perform = perform
        self._pending: dict[str, None] = {}
        self._lock = threading.Lock()
        self._working = False
        self._busy_at = 0.0
        self._performing, self._closed = threading.Lock(), False

    def note_urgent_work(self) -> None:
        self._busy_at = time.monotonic()

    def take(self, subject: str) -> None:
        with self._lock:
            self._pending[subject] = None
            if not self._working:
                self._working = True
                threading.Thread(target=self._work, name="clerk", daemon=True).start()

    def close(self) -> None:
        """Finish the job under way, and begin no other: they stay due."""
        self._closed = True
        with self._performing:
            pass

    def _work(self) -> None:
        while subject := self._next():
            deadline = time.monotonic() + _PATIENCE_SECONDS
            while time.monotonic() < min(deadline, self._busy_at + _QUIET_SECONDS):
                time.sleep(_QUIET_SECONDS / 4)
            try:
                with self._performing:
                    if not self._closed:
                        self._perform(subject)
            except Exception as error:  # it stays due, and is tried again
                log.error("the job %s failed with %s", subject, type(error).__name__)

    def _next(self) -> str | None:
        """The latest first: someone may be waiting for it, and the rest are a backlog."""
        with self._lock:
            self._working = bool(self._pending)
            return self._pending.popitem()[0] if self._pending else None
