"""What the measures run on: a fresh service or floor, and light ways to post to it and watch its database."""

import json
import sqlite3
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import psycopg

from support.deployment import Deployment
from support.servers import Mailbox, Postgres, Redis

_FLOOR = [sys.executable, str(Path(__file__).with_name("floor.py"))]


class Rig(ExitStack):
    """The embedded default or, if `separate`, the processes of docker-compose.yml on PostgreSQL and Redis."""

    def __init__(self, *, separate):
        super().__init__()
        self.separate = separate
        self.postgres = self.enter_context(closing(Postgres())) if separate else None
        self.mailbox = self.enter_context(closing(Mailbox()))

    @contextmanager
    def service(self, **settings):
        with self._deployment(**settings) as deployment:
            yield deployment.start()

    @contextmanager
    def floor(self):
        with self._deployment() as deployment:
            port = str(urlsplit(deployment.url).port)
            deployment.program = _FLOOR
            deployment.commands = {it: [it, port] for it in (("api", "worker") if self.separate else ("serve",))}
            yield deployment.start()

    @contextmanager
    def _deployment(self, **settings):
        with ExitStack() as stack:
            folder, settings["smtp_url"] = Path(stack.enter_context(tempfile.TemporaryDirectory())), self.mailbox.url
            if self.separate:
                redis = stack.enter_context(closing(Redis()))
                settings |= {"database_url": self.postgres.new_database(), "redis_url": redis.url}
            yield stack.enter_context(closing(Deployment(folder, **settings)))


class Poster:
    """One kept-alive connection. It is much lighter than httpx, which would take a share of the cores."""

    def __init__(self, deployment, path, headers=()):
        self._connection = HTTPConnection(urlsplit(deployment.url).netloc)
        self._path, self._headers = path, {"Content-Type": "application/json", **dict(headers)}

    @classmethod
    def to_trial(cls, deployment, trial):
        return cls(deployment, f"/v1/trials/{trial.id}/events", trial.headers("edc"))

    def post(self, body):
        self._connection.request("POST", self._path, body, self._headers)
        reply = self._connection.getresponse()
        content = reply.read()
        assert reply.status == 202, content


def as_body(content):
    return json.dumps(content).encode()


class Watcher:
    """Sees commits from outside the service, so that they are timed alike for the floor and for trialwatch."""

    def __init__(self, deployment):
        url = deployment.settings.get("database_url")
        path = deployment.settings["data_dir"] / "trialwatch.db"
        self._connection = psycopg.connect(url, autocommit=True) if url else sqlite3.connect(path)

    def value(self, query):
        return self._connection.execute(query).fetchall()[0][0] or 0

    def wait_until(self, query, least, pause=0.0003):
        deadline = time.monotonic() + 900
        while self.value(query) < least:
            assert time.monotonic() < deadline, query
            time.sleep(pause)

    def close(self):
        self._connection.close()


def evaluated(trial):
    return f"SELECT events FROM evaluation WHERE trial = '{trial.id}'"
