"""Who is on which arm: for those who may always know and, once the trial is unblinded, for the rest."""

from collections.abc import Iterator

from pydantic import BaseModel, Field
from sqlmodel import col

from trialwatch.conduct.blinding.arm_doubts import DOUBTS
from trialwatch.conduct.received import ArmsReceived
from trialwatch.conduct.roster import Participant, site_of
from trialwatch.conduct.saved.treatment_key import TreatmentKey, plain_code
from trialwatch.operations.core.access import Caller, log_unblinded_read, open_to
from trialwatch.operations.core.errors import NotPermitted
from trialwatch.operations.core.paging import Page, PageRequest, numbers_in, split
from trialwatch.operations.core.service import Service
from trialwatch.operations.core.sight import may_see_arms
from trialwatch.operations.engine.current import as_it_stands, records_for
from trialwatch.operations.state.archive import PARTICIPANT
from trialwatch.operations.unblinding.records import require_double_blind
from trialwatch.protocol.events import Enrolment, Treatment
from trialwatch.protocol.fields import Label
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.roles import ROLES
from trialwatch.reports.spreadsheets import csv_file
from trialwatch.storage.tables import ParticipantRow

_AT_ONCE = 500


class ArmRecord(BaseModel):
    participant: str
    site: str | None
    enrolled: bool
    code: str | None
    arm: str | None = Field(description="As assigned. Null if it is not known.")
    received: str | None = Field(
        description="Only if a treatment is reported: each arm had, joined by `and`; `none` or `(not known)`."
    )
    doubt: str | None = Field(description="Why the statistician should look at this participant.")


class ArmSearch(PageRequest):
    search: Label | None = Field(default=None, description="A participant's id, or one of their codes.")
    in_doubt: bool = Field(default=False, description="Only those whose arm is unknown or in doubt.")


@open_to(ROLES, to="read the list of arms")
def list_arms(service: Service, caller: Caller, search: ArmSearch) -> Page[ArmRecord]:
    """Everyone who has been allocated or enrolled, in order of arrival. A site gets its own participants."""
    (after,) = numbers_in(search.cursor or "0", 1)
    wanted = (it for it in _listed(service, caller, after) if _matches(it, search))
    found = [it for _, it in zip(range(search.limit + 1), wanted, strict=False)]
    shown, cursor = split(found, search.limit, lambda it: it.order)
    log_unblinded_read(service, caller, "arms", participants=len(shown), search=search.search)
    return Page(items=[_record(it, caller.protocol) for it in shown], next=cursor)


@open_to(ROLES, to="read the list of arms")
def arms_as_csv(service: Service, caller: Caller) -> bytes:
    records = [_record(it, caller.protocol).model_dump() for it in _listed(service, caller, after=0)]
    log_unblinded_read(service, caller, "arms", participants=len(records))
    return csv_file([ArmRecord.model_fields, *(map(_cell, it.values()) for it in records)])


def may_list_arms(service: Service, caller: Caller) -> bool:
    with service.reading(caller.trial) as log:
        return caller.protocol.is_double_blind and may_see_arms(log, caller)


def _listed(service: Service, caller: Caller, after: int) -> Iterator[Participant]:
    require_double_blind(caller)
    if not may_list_arms(service, caller):
        raise NotPermitted(f"The {caller.role} role is blind until the trial is unblinded, after the database lock.")
    arrival = col(ParticipantRow.arrival)
    # Someone who is only allocated has no site in their row.
    query = records_for(Caller(caller.protocol, caller.actor)).order_by(arrival).limit(_AT_ONCE)
    while True:
        with as_it_stands(service, caller) as (_, log):
            page = [PARTICIPANT.validate_json(it) for it in log.session.exec(query.where(arrival > after))]
        yield from (it for it in page if (it.enrolled or it.allocation) and caller.site in (None, site_of(it)))
        if len(page) < _AT_ONCE:
            return
        after = page[-1].order


def _matches(participant: Participant, search: ArmSearch) -> bool:
    key = participant.key or TreatmentKey()
    names = map(plain_code, (participant.id, key.enrolled_with, *key.given))
    return (search.search is None or plain_code(search.search) in names) and (bool(key.doubt) or not search.in_doubt)


def _record(participant: Participant, protocol: Protocol) -> ArmRecord:
    key, enrolment = participant.key or TreatmentKey(), next(iter(participant.events.of(Enrolment)), None)
    had = ArmsReceived(participant.events, key, protocol.zone)
    allocated = participant.allocation.code if participant.allocation else None
    return ArmRecord(
        participant=participant.id,
        site=site_of(participant),
        enrolled=participant.enrolled,
        code=enrolment.code if enrolment and (key.was_given(enrolment.code) or not allocated) else allocated,
        arm=key.arm_of(enrolment),
        received=(" and ".join(sorted(had.by())) or "none") if participant.events.of(Treatment) else None,
        doubt=f"Among those who {DOUBTS[key.doubt]}." if key.doubt else None,
    )


def _cell(value: object) -> str:
    return ("yes" if value else "no") if isinstance(value, bool) else str(value or "")
