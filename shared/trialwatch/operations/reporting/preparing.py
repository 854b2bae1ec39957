"""The `report` and `fit` jobs: make the reports that wait, store their files, and log their hashes."""

import logging
from contextlib import suppress
from datetime import datetime
from hashlib import sha256

from sqlmodel import select

from trialwatch.analysis.apart import Interrupted, fits_watched_by
from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.runner import SOFTWARE_VERSION
from trialwatch.ledger.entries import Draft
from trialwatch.operations.alerts.raising import raise_alerts
from trialwatch.operations.core.errors import SUSPENDED, UNAVAILABLE
from trialwatch.operations.core.job_queue import LEASE, JobName
from trialwatch.operations.core.service import Service, Transaction
from trialwatch.operations.reporting.automatic_cuts import cut_at_looks, cut_on_schedule
from trialwatch.operations.reporting.cuts import Cut
from trialwatch.operations.reporting.disclosure import dossier_for
from trialwatch.operations.reporting.fitting import FitWatch
from trialwatch.operations.reporting.listing import with_lists
from trialwatch.operations.reporting.reading import Reading
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.reports.contents import compose, title_of
from trialwatch.reports.text import as_text
from trialwatch.storage.bulk import insert_rows
from trialwatch.storage.tables.reports import Report, ReportFile

_TURN = LEASE / 3  # after this long the rest are left for another turn, well before the lease runs out
_NOT_REPRODUCED = (
    "Prepared again, it is not the one whose hash is logged: the software has changed, or text was erased. "
    "Name a new cut at the same time."
)

log = logging.getLogger(__name__)


def prepare_reports(service: Service, trial: str) -> datetime | None:
    turn = _Turn(service, trial, "report")
    if turn.prepare(only_named=True):  # even finding the looks takes longer the more there have been
        cut_at_looks(service, trial)
        next_period = cut_on_schedule(service, trial)
        if turn.prepare():
            return next_period
    return service.now()


def prepare_fits(service: Service, trial: str) -> datetime | None:
    """The reports that need a model fitted. One that a shutdown interrupts is begun again by the next worker."""
    with suppress(Interrupted):
        if _Turn(service, trial, "fit").prepare():
            return None
    return service.now()


class _Turn:
    def __init__(self, service: Service, trial: str, job: JobName) -> None:
        self._service, self._trial, self._job, self._started = service, trial, job, service.now()
        self._cuts: dict[int, Cut] = {}
        self._reading: Reading | None = None
        self._told = False  # one fault can fail a hundred reports

    def prepare(self, *, only_named: bool = False) -> bool:
        """Whether time was left. The next report is chosen afresh, so a cut that is named meanwhile goes first."""
        while waiting := self._waiting(only_named):
            self._make(*min(waiting, key=lambda pair: _precedence(*pair)))
            if self._service.now() - self._started > _TURN:
                return False
        return True

    def _waiting(self, only_named: bool) -> list[tuple[Report, Cut]]:
        query = select(Report).filter_by(trial=self._trial, job=self._job, state="preparing")
        with self._service.reading(self._trial) as log:
            reports = log.session.exec(query.filter_by(occasion="review") if only_named else query).all()
            for seq in {report.cut_seq for report in reports} - self._cuts.keys():
                self._cuts[seq] = Cut.model_validate(log.at(seq).content()["data"])
        return [(report, self._cuts[report.cut_seq]) for report in reports]

    def _make(self, report: Report, cut: Cut) -> None:
        try:
            if self._reading is None or not self._reading.can_reach(cut.through_entry, report.cut_seq):
                self._reading = Reading(self._service, self._trial, self._job)
            self._reading.move_to(cut.through_entry)
            with fits_watched_by(FitWatch(self._service, report)):
                files = _files(self._reading, report, cut)
            _store(self._service, report, cut, files)
        except (*UNAVAILABLE, *SUSPENDED, Interrupted):
            raise  # the job is tried again
        except Exception as error:
            log.error("a report of trial %s failed with %s", self._trial, type(error).__name__)
            why = f"It could not be prepared: {ascii(error)[:500]}."
            with self._service.writing(self._trial) as transaction:
                mark_failed(transaction, report, why, tell=not self._told)
            self._told = True


def _precedence(report: Report, cut: Cut) -> tuple[bool, int, bool, int, int, str]:
    """Named cuts go first. Then the wider a report's readership the sooner, or its delay could betray a closed look.

    Within a rank they are in the log's order, so that one pass serves them all.
    """
    secrecy = 0 if not report.closed else 2 if UNBLINDED.issuperset(report.readers.split()) else 1
    return cut.occasion != "review", secrecy, bool(cut.quiet), cut.through_entry, report.cut_seq, report.id


def mark_failed(transaction: Transaction, report: Report, why: str, *, tell: bool = True) -> None:
    transaction.log.lock()
    stored = transaction.session.get_one(Report, report.key)
    if stored.state == "failed":
        return
    stored.state, stored.failure, stored.progress = "failed", why, None
    message = f'The report of the data cut "{report.cut}" has failed. {why}'
    transaction.append([Draft("report_failed", data={"report": report.id}, reason=message)])
    if tell:
        summary = f"{message} The list of reports shows any others."
        raise_alerts(transaction, [Notice("report", "urgent", ("statistician",), summary, {"report": report.id})])


def _files(reading: Reading, report: Report, cut: Cut) -> dict[str, bytes]:
    # Slow to import, and only a worker needs them.
    from trialwatch.analysis.data import Data
    from trialwatch.analysis.running import run_analyses
    from trialwatch.analysis.writing import as_json, sections_of
    from trialwatch.reports.html import as_html
    from trialwatch.reports.pdf import as_pdf

    order = cut.reports[report.id]
    dossier, results = with_lists(dossier_for(reading, cut, report.cut_seq, order), reading, order), {}
    protocol = dossier.protocol
    if order.analyses:
        results = run_analyses(Data.of(reading.trial, dossier.decisions), order.analyses)
    document = compose(order.kind, dossier, sections_of(protocol, results))
    files = {"html": as_html(document), "pdf": as_pdf(document)}
    if results:
        files |= {"json": as_json(document, protocol, results), "txt": as_text(document).encode(errors="replace")}
    return files


def _store(service: Service, report: Report, cut: Cut, files: dict[str, bytes]) -> None:
    hashes, order = {name: sha256(content).hexdigest() for name, content in files.items()}, cut.reports[report.id]
    with service.writing(report.trial) as transaction:
        transaction.log.lock()
        earlier = transaction.log.get("report", report.id)
        if earlier and earlier.content()["data"]["sha256"] != hashes:
            mark_failed(transaction, report, _NOT_REPRODUCED)
            return
        stored = transaction.session.get_one(Report, report.key)
        stored.state, stored.failure, stored.progress = "ready", None, None
        rows = [{"report": report.key, "format": name, "content": content} for name, content in files.items()]
        insert_rows(transaction.session, ReportFile, rows, replace=True)
        if earlier:
            return
        title = title_of(order.kind, order.site)
        data = {"id": report.id, "title": title, "cut": cut.name, "cut_entry": report.cut_seq, "sha256": hashes}
        transaction.append([Draft("report", data=data | {"software_version": SOFTWARE_VERSION}, ref=report.id)])
        if roles := tuple(order.announce_to):
            summary, about = f"A report is ready: {title} ({cut.name}).", {"report": report.id}
            notice = Notice("report", "routine", roles, summary, about, site=order.site, must_reach_someone=False)
            raise_alerts(transaction, [notice])
