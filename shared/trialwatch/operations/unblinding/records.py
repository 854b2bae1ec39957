"""That a participant's blind was broken: who is told, and the list of every time. Neither gives the arm."""

from typing import Literal

from pydantic import BaseModel, Field
from sqlmodel import col

from trialwatch.conduct.outputs import Notice, Urgency
from trialwatch.ledger.entries import Sealed
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.errors import Refused
from trialwatch.operations.core.paging import Page
from trialwatch.operations.core.service import Service
from trialwatch.operations.core.sight import CASE_UNBLINDING
from trialwatch.protocol.fields import Instant
from trialwatch.protocol.roles import KNOWS_ARMS, SEES_OPEN_LABEL
from trialwatch.storage.tables import Entry

EMERGENCY = "unblinding"
READERS = SEES_OPEN_LABEL | KNOWS_ARMS


class UnblindingRecord(BaseModel):
    participant: str
    site: str | None
    kind: Literal["emergency", "susar"]
    by: str
    at: Instant
    shown: bool = Field(description="False if the arm was not known.")
    reason: str | None = Field(description="For those who may know arms, and whoever gave it: it may hint at one.")


@open_to(READERS, to="list unblindings")
def list_unblindings(service: Service, caller: Caller) -> Page[UnblindingRecord]:
    with service.reading(caller.trial) as log:
        records = [_record(it, caller) for it in log.read(col(Entry.kind).in_((EMERGENCY, CASE_UNBLINDING)))]
    return Page(items=[it for it in records if caller.site in (None, it.site) and _is_for(caller, it)], next=None)


def require_double_blind(caller: Caller) -> None:
    if not caller.protocol.is_double_blind:
        raise Refused("This trial is not double-blind.")


def blind_broken(summary: str, urgency: Urgency, participant: str) -> list[Notice]:
    """The DSMB must hear. The sponsor is only informed, and has nothing to acknowledge at night."""
    summary += " Only they were shown the arm."
    return [
        Notice("code_break", urgency, ("dsmb", "safety_monitor"), summary, participant=participant),
        Notice("code_break", "routine", ("sponsor",), summary, participant=participant, must_reach_someone=False),
    ]


def _is_for(caller: Caller, record: UnblindingRecord) -> bool:
    """A report to a regulator tends to follow only if the arm was active, so a site is not told to watch for one."""
    return record.kind == "emergency" or caller.site is None


def _record(entry: Sealed, caller: Caller) -> UnblindingRecord:
    content = entry.content()
    data, theirs = content["data"], content["member"] == caller.actor.member
    return UnblindingRecord(
        participant=data["participant"],
        site=data.get("site"),
        kind="emergency" if content["kind"] == EMERGENCY else "susar",
        by=content["actor"],
        at=entry.recorded_at,
        shown=data.get("arm") is not None,
        reason=content["reason"] if theirs or caller.role in KNOWS_ARMS else None,
    )
