"""The service with servers and recipients of its own, on loopback."""

import os
from contextlib import ExitStack, closing
from pathlib import Path

import httpx

from faults.disk import Disk
from faults.processes import Postgres, Process, Redis
from faults.recipients import MailServer, Webhook
from support.api import ADMIN_TOKEN
from support.deployment import COMMAND, environment
from support.servers import eventually, free_port
from trialwatch.storage.database import Database

_GREETINGS = {"serve": "Listening on", "api": "Listening on", "worker": "Working on", "scheduler": "Sweeping"}


class Installation(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.processes, self.clients, self._behind = folder, {}, [], 0

    def __enter__(self):
        with ExitStack() as on_failure:
            on_failure.push(self)
            self.mail, self.webhook = self._own(MailServer()), self._own(Webhook())
            self.settings = {"data_dir": self.folder / "data", "admin_token": ADMIN_TOKEN, "smtp_url": self.mail.url}
            self.step_clock_back(0)
            self._set_up()
            for process in self.processes.values():
                process.wait_until_ready()
            self.wait_until_answering()
            on_failure.pop_all()
        return self

    def wait_until_answering(self):
        eventually(lambda: all(http.get("/readyz").is_success for http in self.clients), ignoring=httpx.TransportError)

    def step_clock_back(self, seconds):
        self._behind += seconds
        (self.folder / "clock.new").write_text(str(self._behind))
        (self.folder / "clock.new").replace(self.folder / "clock")

    def output(self):
        return "".join(process.log.read_text() for process in self.processes.values())

    def _own(self, part):
        return self.enter_context(closing(part))

    def _start(self, name, *arguments, entrance=()):
        variables = environment(**self.settings) | {"CLOCK_BEHIND": str(self.folder / "clock")}
        paths = [str(Path(__file__).with_name("clock")), variables.get("PYTHONPATH")]
        variables["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
        log, greeting = self.folder / f"{name}.log", _GREETINGS[arguments[0]]
        self.processes[name] = self._own(Process([*entrance, COMMAND, *arguments], variables, log, greeting)).start()

    def _listen(self, name, command, **options):
        port = str(free_port())
        self._start(name, command, "--port", port, **options)
        self.clients.append(self._own(httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False)))


class Embedded(Installation):
    """`trialwatch serve`, with SQLite on a disk that can be filled."""

    def _set_up(self):
        self.disk = self._own(Disk(self.settings["data_dir"]))
        self._listen("serve", "serve", entrance=self.disk.entrance)


class Separate(Installation):
    """PostgreSQL, Redis, `copies` of the API and of a forking evaluator, two other workers and the scheduler."""

    def __init__(self, folder, copies=2):
        super().__init__(folder)
        self._copies = copies

    def _set_up(self):
        self.postgres, self.redis = self._own(Postgres()), self._own(Redis())
        self.settings |= {"database_url": self.postgres.new_database(), "redis_url": self.redis.url, "lock_seconds": 15}
        with closing(Database(self.settings["database_url"])) as database:
            database.migrate()
        for number in range(1, self._copies + 1):
            self._listen(f"api-{number}", "api")
            self._start(f"evaluate-{number}", "worker", "--queue", "evaluate", "--concurrency", "2")
        self._start("deliver", "worker", "--queue", "deliver")
        self._start("duty", "worker", "--queue", "duty", "--concurrency", "1")
        self._start("scheduler", "scheduler")
