"""One rule's decisions, and its plot now or as it stood at any of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement
from sqlmodel import col

from trialwatch.conduct.data_warnings import warnings_on
from trialwatch.conduct.drivers.doses.in_force import DoseInForce, dose_in_force
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.status import status_of
from trialwatch.ledger.entries import Sealed
from trialwatch.ledger.log import Log
from trialwatch.operations.audit.trail.entries import entry_named
from trialwatch.operations.core.access import Caller, log_unblinded_read, open_to
from trialwatch.operations.core.errors import SUSPENDED, NotFound, NotPermitted
from trialwatch.operations.core.in_force import protocol_entry
from trialwatch.operations.core.paging import PageRequest, bad_cursor, split
from trialwatch.operations.core.service import Service
from trialwatch.operations.overview.participants import locked_by, records_now, records_then
from trialwatch.operations.reporting.library import reports_of_looks
from trialwatch.operations.state.saved import saved_trial, whole_trial
from trialwatch.plots import Plot, rule_plot
from trialwatch.plots.history import current_decisions
from trialwatch.plots.rules import needs_records
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.roles import SEES_OPEN_LABEL, SEES_SAFETY, UNBLINDED
from trialwatch.reports.dose_caveats import caveats_on
from trialwatch.reports.prose import reworded
from trialwatch.rules.doses import dose_rules_of
from trialwatch.rules.registry import chooses_doses
from trialwatch.storage.tables import Entry

# A page reads at most this many of a rule's decisions. The picture itself is drawn from them all.
RECENT = 200


@dataclass(frozen=True, slots=True)
class Figure:
    """What a page needs in order to make room for a plot, and to speak for it."""

    title: str
    description: str | None
    width: float
    height: float

    @classmethod
    def of(cls, plot: Plot | None, *, whole: bool = True) -> "Figure | None":
        return cls(plot.title, plot.description if whole else None, plot.width, plot.height) if plot else None


@dataclass(frozen=True, slots=True)
class DecisionList:
    decisions: Sequence[Decision]  # newest first
    superseded: set[str]
    next: str | None
    in_force: DoseInForce | None
    reports: dict[str, str]  # by decision


@dataclass(frozen=True, slots=True)
class Dossier:
    decision: Decision
    protocol: Protocol  # the version that it was taken under
    figure: Figure | None
    successor: Decision | None  # the one that now stands in its place
    later: Decision | None  # the rule's newest, if that is about later data
    in_force: DoseInForce | None  # today, if the rule chooses doses
    prompted_by: str | None  # the participant whose data led to it, if this reader may know
    report: str | None  # of its look
    caveats: Sequence[str] = ()  # on what it counted; they name participants only if this reader may know
    arms_to_close: Sequence[str] = ()


@open_to(SEES_OPEN_LABEL, to="read decisions")
def list_rule_decisions(service: Service, caller: Caller, rule: str, page: PageRequest) -> DecisionList:
    _require_visible(caller, rule)
    with service.reading(caller.trial) as log:
        older, newer = [], []
        if page.cursor:
            last = log.get("decision", page.cursor) if _rule_of(page.cursor) == rule else None
            if last is None:
                raise bad_cursor()
            older, newer = [col(Entry.seq) < last.seq], _read(log, rule, col(Entry.seq) >= last.seq)
        found = decisions_of(log, rule, *older, latest=page.limit + 1)[::-1]
        in_force, reports = (
            _in_force(service, log, caller, rule),
            reports_of_looks(log, caller, [it.id for it in found]),
        )
    decisions, cursor = split(found, page.limit, lambda decision: decision.id)
    note_reading(service, caller, decisions)
    superseded = {it["supersedes"] for it in newer} | {it.supersedes for it in decisions}
    return DecisionList(decisions, set(filter(None, superseded)), cursor, in_force, reports)


@open_to(SEES_OPEN_LABEL, to="read decisions")
def read_decision(service: Service, caller: Caller, decision_id: str) -> Dossier:
    with service.reading(caller.trial) as log:
        entry, decision = _get(log, caller, decision_id)
        protocol = service.protocol(log, protocol_entry(log, decision.protocol_version))
        earlier = decisions_of(log, decision.rule, col(Entry.seq) <= entry.seq, latest=RECENT)
        figure = Figure.of(_plot_then(log, caller, protocol, entry, earlier), whole=len(earlier) < RECENT)
        successor, later = _since(log, entry, decision)
        in_force = _in_force(service, log, caller, decision.rule)
        prompted_by = _prompted_by(log, caller, decision)
        report = reports_of_looks(log, caller, [decision.id]).get(decision.id)
        to_close = [] if successor else _arms_to_close(service, log, caller, decision)
        caveats = [reworded(it, protocol, decision.rule) for it in warnings_on(decision)]
        if chooses_doses(decision.kind) and _may_name_participants(caller):
            records = records_then(log, caller, protocol, decision.at, _through(entry))
            caveats += caveats_on(decision, records, protocol)
    note_reading(service, caller, [it for it in (decision, successor, later) if it])
    return Dossier(decision, protocol, figure, successor, later, in_force, prompted_by, report, caveats, to_close)


@open_to(SEES_OPEN_LABEL, to="read decisions")
def plot_decision(service: Service, caller: Caller, decision_id: str) -> Plot:
    with service.reading(caller.trial) as log:
        entry, decision = _get(log, caller, decision_id)
        protocol = service.protocol(log, protocol_entry(log, decision.protocol_version))
        plot = _plot_then(log, caller, protocol, entry, decisions_of(log, decision.rule, col(Entry.seq) <= entry.seq))
    return _release(service, caller, plot, rule=decision.rule, decision=decision.id)


@open_to(SEES_OPEN_LABEL, to="read decisions")
def plot_rule(service: Service, caller: Caller, rule: str) -> Plot:
    _require_visible(caller, rule)
    with service.reading(caller.trial) as log:
        trial, plot = saved_trial(service, log), None
        if now := status_of(trial, [rule]).rules.get(rule):  # an amendment that adds it may be yet to be folded
            protocol = trial.protocol
            records = records_now(log, caller, protocol, trial.state.now) if needs_records(protocol, rule) else ()
            plot = rule_plot(protocol, rule, decisions_of(log, rule), now, records, locked=trial.state.enrolment.locked)
    return _release(service, caller, plot, rule=rule, through_event=trial.state.events)


@open_to(SEES_OPEN_LABEL, to="read decisions")
def read_doses_in_force(service: Service, caller: Caller) -> dict[str, DoseInForce]:
    """By dose rule."""
    if not (rules := dose_rules_of(caller.protocol)):
        return {}
    with service.reading(caller.trial) as log:
        return {name: it for name in rules if (it := _in_force(service, log, caller, name))}


def decisions_of(log: Log, rule: str, *conditions: ColumnElement[bool], latest: int | None = None) -> list[Decision]:
    """In the order taken. The caller must have checked that the rule is visible."""
    return [Decision.model_validate(data) for data in _read(log, rule, *conditions, latest=latest)]


def note_reading(service: Service, caller: Caller, decisions: Sequence[Decision]) -> None:
    if decisions and caller.sees_closed_results:
        log_unblinded_read(service, caller, "decisions", decisions=[decision.id for decision in decisions])


def _read(log: Log, rule: str, *conditions: ColumnElement[bool], latest: int | None = None) -> list[dict[str, Any]]:
    entries = log.read(
        col(Entry.kind) == "decision", col(Entry.rule) == rule, *conditions, limit=latest, backwards=True
    )
    return [entry.content()["data"] for entry in reversed(entries)]


def _require_visible(caller: Caller, rule: str) -> None:
    """Everyone may read the protocol, so the answer may depend on that, but never on what has been decided."""
    if rule not in caller.protocol.rules:
        raise NotFound("The protocol has no such rule.")
    if rule not in caller.visible_rules:
        raise NotPermitted(f"The {caller.role} role may not see the results of rule {rule}.")


def _in_force(service: Service, log: Log, caller: Caller, rule: str) -> DoseInForce | None:
    if rule not in caller.visible_rules or not chooses_doses(caller.protocol.rules[rule].kind):
        return None
    try:
        rules = whole_trial(service, log).rules
    except SUSPENDED:
        return None
    return dose_in_force(rules[rule]) if rule in rules else None


def _arms_to_close(service: Service, log: Log, caller: Caller, decision: Decision) -> list[str]:
    """Those of the decision's arms on which the caller's role has still to decide or advise."""
    met = [it["arm"] for it in decision.effects if it["effect"] == "arm_verdict"]
    if not met or caller.role not in ("dsmb", caller.protocol.rules[decision.rule].decided_by):
        return []
    try:
        waiting = whole_trial(service, log).rules[decision.rule].arms_to_close
    except SUSPENDED:
        return []
    return [arm for arm in met if arm in waiting]


def _may_name_participants(caller: Caller) -> bool:
    """Beside counts by arm, a name would give away that participant's arm."""
    return caller.role in (UNBLINDED if caller.protocol.treatments else SEES_SAFETY)


