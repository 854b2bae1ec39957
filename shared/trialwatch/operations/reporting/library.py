"""What people do with reports: name a cut, see which reports there are, and read one."""

from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import sha256
from secrets import token_hex
from typing import Literal, cast

from pydantic import BaseModel, Field
from sqlalchemy import tuple_
from sqlmodel import col, select
from sqlmodel.sql.expression import SelectOfScalar

from trialwatch.ledger.entries import Draft
from trialwatch.ledger.log import Log
from trialwatch.ledger.tables import key_of
from trialwatch.ledger.tables.reports import Report, ReportFile
from trialwatch.operations.access import Caller, log_unblinded_read, open_to
from trialwatch.operations.duties import bring_forward
from trialwatch.operations.errors import NotFound, Refused
from trialwatch.operations.evaluation import up_to_date
from trialwatch.operations.paging import Page, PageRequest, bad_cursor, split
from trialwatch.operations.reporting.cuts import (
    Cut,
    Occasion,
    last_entry_by,
    log_cut,
    order,
    order_analyses,
    protocol_at,
)
from trialwatch.operations.reporting.preparing import mark_failed
from trialwatch.operations.service import Service
from trialwatch.protocol import limits
from trialwatch.protocol.fields import Instant, Label, Model, Name, is_name
from trialwatch.protocol.problems import InvalidInput, Problem, quoted
from trialwatch.protocol.reports import SEES_POOLED
from trialwatch.protocol.roles import SEES_OPEN_LABEL, UNBLINDED
from trialwatch.reports.contents import ReportKind, title_of
from trialwatch.reports.wording import when

Format = Literal["html", "pdf", "json", "txt"]

MAY_CUT = frozenset({"statistician", "dsmb"})

_MEDIA_TYPES = {
    "html": "text/html; charset=utf-8",
    "pdf": "application/pdf",
    "json": "application/json",
    "txt": "text/plain; charset=utf-8",
}
# The file holds the same policy, but only a header can forbid framing and set a sandbox.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'; sandbox"


class NewCut(Model):
    name: Label = Field(description="Readers of the open report see this, so it must give away no result.")
    at: Instant | None = Field(default=None, description="Use what had been recorded by then. The default is now.")
    share: bool = Field(default=True, description="False keeps the cut, and its open report, from every blinded role.")


class NewAnalysis(Model):
    cut: Label | None = Field(default=None, description="A cut that was named earlier. The default is to cut now.")
    only: list[Name] = Field(default=[], max_length=limits.ANALYSES, description="The default is every analysis.")
    share: bool = Field(default=False, description="In open-label dose finding, lets the sponsor's roles read it too.")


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
    state: Literal["preparing", "ready", "failed"]
    failure: str | None = Field(description="Why it failed. Only the unblinded are told.")
    sha256: dict[Format, str] = Field(description="Of each file, as logged.")


@dataclass(frozen=True, slots=True)
class File:
    content: bytes
    headers: dict[str, str]


@open_to(MAY_CUT, to="name data cuts")
def name_cut(service: Service, caller: Caller, content: object) -> Page[ReportRecord]:
    """The sponsor may not: two pooled reports, cut on either side of one event, would single it out."""
    wanted = NewCut.parse(content)
    ref = _ref_of(wanted.name)
    with up_to_date(service, caller.trial) as evaluator:
        transaction, log, protocol = evaluator.transaction, evaluator.transaction.log, evaluator.trial.protocol
        now = max(service.now(), log.lock().recorded_at)
        at = wanted.at or now
        if log.find("data_cut", [ref]):
            raise InvalidInput([Problem(("name",), "is that of an earlier cut; choose another")])
        if at > now:
            raise InvalidInput([Problem(("at",), "is in the future; give a past time, or none to cut now")])
        if not (place := last_entry_by(log, at)):
            raise InvalidInput([Problem(("at",), "is before the trial's log began; give a later time")])
        open_label = [name for name, rule in protocol.rules.items() if rule.audience == SEES_OPEN_LABEL]
        orders = [
            order("open", protocol, SEES_POOLED if wanted.share else (), open_label),
            order("closed", protocol, (), protocol.rules, by_group=True),
        ]
        cut = Cut(name=wanted.name, occasion="review", at=at, through_entry=place)
        reports = log_cut(transaction, ref, cut, orders, caller.actor)
        bring_forward(transaction, "report")
        return Page(items=_records(log, caller, reports), next=None)


