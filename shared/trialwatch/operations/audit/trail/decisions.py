"""From a decision to what lay behind it, and what came of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import select, tuple_
from sqlmodel import col

from trialwatch.conduct.analysis_set import AnalysisSet
from trialwatch.conduct.outputs import Decision
from trialwatch.ledger.log import Log
from trialwatch.operations.audit.trail.alerts import AlertCourse, courses_of
from trialwatch.operations.audit.trail.entries import AuditEntry, entries_about, entries_at, entries_of, entry_named
from trialwatch.operations.audit.trail.participants import events_in
from trialwatch.operations.core.access import Caller, log_unblinded_read, open_to
from trialwatch.operations.core.errors import NotFound, Refused
from trialwatch.operations.core.in_force import protocol_entry
from trialwatch.operations.core.logged_keys import LoggedKeys
from trialwatch.operations.core.paging import Page, PageRequest, numbers_in, split
from trialwatch.operations.core.service import Service
from trialwatch.operations.state.saved import whole_trial
from trialwatch.protocol.fields import Label, Scalar
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.storage.tables import Entry
from trialwatch.storage.tables.history import PlaceRecord

_UNPLACED = (
    "This decision was logged without the entry at which it was reached. The events shown are all those logged before "
    "it, and the last few may have come just too late to count."
)


class Provenance(BaseModel):
    decision: Decision
    entry: AuditEntry
    cause: AuditEntry | None = Field(description="The event that the decision names in `caused_by`.")
    reached_at: AuditEntry | None = Field(description="The input that was being evaluated. Null in a 0.1.0 log.")
    protocol_entry: int = Field(description="The entry that holds the protocol version.")
    superseded_by: str | None
    alerts: list[AlertCourse]


class CountedRequest(PageRequest):
    model_config = ConfigDict(extra="forbid")

    id: Label = Field(description="The decision's id.")


class Counted(BaseModel):
    participant: str
    arm: str | None
    dose: int | None
    outcomes: dict[str, Scalar | None] = Field(description="What the rule read. Null was not known, or was imputed.")
    events: list[AuditEntry] = Field(description="All their events up to the decision, corrected ones included.")


class CountedPage(Page[Counted]):
    before: int = Field(description="How many participants the earlier pages listed.")
    caveats: list[str] = Field(description="Why the list may hold more than the decision's own counts.")


@open_to(UNBLINDED, to="trace a decision")
def trace_decision(service: Service, caller: Caller, name: str) -> Provenance:
    with service.reading(caller.trial) as log:
        entry, decision = _decision(log, name)
        later = col(Entry.seq) > entry.seq
        # Payloads are canonical JSON, in which a quotation mark within text is escaped. So these match only keys.
        successors = entries_of(log, ["decision"], later, log.mentions(f'"supersedes":"{decision.id}"'))
        alerts = entries_of(log, ["alert"], later, log.mentions(f'"decision":"{decision.id}"'))
        provenance = Provenance(
            decision=decision,
            entry=entry,
            cause=entry_named(log, "event", decision.caused_by) if decision.caused_by else None,
            reached_at=entries_at(log, [entry.data["through_entry"]])[0] if "through_entry" in entry.data else None,
            protocol_entry=protocol_entry(log, decision.protocol_version),
            superseded_by=successors[0].data["id"] if successors else None,
            alerts=courses_of(log, alerts),
        )
    log_unblinded_read(service, caller, "decision", decision=name)
    return provenance


@open_to(UNBLINDED, to="trace a decision")
def list_counted(service: Service, caller: Caller, request: CountedRequest) -> CountedPage:
    """The participants whom a decision counted, in the order that the rule took them in, as they stood then."""
    place, arrival, before = numbers_in(request.cursor or "0-0-0", 3)
    with service.reading(caller.trial) as log:
        entry, decision = _decision(log, request.id)
        analysis_set = _analysis_set(service, log, decision)
        wanted = (
            request.limit + 1
            if analysis_set.size is None
            else max(0, min(request.limit + 1, analysis_set.size - before))
        )
        through = _last_entry_used(log, entry, decision)
        keys = LoggedKeys(log, through) if caller.protocol.is_double_blind else None
        inquiry = _Inquiry(log, decision.rule, analysis_set, through, keys)
        found = list(islice(inquiry.counted_after((place, arrival), at_once=wanted), wanted))
    listed, cursor = split(found, request.limit, lambda it: f"{it[0]}-{it[1]}-{before + request.limit}")
    items = [counted for *_, counted in listed]
    caveats = [analysis_set.caveat, None if "through_entry" in entry.data else _UNPLACED]
    log_unblinded_read(service, caller, "counted", decision=request.id, participants=len(items))
    return CountedPage(items=items, next=cursor, before=before, caveats=[*filter(None, caveats)])


@dataclass(frozen=True, slots=True)
class _Inquiry:
    log: Log
    rule: str
    analysis_set: AnalysisSet
    through: int
    keys: LoggedKeys | None

    def counted_after(self, position: tuple[int, int], at_once: int) -> Iterator[tuple[int, int, Counted]]:
        place, arrival, places = col(PlaceRecord.place), col(PlaceRecord.arrival), self.analysis_set.places
        query = select(place, arrival, col(PlaceRecord.participant)).filter_by(trial=self.log.trial, rule=self.rule)
        query = query.where(place < places.stop).order_by(place, arrival).limit(at_once)
        position, connection = max(position, (places.start, 0)), self.log.session.connection()
        while rows := connection.execute(query.where(tuple_(place, arrival) > position)).all():
            histories: dict[str | None, list[AuditEntry]] = {row.participant: [] for row in rows}
            for entry in entries_about(self.log, [row.participant for row in rows]):
                histories[entry.participant] += [entry] if entry.seq <= self.through else []
            for row in rows:
                if self.analysis_set.is_warning and not histories[row.participant]:
                    return  # these are in order of arrival, so nobody further on had been heard of either
                if counted := self._counted(row.participant, row.place, histories[row.participant]):
                    yield row.place, row.arrival, counted
            position = rows[-1].place, rows[-1].arrival

    def _counted(self, participant: str, place: int, history: list[AuditEntry]) -> Counted | None:
        events = [entry for entry in history if entry.kind == "event"]
        key = self.keys.key_of(participant) if self.keys else None
        steps = {entry.data.get("id", "") for entry in history if entry.kind == "case"}
        part = self.analysis_set.part_of(participant, place, [*events_in(events).values()], key, steps)
        if part is None:
            return None
        return Counted(participant=participant, arm=part.arm, dose=part.dose, outcomes=part.outcomes, events=events)


def _decision(log: Log, name: str) -> tuple[AuditEntry, Decision]:
    entry = entry_named(log, "decision", name)
    if entry is None:
        raise NotFound("This trial has no such decision.")
    return entry, Decision.model_validate(entry.data)


def _analysis_set(service: Service, log: Log, decision: Decision) -> AnalysisSet:
    rule = whole_trial(service, log).rules[decision.rule]
    if (decision.look or 0) > rule.memory.looks_taken:
        raise Refused("A rebuild did not reproduce this decision, so whom it counted cannot be listed.")
    return AnalysisSet(decision, service.protocol(log, protocol_entry(log, decision.protocol_version)), rule)


def _last_entry_used(log: Log, entry: AuditEntry, decision: Decision) -> int:
    if "through_entry" not in entry.data:
        return entry.seq
    (last,) = entries_at(log, [entry.data["through_entry"]])
    # Time runs on to an event before it is read. If a window ended on the way, the event itself played no part.
    return last.seq - (last.kind == "event" and last.data.get("id") != decision.caused_by)
