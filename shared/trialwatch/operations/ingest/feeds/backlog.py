"""A list of planned changes that stays small in memory, though a file can bring a million."""

import heapq
import pickle
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any, Generic, TypeVar

from trialwatch.operations.ingest.feeds.packing import chunks

T = TypeVar("T")

_RUN = 20_000
_BLOCK = 250  # so much of each run is unpacked at once


class Backlog(Generic[T]):
    """Gives its items back as they came or, with a `key`, sorted by it. Equal ones keep their order."""

    def __init__(self, key: Callable[[T], Any] | None = None) -> None:
        self._key, self._loose, self._size = key, list[T](), 0
        self._runs: list[list[bytes]] = []

    def __len__(self) -> int:
        return self._size + len(self._loose)

    def __iter__(self) -> Iterator[T]:
        runs = [*map(self._unpacked, self._runs), iter(self._in_order())]
        return heapq.merge(*runs, key=self._key) if self._key else chain(*runs)

    def extend(self, items: Iterable[T]) -> None:
        self._loose += items
        if len(self._loose) >= _RUN:
            self._runs.append([zlib.compress(pickle.dumps(it), 1) for it in chunks(self._in_order(), _BLOCK)])
            self._size, self._loose = len(self), []

    def _in_order(self) -> list[T]:
        return sorted(self._loose, key=self._key) if self._key else self._loose

    def _unpacked(self, run: list[bytes]) -> Iterator[T]:
        for block in run:
            yield from pickle.loads(zlib.decompress(block))
