"""The cuts that nobody asks for: one at each look, and those of the protocol's schedule."""

from collections.abc import Iterator
from datetime import datetime

from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.plugins import builds_used_by
from trialwatch.ledger.entries import Sealed
from trialwatch.ledger.log import Log
from trialwatch.operations.alerts.outbox import recipients_in
from trialwatch.operations.core.service import Service
from trialwatch.operations.engine.evaluation import up_to_date
from trialwatch.operations.reporting.cuts import (
    Cut,
    Order,
    last_entry_by,
    log_cut,
    order,
    order_analyses,
    order_analyses_at_look,
    order_for_look,
    protocol_at,
)
from trialwatch.operations.state.saved import saved_trial
from trialwatch.plots.history import occasion
from trialwatch.protocol.fields import format_instant
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.reports import PeriodicReport
from trialwatch.protocol.roles import SEES_SAFETY
from trialwatch.reports.retests import alpha_moved
from trialwatch.reports.wording import day
from trialwatch.storage.tables import Head


def cut_at_looks(service: Service, trial: str) -> None:
    with service.reading(trial) as log:
        entries = [entry for entry in log.of_kind("decision") if entry.payload]
        protocol = service.latest_protocol(log)
        builds_used_by(protocol)  # a cut fixes its readers for good, and only a rule's kind knows who they are
        taken = {f"look {it[1].id}": it for it in _looks(entries, protocol)}
        done = log.find("data_cut", list(taken))
    looks = [look for ref, look in taken.items() if ref not in done]
    for entry, decision, name in looks:
        place = entry.content()["data"].get("through_entry", entry.seq)  # release 0.1.0 did not log it
        readers = protocol.audience_of(decision.rule)
        orders = order_for_look(protocol, decision.rule)
        with service.writing(trial) as transaction:
            transaction.log.lock()
            if not transaction.log.find("data_cut", [ref := f"look {decision.id}"]):
                at = transaction.log.time_of(place)
                quiet = not (decision.fired or decision.holds)
                cut = Cut(name=name, occasion="look", at=at, through_entry=place, decision=decision.id, quiet=quiet)
                orders += order_analyses_at_look(protocol, protocol_at(transaction.log, place), readers)
                log_cut(transaction, ref, cut, orders)


def cut_on_schedule(service: Service, trial: str) -> datetime | None:
    """Cut each summary whose latest period has none, and say when the next period ends."""
    now = service.now()
    with service.reading(trial) as log:
        version = log.at(log.session.get_one(Head, trial).protocol_seq)
        protocol = service.protocol(log, version.seq)
        if not protocol.reports or saved_trial(service, log).state.enrolment.locked:
            return None
        origin = log.time_of(1).replace(hour=0, minute=0, second=0, microsecond=0)
        ends = {name: now - (now - origin) % summary.every for name, summary in protocol.reports.items()}
        refs = {name: f"schedule {name} {format_instant(end)}" for name, end in ends.items()}
        done = log.find("data_cut", list(refs.values()))
    if due := [name for name, end in sorted(ends.items()) if end > version.recorded_at and refs[name] not in done]:
        with up_to_date(service, trial) as evaluator:
            transaction, log = evaluator.transaction, evaluator.transaction.log
            for name in due:
                if not evaluator.trial.state.enrolment.locked and not log.find("data_cut", [refs[name]]):
                    title, place = f"{name}, {day(ends[name])}", last_entry_by(log, ends[name])
                    cut = Cut(name=title, occasion="schedule", at=ends[name], through_entry=place)
                    log_cut(transaction, refs[name], cut, list(_summaries(protocol.reports[name], protocol, log)))
    return min(end + protocol.reports[name].every for name, end in ends.items())


def _looks(entries: list[Sealed], protocol: Protocol) -> Iterator[tuple[Sealed, Decision, str]]:
    """Each look when it is first taken, when it is made final, and when corrected data change its verdict."""
    provisional, earlier = set(), dict[str, Decision]()
    for entry in entries:
        decision = Decision.model_validate(entry.content()["data"])
        look, earlier[decision.id] = (decision.rule, decision.look), decision
        name = f"{protocol.labels.rules.get(decision.rule, decision.rule)}, {occasion(decision)}"
        if decision.look is None:
            continue
        if decision.provisional and look not in provisional:
            provisional.add(look)
            yield entry, decision, f"{name} (provisional)"
        elif look in provisional and not decision.provisional:
            provisional.remove(look)
            yield entry, decision, f"{name} (signed)"
        elif decision.supersedes is None:
            yield entry, decision, name
        elif decision.fired:
            retested = alpha_moved(earlier.get(decision.supersedes, decision), decision)
            yield entry, decision, f"{name} ({'at another alpha' if retested else 'on corrected data'})"


def _summaries(summary: PeriodicReport, protocol: Protocol, log: Log) -> Iterator[Order]:
    if summary.analyses:
        yield order_analyses(protocol, summary.analyses, summary.to, announce=True)
    elif roles := [role for role in summary.to if role != "site"]:
        safety = summary.kind == "safety"
        rules = [name for name in protocol.rules if safety and protocol.audience_of(name) >= SEES_SAFETY]
        by_group = summary.by_arm or (safety and protocol.is_open_label)
        yield order(summary.kind, protocol, roles, rules, by_group=by_group, announce_to=roles)
    if "site" in summary.to:
        members = (recipient.member for recipient in recipients_in(log.session, log.trial))
        for site in sorted({member.site for member in members if member.role == "site" and member.site}):
            yield order(summary.kind, protocol, ["site"], site=site, announce_to=["site"])
