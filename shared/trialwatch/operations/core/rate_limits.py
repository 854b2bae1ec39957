"""How often each caller may do something: a steady rate, and a burst that quiet times save up for."""

import heapq
import time
from collections.abc import Callable, Hashable
from threading import Lock

MOST_KEYS = 10_000
REFUSALS_LOGGED_AT_ONCE = 100
REFUSALS_LOGGED_PER_SECOND = 1 / 3600


class Allowances:
    """A token bucket for each key, in this process's memory. A rate of 0 sets no limit."""

    def __init__(self, per_second: float, burst: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._per_second, self._burst, self._clock = per_second, burst, clock
        self._spent: dict[Hashable, tuple[float, float]] = {}  # how much, as of when
        self._lock = Lock()

    def __len__(self) -> int:
        return len(self._spent)

    def spend(self, key: Hashable) -> float:
        """0 if one was spent, or else the seconds until there is one. Asking in vain costs the caller nothing."""
        if not self._per_second:
            return 0
        with self._lock:
            now = self._clock()
            spent = self._spent_by(key, now) + 1
            if spent > self._burst:
                return (spent - self._burst) / self._per_second
            self._spent[key] = spent, now
            if len(self._spent) > MOST_KEYS:
                self._forget_the_lightest(now)
            return 0

    def _spent_by(self, key: Hashable, now: float) -> float:
        spent, then = self._spent.get(key, (0, now))
        return max(0, spent - (now - then) * self._per_second)

    def _forget_the_lightest(self, now: float) -> None:
        """To be forgotten is to start afresh, so a crowd of made-up keys neither locks anyone out nor frees a flood."""
        heaviest = heapq.nlargest(MOST_KEYS // 2, self._spent, key=lambda key: self._spent_by(key, now))
        self._spent = {key: self._spent[key] for key in heaviest}


class RefusalTally:
    """Which refusals to log. Nothing can be taken out of the log, so a flood of the same one is only counted."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._allowances = Allowances(REFUSALS_LOGGED_PER_SECOND, REFUSALS_LOGGED_AT_ONCE, clock)
        self._unlogged: dict[Hashable, int] = {}  # for each flood that goes on
        self._lock = Lock()

    def note(self, key: Hashable) -> dict[str, int] | None:
        """What this refusal's entry adds about its repeats, or None if it is to have no entry."""
        with self._lock:
            if not self._allowances.spend(key):
                unlogged = self._unlogged.pop(key, 0)
                return {"unlogged_before": unlogged} if unlogged else {}
            if key in self._unlogged:
                self._unlogged[key] += 1
                return None
            self._unlogged[key] = 0
            return {"flood": True}  # said at once, as the count would not outlive the process
