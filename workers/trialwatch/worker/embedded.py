"""A Redis-speaking broker inside this process, for when no Redis is set."""

import itertools
import select
import socket
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fakeredis import TcpFakeServer

_POLL_SECONDS = 0.5


class _PatientSocket(socket.socket):
    """The server polls each connection 100 times a second, for published messages, of which we have none."""

    def recv_into(self, *arguments: Any, **options: Any) -> int:
        select.select([self], [], [], _POLL_SECONDS)
        return super().recv_into(*arguments, **options)


class _PrivateBroker(TcpFakeServer):
    """On a Unix socket in a private folder: the server asks no password, so loopback would not be private enough."""

    address_family = socket.AF_UNIX
    _clients = itertools.count()

    def get_request(self) -> tuple[socket.socket, Any]:
        # The server tells clients apart by address, and those of a Unix socket have none.
        return _PatientSocket(fileno=self.socket.accept()[0].detach()), ("local", next(self._clients))


@contextmanager
def embedded_broker() -> Iterator[str]:
    parent = None if len(tempfile.gettempdirb()) < 70 else "/tmp"  # a socket's whole path has about 100 bytes
    with tempfile.TemporaryDirectory(prefix="trialwatch-", dir=parent) as folder:
        path = Path(folder) / "broker.sock"
        with _PrivateBroker(str(path)) as broker:  # type: ignore[arg-type]
            threading.Thread(target=broker.serve_forever, args=(_POLL_SECONDS,), name="broker", daemon=True).start()
            try:
                yield f"redis+socket://{path}"
            finally:
                broker.shutdown()
