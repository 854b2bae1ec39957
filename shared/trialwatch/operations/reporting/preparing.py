"""The worker's duty: make the reports that wait, store their files, and log their hashes."""

import logging
from datetime import datetime
from hashlib import sha256

from sqlmodel import col, select

from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.panel import SOFTWARE_VERSION
from trialwatch.ledger.bulk import insert_rows
from trialwatch.ledger.entries import Draft
from trialwatch.ledger.tables.reports import Report, ReportFile
from trialwatch.operations.alerting import raise_alerts
from trialwatch.operations.duties import LEASE
from trialwatch.operations.errors import UNAVAILABLE
from trialwatch.operations.reporting.cuts import Cut, entry_at
from trialwatch.operations.reporting.disclosure import dossier_for
from trialwatch.operations.reporting.occasions import cut_at_looks, cut_on_schedule
from trialwatch.operations.reporting.reading import Reading
from trialwatch.operations.service import Service, Transaction
from trialwatch.reports.contents import compose, title_of
from trialwatch.reports.text import as_text

_TURN = LEASE / 3  # after this long the rest are left for another turn, well before the lease runs out
_NOT_REPRODUCED = (
    "Prepared again, it is not the one whose hash is logged: the software has changed, or text was erased. "
    "Name a new cut at the same time."
)

log = logging.getLogger(__name__)


def prepare_reports(service: Service, trial: str) -> datetime | None:
    started = service.now()
    cut_at_looks(service, trial)
    next_period = cut_on_schedule(service, trial)
    reading, told = None, False
    for report, cut in _waiting(service, trial):
        try:
            reading = reading or Reading(service, trial)
            reading.move_to(cut.through_entry)
            _store(service, report, cut, _files(reading, report, cut))
        except UNAVAILABLE:
            raise  # the duty is tried again
        except Exception as error:
            log.error("a report of trial %s failed with %s", trial, type(error).__name__)
            with service.writing(trial) as transaction:
                mark_failed(transaction, report, f"It could not be prepared: {ascii(error)[:500]}.", tell=not told)
            told = True  # one fault can fail a hundred reports
        if service.now() - started > _TURN:
            return service.now()
    return next_period


def mark_failed(transaction: Transaction, report: Report, why: str, *, tell: bool = True) -> None:
    transaction.log.lock()
    stored = transaction.session.get_one(Report, report.key)
    if stored.state == "failed":
        return
    stored.state, stored.failure = "failed", why
    message = f'The report of the data cut "{report.cut}" has failed. {why}'
    transaction.append([Draft("report_failed", data={"report": report.id}, reason=message)])
    if tell:
        summary = f"{message} The list of reports shows any others."
        raise_alerts(transaction, [Notice("report", "urgent", ("statistician",), summary, {"report": report.id})])


def _waiting(service: Service, trial: str) -> list[tuple[Report, Cut]]:
    """In the order of their places in the log, so that one pass serves them all."""
    with service.reading(trial) as log:
        query = select(Report).filter_by(trial=trial, state="preparing").order_by(col(Report.cut_seq), col(Report.id))
        reports = log.session.exec(query).all()
        logged = {report.cut_seq for report in reports}
        cuts = {seq: Cut.model_validate(entry_at(log, seq).content()["data"]) for seq in logged}
    return sorted(((report, cuts[report.cut_seq]) for report in reports), key=lambda pair: pair[1].through_entry)


def _files(reading: Reading, report: Report, cut: Cut) -> dict[str, bytes]:
    # Slow to import, and only a worker needs them.
    from trialwatch.analysis.data import Data
    from trialwatch.analysis.running import run_analyses
    from trialwatch.analysis.writing import as_json, sections_of
    from trialwatch.reports.html import as_html
    from trialwatch.reports.pdf import as_pdf

    order = cut.reports[report.id]
    dossier, results = dossier_for(reading, cut, report.cut_seq, order), {}
    protocol = dossier.protocol
    if order.analyses:
        results = run_analyses(Data(reading.protocol_as_written, reading.charts, dossier.decisions), order.analyses)
    document = compose(order.kind, dossier, sections_of(protocol, results))
    files = {"html": as_html(document), "pdf": as_pdf(document)}
    if results:
        files |= {"json": as_json(document, protocol, results), "txt": as_text(document).encode(errors="replace")}
    return files


def _store(service: Service, report: Report, cut: Cut, files: dict[str, bytes]) -> None:
    hashes, order = {name: sha256(content).hexdigest() for name, content in files.items()}, cut.reports[report.id]
    with service.writing(report.trial) as transaction:
        transaction.log.lock()
        earlier = transaction.log.find("report", [report.id]).get(report.id)
        if earlier and earlier.content()["data"]["sha256"] != hashes:
            mark_failed(transaction, report, _NOT_REPRODUCED)
            return
        stored = transaction.session.get_one(Report, report.key)
        stored.state, stored.failure = "ready", None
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
