"""Ordering reports: by naming a cut, by asking for analyses, or again after a failure."""

from secrets import token_hex

from pydantic import Field

from trialwatch.ledger.entries import Draft
from trialwatch.ledger.log import Log
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.errors import Refused
from trialwatch.operations.core.job_queue import bring_forward
from trialwatch.operations.core.paging import Page
from trialwatch.operations.core.service import Service
from trialwatch.operations.engine.evaluation import up_to_date
from trialwatch.operations.reporting.cuts import (
    Cut,
    last_entry_by,
    log_cut,
    order,
    order_analyses,
    order_for_meeting,
    protocol_at,
)
from trialwatch.operations.reporting.library import ReportRecord, records_of, report_named
from trialwatch.protocol import limits
from trialwatch.protocol.fields import Instant, Label, Model, Name
from trialwatch.protocol.problems import InvalidInput, Problem, quoted
from trialwatch.protocol.reports import SEES_POOLED
from trialwatch.reports.wording import local_time

MAY_CUT = frozenset({"statistician", "dsmb"})


class NewCut(Model):
    name: Label = Field(description="Readers of the open report see this, so it must give away no result.")
    at: Instant | None = Field(default=None, description="Use what had been recorded by then. The default is now.")
    share: bool = Field(default=True, description="False keeps the cut, and its open report, from every blinded role.")


class NewAnalysis(Model):
    cut: Label | None = Field(default=None, description="A cut that was named earlier. The default is to cut now.")
    only: list[Name] = Field(default=[], max_length=limits.ANALYSES, description="The default is every analysis.")
    share: bool = Field(default=False, description="In open-label dose finding, lets the sponsor's roles read it too.")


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
        cut = Cut(name=wanted.name, occasion="review", at=at, through_entry=place)
        reports = log_cut(transaction, ref, cut, order_for_meeting(protocol, share=wanted.share), caller.actor)
        bring_forward(transaction, "report")
        return Page(items=records_of(log, caller, reports), next=None)


@open_to(MAY_CUT, to="order analyses")
def order_analysis(service: Service, caller: Caller, content: object) -> ReportRecord:
    """Only what the protocol declared by the time of the cut can be run on it."""
    wanted = NewAnalysis.parse(content)
    with up_to_date(service, caller.trial) as evaluator:
        transaction, log = evaluator.transaction, evaluator.transaction.log
        now = max(service.now(), log.lock().recorded_at)
        if wanted.cut is None:
            cut = Cut(
                name=f"Analyses of {local_time(now, caller.protocol)}",
                occasion="review",
                at=now,
                through_entry=last_entry_by(log, now),
            )
        else:
            cut = _named_cut(log, wanted.cut)
        protocol = protocol_at(log, cut.through_entry)
        orders = [order_analyses(protocol, protocol.chosen_analyses(wanted.only), SEES_POOLED if wanted.share else ())]
        reports = log_cut(transaction, f"analysis {token_hex(16)}", cut, orders, caller.actor)
        bring_forward(transaction, "report")
        return records_of(log, caller, reports)[0]


@open_to({"safety_monitor"}, to="order safety summaries")
def order_safety_summary(service: Service, caller: Caller) -> ReportRecord:
    """The monitor may cut at any time: this has no outcome, and they can already read each event that it counts."""
    with up_to_date(service, caller.trial) as evaluator:
        transaction, log, protocol = evaluator.transaction, evaluator.transaction.log, evaluator.trial.protocol
        now = max(service.now(), log.lock().recorded_at)
        cut = Cut(
            name=f"Safety review of {local_time(now, protocol)}",
            occasion="review",
            at=now,
            through_entry=last_entry_by(log, now),
        )
        summary = order("safety", protocol, ["safety_monitor"], by_group=protocol.is_open_label)
        orders = [summary.model_copy(update={"closed": True})]  # as it names participants
        reports = log_cut(transaction, f"safety {token_hex(16)}", cut, orders, caller.actor)
        bring_forward(transaction, "report")
        return records_of(log, caller, reports)[0]


@open_to(MAY_CUT, to="have reports prepared again")
def retry(service: Service, caller: Caller, report_id: str) -> ReportRecord:
    with service.writing(caller.trial) as transaction:
        transaction.log.lock()
        report = report_named(transaction.log, caller, report_id)
        if report.state != "failed":
            raise Refused("Only a report that has failed can be prepared again.")
        report.state, report.failure = "preparing", None
        transaction.append([Draft("report_retried", caller.actor, {"report": report.id})])
        bring_forward(transaction, "fit" if report.job == "fit" else "report")
        return records_of(transaction.log, caller, [report])[0]


def _ref_of(name: str) -> str:
    return f"review {name.casefold()}"


def _named_cut(log: Log, name: str) -> Cut:
    if entry := log.get("data_cut", _ref_of(name)):
        return Cut.model_validate(entry.content()["data"])
    raise InvalidInput([Problem(("cut",), f"no cut is named {quoted(name)}; name it first, or give none to cut now")])
