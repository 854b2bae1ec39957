"""Real servers of the tests' own, on loopback. Without their programs the tests skip, unless CI requires them."""

import os
import queue
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import time
from contextlib import closing
from email import message_from_bytes, policy
from functools import cached_property
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import psycopg
import pytest
from aiosmtpd.controller import Controller

from trialwatch.storage.database import Database


def program(name, *folders):
    found = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], *map(str, folders)]))
    if found is None and os.environ.get("REQUIRE_SERVERS"):
        pytest.fail(f"{name} is required here, and is not installed")
    return found or pytest.skip(f"{name} is not installed")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def eventually(probe, ignoring=(), seconds=90):
    """The first true value that `probe` gives. The limit only ends a hang; it is no claim about speed."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            if result := probe():
                return result
        except ignoring:
            pass
        time.sleep(0.05)
    raise AssertionError("it never happened")


def as_user(url, user):
    """The same database, as `name` or `name:password`."""
    return f"postgresql://{user}@{url.rpartition('@')[2]}"


class Postgres:
    def __init__(self):
        folders = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
        self._initdb, self._postgres = program("initdb", *folders), program("postgres", *folders)
        self._user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
        self.port, self._folder = free_port(), tempfile.mkdtemp(prefix="trialwatch-postgres-")
        if self._user:
            shutil.chown(self._folder, self._user)
        command = [self._initdb, "-D", self._folder, "-U", "tests", "-A", "trust", "-E", "UTF8", "--no-locale", "-N"]
        subprocess.run(command, user=self._user, cwd=self._folder, check=True, capture_output=True)
        self.start()

    def start(self):
        command = [self._postgres, "-D", self._folder, "-p", str(self.port), "-h", "127.0.0.1", "-k", ""]
        self._process = subprocess.Popen(command, user=self._user, cwd=self._folder, stderr=subprocess.DEVNULL)
        eventually(self._connect, ignoring=psycopg.OperationalError).close()

    def stop(self):
        self._process.send_signal(signal.SIGINT)
        self._process.wait()

    def close(self):
        self.stop()
        shutil.rmtree(self._folder)

    def new_database(self, template="template1"):
        name = f"test_{secrets.token_hex(6)}"
        with self._connect() as connection:
            connection.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
        return f"postgresql://tests@127.0.0.1:{self.port}/{name}"

    def migrated_database(self):
        return self.new_database(self._migrated_template)

    @cached_property
    def _migrated_template(self):
        with closing(Database(url := self.new_database())) as database:
            database.migrate()
        return url.rpartition("/")[2]

    def _connect(self):
        return psycopg.connect(f"postgresql://tests@127.0.0.1:{self.port}/postgres", autocommit=True)


class Redis:
    def __init__(self):
        self._program, self.port = program("redis-server"), free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        self.start()

    def start(self):
        command = [self._program, "--port", str(self.port), "--bind", "127.0.0.1", "--save", ""]
        self._process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        eventually(lambda: socket.create_connection(("127.0.0.1", self.port)), ignoring=OSError).close()

    def close(self):
        self._process.kill()
        self._process.wait()


class Webhooks:
    """Answers each request with the next of `statuses`, and 204 once they run out."""

    def __init__(self):
        received, statuses = self.received, self.statuses = queue.Queue(), []

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                received.put((dict(self.headers), self.rfile.read(int(self.headers["Content-Length"]))))
                self.send_response(statuses.pop(0) if statuses else 204)
                self.send_header("Location", "/elsewhere")
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/hook/private-path"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()


class Mailbox:
    """An SMTP server that answers each message with the next of `replies`, and accepts once they run out."""

    def __init__(self, **options):
        self.mail, self.replies, self.port = [], [], free_port()
        self.url = f"smtp://127.0.0.1:{self.port}"
        self._controller = Controller(self, hostname="127.0.0.1", port=self.port, **options)
        self._controller.start()

    async def handle_DATA(self, server, session, envelope):  # noqa: N802
        if self.replies:
            return self.replies.pop(0)
        self.mail.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"

    def to(self, address):
        return [mail for mail in self.mail if mail["To"] == address]

    def close(self):
        self._controller.stop()
