"""Seeing which reports there are, and reading one."""

from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import sha256
from typing import Literal, cast

from pydantic import BaseModel, Field
from sqlalchemy import tuple_
from sqlmodel import col, select
from sqlmodel.sql.expression import SelectOfScalar

from trialwatch.ledger.log import Log
from trialwatch.operations.core.access import Caller, log_unblinded_read, open_to
from trialwatch.operations.core.errors import NotFound, Refused
from trialwatch.operations.core.job_queue import bring_forward
from trialwatch.operations.core.paging import Page, PageRequest, bad_cursor, split
from trialwatch.operations.core.service import Service
from trialwatch.operations.reporting.cuts import (
    Occasion,
)
from trialwatch.operations.reporting.preparing import mark_failed
from trialwatch.protocol.fields import Instant, is_name
from trialwatch.protocol.roles import SEES_OPEN_LABEL, UNBLINDED
from trialwatch.reports.contents import ReportKind, title_of
from trialwatch.storage.tables import key_of
from trialwatch.storage.tables.reports import Report, ReportFile

Format = Literal["html", "pdf", "json", "txt"]


_MEDIA_TYPES = {
    "html": "text/html; charset=utf-8",
    "pdf": "application/pdf",
    "csv": "text/csv; charset=utf-8",
    "json": "application/json",
    "txt": "text/plain; charset=utf-8",
}
# The file holds the same policy, but only a header can forbid framing and set a sandbox.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'; sandbox"
_COPY = " (copy without participants)"
_FITTED = " (population model)"


class ReportSearch(PageRequest):
    occasion: Occasion | None = None
    newest_first: bool = False


class ReportRecord(BaseModel):
    id: str
    title: str
    kind: ReportKind
    closed: bool = Field(description="It shows results that the blinded may not see, and each read is logged.")
    cut: str
    cut_at: Instant
    occasion: Occasion
    site: str | None
    readers: list[str]
    state: Literal["on_demand", "preparing", "ready", "failed"] = Field(
        description="The report of a look that did not fire is `on_demand` until it, or a file of it, is asked for."
    )
    failure: str | None = Field(description="Why it failed. Only the unblinded are told.")
    progress: str | None = Field(default=None, description="How far a model's fit has come, while it is under way.")
    sha256: dict[Format, str] = Field(description="Of each file, as logged.")


@dataclass(frozen=True, slots=True)
class File:
    content: bytes
    headers: dict[str, str]


@open_to(SEES_OPEN_LABEL, to="read reports")
def list_reports(service: Service, caller: Caller, search: ReportSearch) -> Page[ReportRecord]:
    keys = col(Report.cut_seq), col(Report.id)
    query = _theirs(caller).order_by(*(key.desc() if search.newest_first else key for key in keys))
    if search.occasion:
        query = query.where(Report.occasion == search.occasion)
    with service.reading(caller.trial) as log:
        if search.cursor:
            if (last := _find(log, caller, search.cursor)) is None:
                raise bad_cursor()
            place, reached = tuple_(*keys), (last.cut_seq, last.id)
            query = query.where(place < reached if search.newest_first else place > reached)
        found, cursor = split(log.session.exec(query.limit(search.limit + 1)).all(), search.limit, lambda it: it.id)
        items = records_of(log, caller, found)
    _note_looks(service, caller, items)
    return Page(items=items, next=cursor)


@open_to(SEES_OPEN_LABEL, to="read reports")
def read_report(service: Service, caller: Caller, report_id: str) -> ReportRecord:
    _ask_for(service, caller, report_id)
    with service.reading(caller.trial) as log:
        (record,) = records_of(log, caller, [report_named(log, caller, report_id)])
    _note_looks(service, caller, [record])
    return record


