"""Work that goes on in a thread of its own for as long as a block lasts."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def in_background(name: str, run: Callable[[threading.Event], None], patience: float | None = None) -> Iterator[None]:
    """`run` should return once its event is set. The block's end waits `patience` seconds for that, or for ever."""
    stop = threading.Event()
    thread = threading.Thread(target=run, args=(stop,), name=name, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(patience)
