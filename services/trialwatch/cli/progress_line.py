"""Shows a terminal that a long read is still going."""

import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from trialwatch.edc.progress import watched_by

_PAUSE = 0.5


@contextmanager
def showing_progress(doing: str) -> Iterator[None]:
    """One line on standard error, rewritten as the work goes and then wiped. Quick work and pipes get nothing."""
    if not sys.stderr.isatty():
        yield
        return
    news, done = ["working"], threading.Event()
    ticker = threading.Thread(target=_tick, args=(doing, news, done), daemon=True)
    ticker.start()
    try:
        with watched_by(news.append):
            yield
    finally:
        done.set()
        ticker.join()


def _tick(doing: str, news: list[str], done: threading.Event) -> None:
    started, width = time.monotonic(), 0
    while not done.wait(_PAUSE):
        line = f"{doing}: {news[-1]} ({time.monotonic() - started:.0f} s)"[: shutil.get_terminal_size().columns - 1]
        width = max(width, len(line))
        print(f"\r{line:{width}}", end="", file=sys.stderr, flush=True)
    if width:
        print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)