def _through(entry: Sealed) -> int:
    return int(entry.content()["data"].get("through_entry", entry.seq))  # 0.1.0 did not log it


def _prompted_by(log: Log, caller: Caller, decision: Decision) -> str | None:
    if not decision.caused_by or not _may_name_participants(caller):
        return None
    cause = entry_named(log, "event", decision.caused_by)
    return cause.participant if cause else None


def _rule_of(decision_id: str) -> str:
    return decision_id.rpartition("-")[0]


def _get(log: Log, caller: Caller, decision_id: str) -> tuple[Sealed, Decision]:
    _require_visible(caller, _rule_of(decision_id))
    entry = log.get("decision", decision_id)
    if entry is None:
        raise NotFound("There is no such decision.")
    return entry, Decision.model_validate(entry.content()["data"])


def _since(log: Log, entry: Sealed, decision: Decision) -> tuple[Decision | None, Decision | None]:
    """The decision that has taken this one's place, and the one on the newest data."""
    standing_id, successor, later = decision.id, None, None
    for data in _read(log, decision.rule, col(Entry.seq) > entry.seq):
        if data["supersedes"] == standing_id:
            standing_id, successor = data["id"], data
        elif data["supersedes"] in (None, later and later["id"]):
            later = data
    return (Decision(**successor) if successor else None), (Decision(**later) if later else None)


def _plot_then(log: Log, caller: Caller, protocol: Protocol, entry: Sealed, so_far: list[Decision]) -> Plot | None:
    decision, shown = so_far[-1], current_decisions(so_far)
    # A look that was taken again is shown without those after it.
    shown = shown[: shown.index(decision) + 1] if decision in shown else [decision]
    through = _through(entry)
    records = (
        records_then(log, caller, protocol, decision.at, through) if needs_records(protocol, decision.rule) else ()
    )
    return rule_plot(protocol, decision.rule, shown, None, records, locked=bool(records) and locked_by(log, through))


def _release(service: Service, caller: Caller, plot: Plot | None, **what: object) -> Plot:
    if caller.sees_closed_results:
        log_unblinded_read(service, caller, "plot", **what)
    if plot is None:
        raise NotFound("There is nothing to draw yet.")
    return plot
