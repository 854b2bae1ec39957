"""Long reads: telling whoever watches how far they have come, and keeping the garbage collector from slowing them."""

import gc
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

_EVERY = 5_000
_watcher = ContextVar[Callable[[str], None] | None]("watcher", default=None)


@contextmanager
def watched_by(watcher: Callable[[str], None]) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def tell_watcher(news: str) -> None:
    if watcher := _watcher.get():
        watcher(news)


def counted(items: Iterable[T], what: str) -> Iterable[T]:
    return _counting(items, what, watcher) if (watcher := _watcher.get()) else items


def _counting(items: Iterable[T], what: str, watcher: Callable[[str], None]) -> Iterator[T]:
    for count, item in enumerate(items, 1):
        if count % _EVERY == 0:
            watcher(f"{count:,} {what}")
        yield item


@contextmanager
def uncollected() -> Iterator[None]:
    """A read makes millions of objects and frees few, so the collector would walk them again and again for nothing."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