@open_to(MAY_CUT, to="order analyses")
def order_analysis(service: Service, caller: Caller, content: object) -> ReportRecord:
    """Only what the protocol declared by the time of the cut can be run on it."""
    wanted = NewAnalysis.parse(content)
    with up_to_date(service, caller.trial) as evaluator:
        transaction, log = evaluator.transaction, evaluator.transaction.log
        now = max(service.now(), log.lock().recorded_at)
        if wanted.cut is None:
            cut = Cut(name=f"Analyses of {when(now)}", occasion="review", at=now, through_entry=last_entry_by(log, now))
        else:
            cut = _named_cut(log, wanted.cut)
        protocol = protocol_at(log, cut.through_entry)
        orders = [order_analyses(protocol, protocol.chosen_analyses(wanted.only), SEES_POOLED if wanted.share else ())]
        reports = log_cut(transaction, f"analysis {token_hex(16)}", cut, orders, caller.actor)
        bring_forward(transaction, "report")
        return _records(log, caller, reports)[0]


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
        items = _records(log, caller, found)
    _note_looks(service, caller, items)
    return Page(items=items, next=cursor)


@open_to(SEES_OPEN_LABEL, to="read reports")
def read_report(service: Service, caller: Caller, report_id: str) -> ReportRecord:
    with service.reading(caller.trial) as log:
        (record,) = _records(log, caller, [_get(log, caller, report_id)])
    _note_looks(service, caller, [record])
    return record


@open_to(SEES_OPEN_LABEL, to="read reports")
def read_file(service: Service, caller: Caller, report_id: str, form: Format) -> File:
    """No file leaves unless it has the hash that the log gives it."""
    with service.reading(caller.trial) as log:
        report = _get(log, caller, report_id)
        (record,), stored = _records(log, caller, [report]), log.session.get(ReportFile, (report.key, form))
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
    headers = {
        "Content-Type": _MEDIA_TYPES[form],
        "Content-Disposition": f'{"inline" if form == "html" else "attachment"}; filename="{name}"',
        "Content-Security-Policy": _POLICY,
        "Cache-Control": "no-store",
        "X-Content-Type-Options": "nosniff",
    }
    return File(stored.content, headers)


@open_to(MAY_CUT, to="have reports prepared again")
def retry(service: Service, caller: Caller, report_id: str) -> ReportRecord:
    with service.writing(caller.trial) as transaction:
        transaction.log.lock()
        report = _get(transaction.log, caller, report_id)
        if report.state != "failed":
            raise Refused("Only a report that has failed can be prepared again.")
        report.state, report.failure = "preparing", None
        transaction.append([Draft("report_retried", caller.actor, {"report": report.id})])
        bring_forward(transaction, "report")
        return _records(transaction.log, caller, [report])[0]


def _ref_of(name: str) -> str:
    return f"review {name.casefold()}"


def _named_cut(log: Log, name: str) -> Cut:
    if entry := log.find("data_cut", [_ref_of(name)]).get(_ref_of(name)):
        return Cut.model_validate(entry.content()["data"])
    raise InvalidInput([Problem(("cut",), f"no cut is named {quoted(name)}; name it first, or give none to cut now")])


def _theirs(caller: Caller) -> SelectOfScalar[Report]:
    query = select(Report).where(Report.trial == caller.trial)
    query = query.where(col(Report.readers).contains(f" {caller.role} ", autoescape=True))
    if caller.role == "site":
        return query.where(col(Report.site).is_(None) | (col(Report.site) == caller.site))
    return query


def _find(log: Log, caller: Caller, report_id: str) -> Report | None:
    query = _theirs(caller).where(Report.key == key_of(caller.trial, report_id))
    return log.session.exec(query).first() if is_name(report_id) else None


def _get(log: Log, caller: Caller, report_id: str) -> Report:
    if report := _find(log, caller, report_id):
        return report
    raise NotFound("You have no such report.")


def _records(log: Log, caller: Caller, reports: Sequence[Report]) -> list[ReportRecord]:
    logged = {name: it.content().get("data", {}) for name, it in log.find("report", [it.id for it in reports]).items()}
    return [
        ReportRecord.model_validate(
            report.model_dump()
            | {
                "title": title_of(cast(ReportKind, report.kind), report.site),
                "readers": report.readers.split(),
                "failure": report.failure if caller.role in UNBLINDED else None,
                "sha256": logged.get(report.id, {}).get("sha256", {}),
            }
        )
        for report in reports
    ]


def _note_looks(service: Service, caller: Caller, records: Sequence[ReportRecord]) -> None:
    """That a closed rule has looked is itself a result."""
    if looks := [record.id for record in records if record.closed and record.occasion == "look"]:
        log_unblinded_read(service, caller, "list of reports", reports=looks)
