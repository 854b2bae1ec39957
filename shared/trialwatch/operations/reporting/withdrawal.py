"""Text that is erased from the log must not live on in a stored report."""

from collections.abc import Iterable

from markupsafe import escape
from sqlalchemy import delete
from sqlmodel import select

from trialwatch.operations.core.service import Transaction
from trialwatch.operations.reporting.preparing import mark_failed
from trialwatch.storage.tables.reports import Report, ReportFile

_WHY = "It quoted text that has since been erased, so its files are deleted. Name a new cut at the same time."


def withdraw_reports_quoting(transaction: Transaction, entry: int, texts: Iterable[str]) -> None:
    """Delete the files of each report that quotes this entry's free text, which always fills a whole cell."""
    cells = {f">{escape(form)}</t".encode() for text in texts for form in (text, " ".join(text.split()))}
    session, told = transaction.session, False
    for report in session.exec(select(Report).filter_by(trial=transaction.trial).where(Report.cut_seq > entry)).all():
        page = session.exec(select(ReportFile.content).filter_by(report=report.key, format="html")).first()
        if page and any(cell in page for cell in cells):
            session.connection().execute(delete(ReportFile).filter_by(report=report.key))
            mark_failed(transaction, report, _WHY, tell=not told)
            told = True
