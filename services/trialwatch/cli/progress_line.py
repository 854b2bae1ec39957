"""Shows that long work is still going."""

import shutil
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from trialwatch.edc.progress import watched_by

_PAUSE, _PAUSE_IN_A_LOG = 0.5, 10.0


@contextmanager
def showing_progress(doing: str, *, also_in_a_log: bool = False) -> Iterator[Callable[[str], None]]:
    """On a terminal, one line of standard error, rewritten and then wiped. Quick work gets nothing."""
    news, done, started = deque(["working"], maxlen=1), threading.Event(), time.monotonic()
    if not (sys.stderr.isatty() or also_in_a_log):
        yield news.append
        return

    def line() -> str:
        return f"{doing}: {news[-1]} ({time.monotonic() - started:.0f} s)"

    ticker = threading.Thread(target=_rewrite if sys.stderr.isatty() else _append, args=(line, done), daemon=True)
    ticker.start()
    try:
        with watched_by(news.append):
            yield news.append
    finally:
        done.set()
        ticker.join()


def _rewrite(line: Callable[[], str], done: threading.Event) -> None:
    width = 0
    while not done.wait(_PAUSE):
        text = line()[: shutil.get_terminal_size().columns - 1]
        width = max(width, len(text))
        print(f"\r{text:{width}}", end="", file=sys.stderr, flush=True)
    if width:
        print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)


def _append(line: Callable[[], str], done: threading.Event) -> None:
    while not done.wait(_PAUSE_IN_A_LOG):
        print(line(), file=sys.stderr, flush=True)
