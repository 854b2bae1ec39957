"""How the service stands, as the process that sweeps can tell. The metrics and the heartbeat are made from this."""

import logging
import threading
import time
from concurrent.futures import Future

from trialwatch.operations.core.errors import UNAVAILABLE
from trialwatch.operations.core.service import Service
from trialwatch.operations.jobs.backlog import Backlog, read_backlog
from trialwatch.worker.monitoring.roll_call import RollCall

_URGENT_QUEUES = ("evaluate", "deliver", "feed")  # `duty` can rightly be hours behind
_SWEEP_LATE_SECONDS = 30
_DATABASE_PATIENCE_SECONDS = 5

log = logging.getLogger(__name__)


class Vitals:
    def __init__(self, service: Service, roll_call: RollCall) -> None:
        self._service, self.roll_call = service, roll_call
        self._started_at = time.monotonic()
        self._swept_at: float | None = None
        self._reading: Future[Backlog | None] | None = None
        self._lock = threading.Lock()
        self.stalled = False

    def note_sweep(self, stalled: bool) -> None:
        self._swept_at, self.stalled = time.monotonic(), stalled

    @property
    def seconds_since_sweep(self) -> float:
        return time.monotonic() - (self._swept_at or self._started_at)

    def backlog(self) -> Backlog | None:
        """None if the database does not answer. One that hangs holds a single thread, however often this is asked."""
        with self._lock:
            if self._reading is None or self._reading.done():
                self._reading = Future()
                threading.Thread(target=self._read, args=(self._reading,), name="backlog", daemon=True).start()
            reading = self._reading
        try:
            return reading.result(_DATABASE_PATIENCE_SECONDS)
        except TimeoutError:
            return None

    def fault(self) -> str | None:
        """Why a rule could not fire and be heard of now. Deliveries play no part, as they depend on results."""
        if self._swept_at is None or self.seconds_since_sweep > _SWEEP_LATE_SECONDS:
            return "the scheduler is not sweeping"
        if self.backlog() is None:
            return "the database does not answer"
        if (answers := self.roll_call.answers()) is None:
            return "Redis does not answer"
        if silent := [queue for queue in _URGENT_QUEUES if not answers[queue]]:
            return f"no worker answers on {', '.join(silent)}"
        return "a trial's data are waiting, and no progress is being made" if self.stalled else None

    def _read(self, reading: Future[Backlog | None]) -> None:
        backlog = None
        try:
            backlog = read_backlog(self._service)
        except UNAVAILABLE:
            pass
        except Exception:
            log.exception("the backlog could not be read")
        reading.set_result(backlog)
