"""A data cut is a name and a place in the log. Logging one orders its reports, which a worker then prepares."""

from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from hashlib import sha256
from typing import Literal

from pydantic import BaseModel
from sqlmodel import col

from trialwatch.conduct.loading import logged_protocol
from trialwatch.ledger.entries import SYSTEM, Actor, Draft
from trialwatch.ledger.log import Log
from trialwatch.operations.core.job_queue import bring_forward
from trialwatch.operations.core.service import Transaction
from trialwatch.protocol.analyses.pharmacokinetics import needs_a_fit
from trialwatch.protocol.fields import Instant
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.reports import SEES_POOLED
from trialwatch.protocol.roles import SEES_OPEN_LABEL, UNBLINDED, Role
from trialwatch.reports.contents import ReportKind
from trialwatch.rules.halting import HaltingSettings
from trialwatch.storage.tables import Entry, key_of
from trialwatch.storage.tables.reports import Report

Occasion = Literal["review", "look", "schedule"]


class Order(BaseModel):
    """One report of a cut: all that decides what it may say, and who may read it."""

    kind: ReportKind
    readers: list[Role]
    closed: bool
    by_group: bool
    rules: list[str]
    analyses: list[str] = []
    site: str | None = None
    announce_to: list[Role] = []
    coded: bool | None = None  # it calls the arms by their codes, or is the key to them
    fits: bool | None = None  # it needs a model fitted, which can take minutes, so the `fit` job prepares it

    @property
    def is_copy(self) -> bool:
        """Of a look's report, for readers who may not see its lists of participants."""
        return "dsmb" not in self.readers


class Cut(BaseModel):
    name: str
    occasion: Occasion
    at: Instant
    through_entry: int
    decision: str | None = None  # the look that it was made for
    quiet: bool | None = None  # that look did not fire, so its report waits until someone asks for it
    reports: dict[str, Order] = {}


def order(
    kind: ReportKind,
    protocol: Protocol,
    readers: Collection[Role],
    rules: Collection[str] = (),
    *,
    by_group: bool = False,
    site: str | None = None,
    announce_to: Sequence[Role] = (),
) -> Order:
    """Of `rules` and the split by group, a report keeps only what every one of its readers may see."""
    audience = UNBLINDED.union(readers)
    shown = [name for name in protocol.rules if name in rules and audience <= protocol.audience_of(name)]
    by_group = by_group and (audience == UNBLINDED or protocol.is_open_label)
    secret = any(map(protocol.is_closed, shown))
    return Order(
        kind=kind,
        readers=sorted(audience),
        closed=kind == "closed" or secret or (by_group and not protocol.is_open_label),
        by_group=by_group,
        rules=shown,
        site=site,
        announce_to=list(announce_to),
    )


def order_for_meeting(protocol: Protocol, *, share: bool) -> list[Order]:
    """The open and closed reports, and then whichever others the protocol asks for."""
    settings, open_label = protocol.dsmb_reports, [name for name in protocol.rules if not protocol.is_closed(name)]
    orders = [
        order("open", protocol, SEES_POOLED if share else (), open_label),
        order("closed", protocol, (), protocol.rules, by_group=True),
    ]
    if settings.coded_arms:
        orders[1:] = [orders[1].model_copy(update={"kind": kind, "coded": True}) for kind in ("closed", "key")]
    if settings.share_with_sites and share:
        orders.append(order("open_for_sites", protocol, SEES_OPEN_LABEL))
    return orders


def order_for_look(protocol: Protocol, rule: str) -> list[Order]:
    """It lists participants by arm or dose. Sites, and a monitor who is blind, get a copy without the lists."""
    readers = protocol.audience_of(rule)
    plain = order("look", protocol, readers, [rule], by_group=True)
    kept_from = readers & {"site"} if protocol.is_open_label else readers - UNBLINDED
    if not kept_from or isinstance(protocol.rules[rule], HaltingSettings):  # whose cases are for all its readers
        return [plain]
    whole = order("look", protocol, readers - kept_from, [rule], by_group=True)
    return [whole, plain.model_copy(update={"readers": sorted({*kept_from, "inspector"})})]


def order_analyses(
    protocol: Protocol, names: Collection[str], readers: Collection[Role], *, announce: bool = False
) -> Order:
    """Analyses can list participants, so no site reads them; and they split by group, so need an open label."""
    allowed = (SEES_POOLED if protocol.is_open_label else UNBLINDED).intersection(readers)
    told = sorted(allowed) if announce else []
    made = order("analysis", protocol, allowed, protocol.rules, by_group=True, announce_to=told)
    fits = any(needs_a_fit(protocol.analyses.get(name)) for name in names)
    return made.model_copy(update={"analyses": list(names), "fits": fits or None})


def order_analyses_at_look(protocol: Protocol, as_it_stood: Protocol, readers: Collection[Role]) -> list[Order]:
    """Those that need a fit have a report of their own, so that the rest need not wait for it."""
    declared = {name: needs_a_fit(it) for name, it in as_it_stood.analyses.items() if it.at_looks}
    return [
        order_analyses(protocol, names, readers).model_copy(update={"fits": fits or None})
        for fits in (False, True)
        if (names := [name for name in declared if declared[name] == fits])
    ]


def log_cut(
    transaction: Transaction, ref: str, cut: Cut, orders: Sequence[Order], actor: Actor = SYSTEM
) -> list[Report]:
    """`ref` is what makes a cut unique. Ids follow from it, as a count would betray the reports that are hidden."""
    ordered = {_report_id(ref, it): it for it in orders}
    data = cut.model_copy(update={"reports": ordered}).model_dump(mode="json", exclude_none=True)
    (entry,) = transaction.append([Draft("data_cut", actor, data, ref=ref)])
    reports = [
        Report(
            key=key_of(transaction.trial, name),
            trial=transaction.trial,
            id=name,
            cut_seq=entry.seq,
            cut=cut.name,
            cut_at=cut.at,
            occasion=cut.occasion,
            kind=it.kind,
            site=it.site,
            readers=f" {' '.join(it.readers)} ",
            closed=it.closed,
            state="on_demand" if cut.quiet and it.kind == "look" else "preparing",
            job="fit" if it.fits else "report",
        )
        for name, it in ordered.items()
    ]
    transaction.session.add_all(reports)
    if any(it.fits for it in orders):
        bring_forward(transaction, "fit")
    return reports


def _report_id(ref: str, it: Order) -> str:
    unique = f"{ref} {it.kind} {it.site}" + " copy" * it.is_copy + " fit" * bool(it.fits)
    return f"report_{sha256(unique.encode()).hexdigest()[:20]}"


def protocol_at(log: Log, place: int) -> Protocol:
    (version,) = log.read(col(Entry.kind) == "protocol", col(Entry.seq) <= place, limit=1, backwards=True)
    return logged_protocol(version.content()["data"])


def last_entry_by(log: Log, moment: datetime) -> int:
    """Zero if the log began later."""
    return log.count_before(moment + timedelta(microseconds=1))
