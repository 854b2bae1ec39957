"""A limit on a whole conversation. A socket's own timeout is for each read, so a trickle could go on for ever."""

import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

LONGEST_SECONDS = 20.0  # less than a worker's lease on the address


@contextmanager
def deadline() -> Iterator[Callable[[socket.socket], None]]:
    """Gives a function to call with the socket, once it is connected. When time is up, its reads and writes fail."""
    with ExitStack() as ending:

        def watch(connected: socket.socket) -> None:
            twin = ending.enter_context(socket.socket(fileno=os.dup(connected.fileno())))  # TLS takes the first over
            timer = threading.Timer(LONGEST_SECONDS, _hang_up, [twin])
            ending.callback(timer.join)
            ending.callback(timer.cancel)
            timer.daemon = True
            timer.start()

        yield watch


def _hang_up(connected: socket.socket) -> None:
    with suppress(OSError):
        connected.shutdown(socket.SHUT_RDWR)
