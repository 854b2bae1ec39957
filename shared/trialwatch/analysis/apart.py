"""Minutes of arithmetic in a process of its own, where it shares no interpreter with alerts and can be stopped.

The two processes talk only over their own pipes, so what is unpickled was pickled here.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import IO, Any, TypeVar

from trialwatch.edc.progress import tell_watcher
from trialwatch.stats.fitting import NotEstimable

T = TypeVar("T")
Tell = Callable[[str], None]  # is given a line that says how far the work has come

_WATCH_SECONDS = 0.2
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
_watch = ContextVar[Tell | None]("watch", default=None)


class Interrupted(Exception):
    """Nothing is wrong with the work, and it should be begun again."""


@contextmanager
def fits_watched_by(watch: Tell) -> Iterator[None]:
    """Within this block, `perform` uses another process."""
    token = _watch.set(watch)
    try:
        yield
    finally:
        _watch.reset(token)


def perform(work: Callable[[Tell], T]) -> T:
    """Apart in the service. A command has no alerts to keep waiting, so there it is done in place."""
    return apart(work, watch) if (watch := _watch.get()) else work(tell_watcher)


def apart(work: Callable[[Tell], T], watch: Tell) -> T:
    """`watch` is called often, with the latest news. If it raises, the process is ended."""
    command = [sys.executable, "-P", "-m", __name__]
    environment = {key: it for key, it in os.environ.items() if not key.startswith("TRIALWATCH_")} | _ONE_THREAD
    latest = deque[tuple[str, Any]]([("news", "starting")], maxlen=1)
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, start_new_session=True) as child:
        talk = threading.Thread(target=_talk, args=(pickle.dumps(work), child.stdin, child.stdout, latest), daemon=True)
        talk.start()
        try:
            while talk.is_alive():
                if (message := latest[0])[0] == "news":
                    watch(message[1])
                talk.join(_WATCH_SECONDS)
        except BaseException:
            child.kill()
            talk.join()
            raise
    match latest[0]:
        case "result", result:
            return result  # type: ignore[no-any-return]
        case "not estimable", reason:
            raise NotEstimable(reason)
        case "error", error:
            raise ChildProcessError(error)
    if child.returncode == -signal.SIGTERM:  # as when the whole service is being stopped
        raise Interrupted
    raise ChildProcessError(f"its process ended with status {child.returncode}, perhaps for lack of memory")


def _talk(work: bytes, to_child: IO[bytes], from_child: IO[bytes], latest: deque[tuple[str, Any]]) -> None:
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        with to_child:
            to_child.write(work)
        while True:
            latest.append(pickle.load(from_child))


def _serve() -> None:
    os.nice(5)  # behind the service, but not so far that a busy machine would starve it
    to_parent = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing a library prints can pass for a message

    def send(kind: str, content: object) -> None:
        try:
            to_parent.write(pickle.dumps((kind, content)))
            to_parent.flush()
        except BrokenPipeError:  # the parent was killed, and nobody waits for this
            os._exit(1)

    try:
        send("result", pickle.load(sys.stdin.buffer)(lambda news: send("news", news)))
    except NotEstimable as error:
        send("not estimable", str(error))
    except Exception as error:
        send("error", repr(error))


if __name__ == "__main__":
    _serve()
