"""The line in which threads wait for SQLite's one writing connection."""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import exc


class WriteQueue:
    """First come, first served. With a pool or a plain lock, an import that lets go can take it straight back."""

    def __init__(self, patience_seconds: float) -> None:
        self._patience_seconds = patience_seconds
        self._places: deque[threading.Event] = deque()
        self._changing = threading.Lock()

    @contextmanager
    def turn(self) -> Iterator[None]:
        is_first = threading.Event()
        with self._changing:
            self._places.append(is_first)
            self._places[0].set()
        try:
            if not is_first.wait(self._patience_seconds):
                raise exc.TimeoutError("other writers have kept the database for too long")
            yield
        finally:
            with self._changing:
                self._places.remove(is_first)
                if self._places:
                    self._places[0].set()
