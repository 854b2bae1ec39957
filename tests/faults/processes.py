"""Processes that can be killed and frozen. Only those that were started here are ever signalled."""

import os
import signal
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

from support import servers
from support.servers import eventually


def children_of(pid):
    with suppress(FileNotFoundError, ProcessLookupError):
        return [
            int(it) for task in Path(f"/proc/{pid}/task").iterdir() for it in (task / "children").read_text().split()
        ]
    return []


def send(pids, number):
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)


@contextmanager
def frozen(pid):
    """Stops a process and its children: the parent first, so that it makes no more."""
    send([pid], signal.SIGSTOP)
    children = children_of(pid)
    send(children, signal.SIGSTOP)
    try:
        yield
    finally:
        send([*children, pid], signal.SIGCONT)


class Process:
    """One of the service's commands, which says `greeting` once it is at work."""

    def __init__(self, command, environment, log, greeting):
        self._command, self._environment, self.log, self._greeting = command, environment, log, greeting
        self._running = None

    @property
    def pid(self):
        return self._running.pid

    def start(self):
        with self.log.open("ab") as log:
            self._said_before = len(self.log.read_text())
            self._running = subprocess.Popen(
                self._command, env=self._environment, stdout=log, stderr=log, start_new_session=True
            )
        return self

    def wait_until_ready(self):
        self._wait_for_greeting_or_exit()
        assert self.is_alive(), self.log.read_text()[-2000:]

    def supervise(self):
        """Start it again for as long as it exits for want of the database, which another fault may have taken."""

        def gets_past_the_database():
            self.start()._wait_for_greeting_or_exit()
            return self.is_alive() or "the database cannot be used" not in self.said_since_start()

        eventually(gets_past_the_database)
        self.wait_until_ready()

    def _wait_for_greeting_or_exit(self):
        eventually(lambda: self._greeting in self.said_since_start() or not self.is_alive())

    def said_since_start(self):
        return self.log.read_text()[self._said_before :]

    def is_alive(self):
        return self._running.poll() is None

    def kill(self):
        """The parent alone, as the kernel does when memory runs out."""
        self._running.kill()
        self._running.wait()

    def terminate(self):
        self._running.terminate()

    def exit_status(self):
        return self._running.wait(90)

    def close(self):
        if self._running:
            with suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
            self._running.wait()


class Postgres(servers.Postgres):
    @property
    def pid(self):
        return self._process.pid

    def crash(self):
        """Its immediate shutdown writes nothing, so the next start has to recover from the write-ahead log."""
        self._process.send_signal(signal.SIGQUIT)
        self._process.wait()


class Redis(servers.Redis):
    @property
    def pid(self):
        return self._process.pid
