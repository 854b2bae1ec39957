"""One participant's history: who changed which value, when, from what, and why."""

from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel, Field

from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.state import BEFORE_ANYTHING
from trialwatch.operations.audit.trail.alerts import AlertCourse, courses_of
from trialwatch.operations.audit.trail.entries import AuditEntry, entries_about
from trialwatch.operations.core.access import Caller, log_unblinded_read, open_to
from trialwatch.operations.core.errors import NotFound
from trialwatch.operations.core.service import Service
from trialwatch.protocol.events import EVENT, Event, Retraction, as_json, flattened
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.roles import UNBLINDED

_NOT_VALUES = ("id", "type", "participant", "corrects", "reason")


class Change(BaseModel):
    field: str = Field(description="A key of the event. A baseline field is given as `baseline.NAME`.")
    old: bool | int | float | str | None
    new: bool | int | float | str | None


class Step(BaseModel):
    entry: AuditEntry = Field(description="Who, when and why.")
    changes: list[Change] = []
    replaced: bool = Field(default=False, description="This event has been corrected or retracted.")


class History(BaseModel):
    participant: str
    steps: list[Step] = Field(description="Every entry about the participant, oldest first.")
    alerts: list[AlertCourse]


@open_to(UNBLINDED, to="read a participant's history")
def read_history(service: Service, caller: Caller, participant: str) -> History:
    with service.reading(caller.trial) as log:
        entries = entries_about(log, [participant]) if participant.isprintable() else []
        alerts = courses_of(log, [entry for entry in entries if entry.kind == "alert"])
    if not entries:
        raise NotFound("The log has nothing on this participant. The id must match exactly, capitals included.")
    log_unblinded_read(service, caller, "participant", participant=participant)
    return History(participant=participant, steps=list(steps_of(entries, caller.protocol)), alerts=alerts)


def events_in(entries: Sequence[AuditEntry]) -> dict[int, Event]:
    return {it.seq: EVENT.validate_python(it.data) for it in entries if it.kind == "event" and it.data}


def steps_of(entries: Sequence[AuditEntry], protocol: Protocol) -> Iterator[Step]:
    """One participant's entries, with what each event changed."""
    events, so_far = events_in(entries), list[Event]()
    standing = _in_force([*events.values()], protocol)
    for entry in entries:
        if (event := events.get(entry.seq)) is None:
            yield Step(entry=entry)
            continue
        old, new = _effect(event, so_far, protocol) if event.corrects else (None, event)
        so_far.append(event)
        replaced = event.id not in standing and not isinstance(event, Retraction)
        yield Step(entry=entry, changes=list(_changes(_values(old), _values(new))), replaced=replaced)


def _effect(correction: Event, earlier: list[Event], protocol: Protocol) -> tuple[Event | None, Event | None]:
    """What it put out of force, and in. That need not be the event that it names, which may itself be outdated."""
    before, after = _in_force(earlier, protocol), _in_force([*earlier, correction], protocol)
    gone, come = (
        (it for it in before.values() if it.id not in after),
        (it for it in after.values() if it.id not in before),
    )
    return next(gone, None), next(come, None if isinstance(correction, Retraction) else correction)


def _in_force(events: list[Event], protocol: Protocol) -> dict[str, Event]:
    return {fact.id: fact for fact in ParticipantRecord("", events, protocol, BEFORE_ANYTHING).facts}


def _values(event: Event | None) -> dict[str, Any]:
    data = flattened(as_json(event)) if event else {}
    return {key: value for key, value in data.items() if key not in _NOT_VALUES}


def _changes(old: dict[str, Any], new: dict[str, Any]) -> Iterator[Change]:
    for field in old | new:
        if old.get(field) != new.get(field):
            yield Change(field=field, old=old.get(field), new=new.get(field))