@open_to(SEES_OPEN_LABEL, to="read reports")
def read_file(service: Service, caller: Caller, report_id: str, form: Format) -> File:
    """No file leaves unless it has the hash that the log gives it."""
    _ask_for(service, caller, report_id)
    with service.reading(caller.trial) as log:
        report = report_named(log, caller, report_id)
        (record,), stored = records_of(log, caller, [report]), log.session.get(ReportFile, (report.key, form))
    if record.state != "ready":
        raise Refused("This report is being prepared." if record.state == "preparing" else "This report has failed.")
    if form in ("json", "txt") and record.kind != "analysis":
        raise NotFound("Only a report of analyses comes in this form.")
    if stored is None or sha256(stored.content).hexdigest() != record.sha256.get(form):
        with service.writing(caller.trial) as transaction:
            mark_failed(transaction, report, f"Its stored {form.upper()} file is not the one whose hash is logged.")
        raise Refused("The stored file is not the one whose hash is logged. The statistician has been told.")
    if record.closed:
        log_unblinded_read(service, caller, "report", report=report.id, format=form, sha256=record.sha256[form])
    name = f"{caller.trial}-{'CLOSED' if record.closed else 'open'}-{record.cut_at:%Y-%m-%d}-{report.id[-6:]}.{form}"
    return file_of(stored.content, name)


def file_of(content: bytes, name: str) -> File:
    form = name.rpartition(".")[2]
    headers = {
        "Content-Type": _MEDIA_TYPES[form],
        "Content-Disposition": f'{"inline" if form == "html" else "attachment"}; filename="{name}"',
        "Content-Security-Policy": _POLICY,
        "Cache-Control": "no-store",
        "X-Content-Type-Options": "nosniff",
    }
    return File(content, headers)


def reports_of_looks(log: Log, caller: Caller, decisions: Sequence[str]) -> dict[str, str]:
    """By decision, the id of its look's report, if there is one that this reader may open."""
    cuts = log.find("data_cut", [f"look {it}" for it in decisions])
    decision_at = {cut.seq: ref.removeprefix("look ") for ref, cut in cuts.items()}
    found = log.session.exec(_theirs(caller).where(Report.kind == "look", col(Report.cut_seq).in_(decision_at)))
    return {decision_at[it.cut_seq]: it.id for it in sorted(found, key=_is_copy, reverse=True)}  # the whole one wins


def _is_copy(report: Report) -> bool:
    return "dsmb" not in report.readers.split()


def _ask_for(service: Service, caller: Caller, report_id: str) -> None:
    """Reading is asking, so that a program which waits for a report to be ready need do nothing else."""
    with service.reading(caller.trial) as log:
        if report_named(log, caller, report_id).state != "on_demand":
            return
    with service.writing(caller.trial) as transaction:
        transaction.log.lock()
        if (report := report_named(transaction.log, caller, report_id)).state == "on_demand":
            report.state = "preparing"
            bring_forward(transaction, "report")


def _theirs(caller: Caller) -> SelectOfScalar[Report]:
    query = select(Report).where(Report.trial == caller.trial)
    query = query.where(col(Report.readers).contains(f" {caller.role} ", autoescape=True))
    if caller.role == "site":
        return query.where(col(Report.site).is_(None) | (col(Report.site) == caller.site))
    return query


def _find(log: Log, caller: Caller, report_id: str) -> Report | None:
    query = _theirs(caller).where(Report.key == key_of(caller.trial, report_id))
    return log.session.exec(query).first() if is_name(report_id) else None


def report_named(log: Log, caller: Caller, report_id: str) -> Report:
    if report := _find(log, caller, report_id):
        return report
    raise NotFound("You have no such report.")


def records_of(log: Log, caller: Caller, reports: Sequence[Report]) -> list[ReportRecord]:
    logged = {name: it.content().get("data", {}) for name, it in log.find("report", [it.id for it in reports]).items()}
    return [
        ReportRecord.model_validate(
            report.model_dump()
            | {
                "title": _title(report),
                "progress": report.progress if report.state == "preparing" else None,
                "readers": report.readers.split(),
                "failure": report.failure if caller.role in UNBLINDED else None,
                "sha256": logged.get(report.id, {}).get("sha256", {}),
            }
        )
        for report in reports
    ]


def _title(report: Report) -> str:
    is_one_of_two = report.job == "fit" and report.occasion == "look"
    return title_of(cast(ReportKind, report.kind), report.site) + _FITTED * is_one_of_two + _COPY * _is_copy(report)


def _note_looks(service: Service, caller: Caller, records: Sequence[ReportRecord]) -> None:
    """That a closed rule has looked is itself a result."""
    if looks := [record.id for record in records if record.closed and record.occasion == "look"]:
        log_unblinded_read(service, caller, "list of reports", reports=looks)
