"""Watching over a model's fit: keeping its job's lease, showing its progress, and ending it."""

from datetime import timedelta

from sqlalchemy import update

from trialwatch.analysis.apart import Interrupted
from trialwatch.operations.core.job_queue import renew
from trialwatch.operations.core.service import Service
from trialwatch.storage.tables.reports import Report

LONGEST = timedelta(hours=4)
_NOTE_EVERY = timedelta(seconds=5)


class FitWatch:
    def __init__(self, service: Service, report: Report) -> None:
        self._service, self._report, self._started = service, report, service.now()
        self._noted = self._started - _NOTE_EVERY

    def __call__(self, news: str) -> None:
        service, now = self._service, self._service.now()
        if service.stopping.is_set():
            raise Interrupted
        if now - self._started > LONGEST:
            raise TimeoutError(f"the fit was stopped after {LONGEST // timedelta(hours=1)} hours")
        if abs(now - self._noted) >= _NOTE_EVERY:
            self._noted = now
            renew(service, self._report.trial, "fit")
            with service.database.writing() as session:
                session.connection().execute(update(Report).filter_by(key=self._report.key).values(progress=news))
