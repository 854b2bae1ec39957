"""The trial as it stood at the end of a day."""

from collections.abc import Iterator
from datetime import date

from pydantic import BaseModel, Field
from sqlalchemy import func
from sqlmodel import col, select

from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.status import Status, status_of
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.log import Log
from trialwatch.operations.audit.trail.dates import Day, end_of, start_of
from trialwatch.operations.audit.trail.entries import AuditEntry, entries_at, entries_of
from trialwatch.operations.core.access import Caller, log_unblinded_read, open_to
from trialwatch.operations.core.errors import Rebuilding
from trialwatch.operations.core.service import Service
from trialwatch.operations.state import archive
from trialwatch.operations.state.saved import trial_in
from trialwatch.protocol.calendar import INSTANT
from trialwatch.protocol.fields import Model
from trialwatch.protocol.problems import InvalidInput, Problem
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.reports import wording
from trialwatch.storage.tables import Entry, Evaluation
from trialwatch.storage.tables.history import DayRecord

_LATEST_DECISIONS = 20


class DayRequest(Model):
    date: Day


class Right(BaseModel):
    granted: AuditEntry = Field(description="Its data give the member and role, and its actor who granted it.")
    revoked: AuditEntry | None = Field(description="If it was revoked in the course of the day.")


class Standing(BaseModel):
    date: Day
    last_entry: int = Field(description="The last entry recorded by the end of the day.")
    status: Status
    protocol_entry: int = Field(description="The entry that holds the protocol version then in force.")
    decisions_so_far: int
    latest_decisions: list[Decision] = Field(description=f"The last {_LATEST_DECISIONS} of them, newest first.")
    rights: list[Right] = Field(description="Everyone who was a member at any time that day.")


@open_to(UNBLINDED, to="read the trial as it stood")
def read_standing(service: Service, caller: Caller, content: object) -> Standing:
    day, now = DayRequest.parse(content).date, service.now()
    if day > now.date():
        raise InvalidInput([Problem(("date",), "is still to come; give today or an earlier day")])
    with service.reading(caller.trial) as log:
        if not (last := log.count_before(end_of(day) + INSTANT)):
            began = wording.day(log.time_of(1))
            raise InvalidInput([Problem(("date",), f"is before the log began; give {began} or a later day")])
        trial, protocol_entry = _trial_on(service, log, day)
        if trial.protocol.clock == "recorded":  # a view that weighs time under follow-up moves between entries
            trial.state.now = max(trial.state.now, min(end_of(day), now))
        decided = _with_late_decisions(log, last)
        decisions = col(Entry.trial) == caller.trial, col(Entry.kind) == "decision", col(Entry.seq) <= decided
        latest = select(Entry.seq).where(*decisions).order_by(col(Entry.seq).desc()).limit(_LATEST_DECISIONS)
        entries = entries_at(log, log.session.exec(latest).all())
        standing = Standing(
            date=day,
            last_entry=last,
            status=status_of(trial, caller.visible_rules),
            protocol_entry=protocol_entry,
            decisions_so_far=log.session.exec(select(func.count()).where(*decisions)).one(),
            latest_decisions=[Decision.model_validate(it.data) for it in reversed(entries)],
            rights=list(_rights(log, day, last)),
        )
    log_unblinded_read(service, caller, "day", date=day.isoformat())
    return standing


def _trial_on(service: Service, log: Log, day: date) -> tuple[Trial, int]:
    evaluation = log.session.get_one(Evaluation, log.trial)
    if archive.is_rebuilding(evaluation):
        raise Rebuilding
    if not evaluation.cursor or log.time_of(evaluation.cursor).date() <= day:
        return trial_in(evaluation, service, log), evaluation.protocol_seq
    saved = select(DayRecord).where(DayRecord.trial == log.trial, DayRecord.day <= day)
    record = log.session.exec(saved.order_by(col(DayRecord.day).desc()).limit(1)).one()
    return archive.restore_day(record, service.protocol(log, record.protocol_seq)), record.protocol_seq


def _with_late_decisions(log: Log, last: int) -> int:
    """What a day's last inputs led to may be logged after midnight. The state has it, so the list must too."""
    through = last
    while later := log.read(col(Entry.kind) == "decision", col(Entry.seq) > through, limit=1):
        if later[0].content()["data"].get("through_entry", later[0].seq) > last:
            break
        through = later[0].seq
    return through


def _rights(log: Log, day: date, last: int) -> Iterator[Right]:
    entries = [entry for entry in entries_of(log, ["member_added", "member_revoked"]) if entry.seq <= last]
    revocations = {it.data["id"]: it for it in entries if it.kind == "member_revoked"}
    for entry in entries:
        revoked = revocations.get(entry.data["id"])
        if entry.kind == "member_added" and (revoked is None or revoked.recorded_at >= start_of(day)):
            yield Right(granted=entry, revoked=revoked)
