"""The whole service in this process, on a real database, with a clock and a queue that the test controls."""

from contextlib import closing
from datetime import timedelta
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from fastapi.testclient import TestClient

from support.api import ADMIN_TOKEN, TrialApi
from support.console import Console
from support.trials import day
from trialwatch.cli.runtime.web import web_app
from trialwatch.operations.core.links import CONSOLE
from trialwatch.operations.core.service import Service
from trialwatch.operations.core.settings import Settings
from trialwatch.operations.jobs.handlers import HANDLERS
from trialwatch.operations.jobs.sweep import Sweeper
from trialwatch.storage.database import Database

_SPARE_APPS = {True: [], False: []}  # compiling the routes anew would take longer than most tests do


@cache
def _migrated_sqlite():
    with TemporaryDirectory() as folder:
        with closing(Database(f"sqlite:///{folder}/template.db")) as database:
            database.migrate()
        return Path(folder, "template.db").read_bytes()


class Harness:
    def __init__(self, folder, **settings):
        self.now, self.queue = day(1000), []
        self.settings = Settings(data_dir=folder, **{"admin_token": ADMIN_TOKEN, "feed_wait_seconds": 0} | settings)
        if not self.settings.database_url and not self.settings.sqlite_file.exists():
            self.settings.sqlite_file.write_bytes(_migrated_sqlite())
        self.service = Service(self.settings, self.queue.append, lambda: self.now)
        if not self.service.database.is_migrated():
            self.service.database.migrate()
        self.sweeper = Sweeper(self.service)
        self._spare = _SPARE_APPS[self.settings.public_url.startswith("https:")]
        self.app = self._spare.pop() if self._spare else web_app(self.service)
        for part in (self.app, *(route.app for route in self.app.routes if getattr(route, "path", "") == CONSOLE)):
            part.state.service = self.service
        self.http = TestClient(self.app)

    def trial(self, protocol, name=None):
        return TrialApi(self.http, protocol, settle=self.work, name=name)

    def console(self, trial, role, alias=None, **more):
        return Console(self, trial, role, alias, **more)

    def work(self):
        while self.queue:
            wake_up = self.queue.pop(0)
            HANDLERS[wake_up.task](self.service, wake_up.subject)

    def wait(self, **duration):
        """Let time pass, with the sweeper and the workers running."""
        self.now += timedelta(**duration)
        self.sweeper.sweep()
        self.work()

    def close(self):
        self.http.close()
        self._spare.append(self.app)
        self.service.database.close()
