"""Saves and restores a trial's derived state, so that no step's cost depends on the trial's size."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from typing import Any

from pydantic import TypeAdapter
from sqlalchemy import Executable, Row, bindparam, delete, select, tuple_, update
from sqlalchemy.exc import SQLAlchemyError
from sqlmodel import Session, col

from trialwatch.conduct.analysis_set import places_of
from trialwatch.conduct.drivers.time_to_event.driver import with_views
from trialwatch.conduct.plugins import builds_used_by
from trialwatch.conduct.roster import Archive, ArchiveUnavailable, Look, Participant, Timer
from trialwatch.conduct.state import STATE_FORMAT, TrialState
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.log import Log
from trialwatch.operations.core.errors import Rebuilding
from trialwatch.operations.state.shelves import ALL_ITEMS, ONE_ITEM, item_in, row_key, save_shelves
from trialwatch.protocol.events import EVENT, Event
from trialwatch.protocol.model import Protocol
from trialwatch.rules.registry import Build
from trialwatch.storage.bulk import among, insert_rows
from trialwatch.storage.tables import Evaluation, LookRecord, ParticipantRow, key_of
from trialwatch.storage.tables.derived import ShelfRecord
from trialwatch.storage.tables.history import DayRecord, PlaceRecord

PARTICIPANT = TypeAdapter(Participant)
_STATE = TypeAdapter(TrialState)
_LOOK = TypeAdapter(Look)

_PARTICIPANTS = select(col(ParticipantRow.record)).where(among(col(ParticipantRow.key), "keys"))
_TIMER_ORDER = col(ParticipantRow.due_at), col(ParticipantRow.arrival)
_TIMERS = select(*_TIMER_ORDER, col(ParticipantRow.participant)).filter_by(trial=bindparam("of"))
_TIMERS = _TIMERS.where(col(ParticipantRow.due_at).is_not(None)).order_by(*_TIMER_ORDER).limit(bindparam("most"))
_SAVE = update(Evaluation).filter_by(trial=bindparam("of"))
_SAVED = [name for name in Evaluation.model_fields if name != "trial"]


class Outdated(Rebuilding):
    """The state was saved by other code of the same version of a kind of rule."""

    def __init__(self, changed: dict[str, Build]) -> None:
        super().__init__()
        self.changed = changed


class SavedRecords(Archive):
    def __init__(self, session: Session, trial: str) -> None:
        self._session, self._trial = session, trial

    def participants(self, ids: Collection[str]) -> Iterable[Participant]:
        keys = [key_of(self._trial, name) for name in ids]
        return [PARTICIPANT.validate_json(record) for (record,) in self._rows(_PARTICIPANTS, keys=keys)]

    def ids(self) -> Iterable[str]:
        return [name for (name,) in self._rows(select(col(ParticipantRow.participant)).filter_by(trial=self._trial))]

    def timers(self, after: Timer | None, limit: int) -> list[Timer]:
        query = _TIMERS.where(tuple_(*_TIMER_ORDER) > after[:2]) if after else _TIMERS
        return [(due, order, participant) for due, order, participant in self._rows(query, of=self._trial, most=limit)]

    def look(self, rule: str, number: int) -> Look:
        query = select(col(LookRecord.record)).filter_by(trial=self._trial, rule=rule, number=number)
        return _LOOK.validate_json(self._rows(query)[0].record)

    def events(self, participant: str, count: int) -> Sequence[Event]:
        with _reading():
            entries = Log(self._session, self._trial).about(participant)
        contents = (entry.content() for entry in entries)
        return [EVENT.validate_python(it["data"]) for it in contents if it.get("kind") == "event"][:count]

    def event(self, participant: str, event_id: str, before: str) -> Event | None:
        with _reading():
            found = Log(self._session, self._trial).find("event", [event_id, before])
        if event_id not in found or found[event_id].seq >= found[before].seq:
            return None
        event = EVENT.validate_python(found[event_id].content()["data"])
        return event if event.participant == participant else None

    def shelved(self, shelf: str, key: str | None) -> dict[str, tuple[int, Any]]:
        query, one = (ALL_ITEMS, {}) if key is None else (ONE_ITEM, {"item": row_key(key)})
        items = (item_in(shelf, record) for (record,) in self._rows(query, of=self._trial, named=shelf, **one))
        return {name: (place, value) for name, place, value in items}

    def _rows(self, query: Executable, **values: object) -> Sequence[Row[*tuple[Any, ...]]]:
        with _reading():
            return self._session.connection().execute(query, values).all()


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except SQLAlchemyError as error:
        raise ArchiveUnavailable from error


def restore(session: Session, evaluation: Evaluation, protocol: Protocol) -> Trial:
    if evaluation.state_format != STATE_FORMAT:
        return Trial(protocol)  # written by another release, and about to be rebuilt
    return Trial(protocol, _state_under(evaluation.state, protocol), SavedRecords(session, evaluation.trial))


def state_in(evaluation: Evaluation) -> TrialState:
    """Without the rules, so it can be read whatever is installed."""
    return _STATE.validate_json(evaluation.state) if evaluation.state_format == STATE_FORMAT else TrialState()


def save(session: Session, evaluation: Evaluation, trial: Trial) -> None:
    evaluation.due_at = trial.next_due_at() if trial.protocol.clock == "recorded" else None
    save_shelves(session, evaluation.trial, trial.state)
    for participant in trial.roster.changed.values():
        participant.history.set_aside()  # the log has them
    evaluation.state, evaluation.events = _STATE.dump_json(trial.snapshot()), trial.state.events
    session.connection().execute(_SAVE, {"of": evaluation.trial} | {it: getattr(evaluation, it) for it in _SAVED})
    participants = [
        {
            "key": key_of(evaluation.trial, participant.id),
            "trial": evaluation.trial,
            "participant": participant.id,
            "arrival": participant.order,
            "site": participant.site,
            "enrolled_at": participant.enrolled_at,
            "due_at": participant.due_at,
            "queried": bool(participant.queries),
            "query_kinds": " ".join(query.tag for query in participant.queries),
            "serious": bool(participant.serious) or participant.death_told,
            "report_due_at": participant.report_due_at,
            "screened": participant.screening is not None,
            "record": PARTICIPANT.dump_json(participant, exclude_none=True),
        }
        for participant in trial.roster.changed.values()
    ]
    looks = [
        {"trial": evaluation.trial, "rule": rule, "number": number, "record": _LOOK.dump_json(look)}
        for (rule, number), look in trial.roster.looks.items()
    ]
    places = [
        {"trial": evaluation.trial, "rule": rule, "place": place, "arrival": it.order, "participant": it.id}
        for it in trial.roster.changed.values()
        for rule, place in places_of(it, trial.rules)
    ]
    insert_rows(session, ParticipantRow, participants, replace=True)
    insert_rows(session, LookRecord, looks, replace=True)
    insert_rows(session, PlaceRecord, places, replace=True)


def save_day(session: Session, evaluation: Evaluation, trial: Trial, day: date) -> None:
    state = _STATE.dump_json(with_views(trial.snapshot(), trial.rules.values()))
    row = {"trial": evaluation.trial, "day": day, "protocol_seq": evaluation.protocol_seq, "state": state}
    insert_rows(session, DayRecord, [row], replace=True)


def restore_day(record: DayRecord, protocol: Protocol) -> Trial:
    """Enough for the running view. It has no participants, so nothing may be folded into it."""
    return Trial(protocol, _state_under(record.state, protocol))


def _state_under(saved: bytes, protocol: Protocol) -> TrialState:
    state, installed = _STATE.validate_json(saved), builds_used_by(protocol)
    if changed := {kind: it for kind, it in installed.items() if state.builds.get(kind, it) != it}:
        raise Outdated(changed)
    return state


def discard(session: Session, evaluation: Evaluation) -> None:
    """Forget everything derived, remembering only how far the log's conclusions had got."""
    for table in (ParticipantRow, LookRecord, DayRecord, PlaceRecord, ShelfRecord):
        session.connection().execute(delete(table).filter_by(trial=evaluation.trial))
    evaluation.rebuilding_to = max(evaluation.cursor, evaluation.rebuilding_to)
    evaluation.cursor, evaluation.events, evaluation.due_at = 0, 0, None
    evaluation.state, evaluation.state_format, evaluation.protocol_seq = b"{}", STATE_FORMAT, 1


def is_rebuilding(evaluation: Evaluation) -> bool:
    return evaluation.state_format != STATE_FORMAT or evaluation.cursor < evaluation.rebuilding_to
