"""What has been recommended, decided and done, as far as each role may know."""

from collections.abc import Sequence

from pydantic import BaseModel, Field
from sqlmodel import col

from trialwatch.conduct.enrolment import EnrolmentStatus
from trialwatch.ledger.entries import Sealed
from trialwatch.ledger.log import Log
from trialwatch.operations.core.access import Caller, log_unblinded_read, open_to
from trialwatch.operations.core.paging import Page
from trialwatch.operations.core.service import Service
from trialwatch.operations.state.recommendations import State, state_of
from trialwatch.operations.state.saved import saved_state
from trialwatch.operations.trials.committee.advice import Advice
from trialwatch.operations.trials.committee.evidence import may_know_of
from trialwatch.protocol.fields import Instant
from trialwatch.protocol.roles import SEES_OPEN_LABEL, SEES_SAFETY, UNBLINDED
from trialwatch.storage.tables import Entry

_CLERICAL = ("cancel_allocation", "close_report", "advance_clock")


class SignatureRecord(BaseModel):
    name: str
    at: Instant
    meaning: str


class Act(BaseModel):
    by: str
    role: str
    at: Instant
    reason: str
    minutes: str | None = Field(default=None, description="Null if there are none, or they are closed to the caller.")
    effect: str | None = Field(
        default=None, description="What its author was told it would do to enrolment. It is closed as minutes are."
    )
    signature: SignatureRecord | None


class Steer(Act):
    rule: str | None = Field(default=None, description="Null also if the caller may not know of the rule.")
    dose: int | None = None
    doses: list[int] | None = None
    size: int | None = None
    population: str | None = None
    arm: str | None = None


class ActionRecord(Steer):
    action: str
    cohort: str | None = None
    dosing: bool | None = None
    site: str | None = None
    participant: str | None = None


class RecommendationRecord(Steer):
    id: str
    advice: Advice
    state: State
    decision: Act | None
    warnings: list[str] = Field(
        default=[], description="In the answer to a post: why it does nothing, or less or more than its name suggests."
    )


@open_to({*SEES_SAFETY, "sponsor"}, to="read recommendations")
def list_recommendations(service: Service, caller: Caller) -> Page[RecommendationRecord]:
    with service.reading(caller.trial) as log:
        entries = [entry for entry in log.of_kind("recommendation") if _concerns(caller, entry)]
        enrolment = saved_state(log).enrolment
        items = [recommendation_record(log, caller, entry, enrolment) for entry in entries]
    _note_reading(service, caller, "recommendations", items)
    return Page(items=items, next=None)


@open_to(SEES_OPEN_LABEL - {"site"}, to="read actions")
def list_actions(service: Service, caller: Caller) -> Page[ActionRecord]:
    """What people have done on their own authority. A reason can show a result, so the blinded see their own role's."""
    with service.reading(caller.trial) as log:
        items = []
        for entry in log.read(col(Entry.kind) == "action"):
            content = entry.content()
            theirs = caller.role in UNBLINDED or content.get("role") == caller.role
            if (
                content
                and theirs
                and "recommendation" not in content["data"]
                and content["data"]["action"] not in _CLERICAL
            ):
                items.append(ActionRecord.model_validate(content["data"] | _act(log, entry).model_dump()))
    _note_reading(service, caller, "actions", items)
    return Page(items=items, next=None)


def recommendation_record(log: Log, caller: Caller, entry: Sealed, enrolment: EnrolmentStatus) -> RecommendationRecord:
    data, act = entry.content()["data"], _act(log, entry)
    answer = log.get("sponsor_decision", data["id"])
    closed = {} if caller.role in UNBLINDED or caller.role == act.role else {"minutes": None, "effect": None}
    closed |= {} if may_know_of(caller, data.get("rule")) else {"rule": None}
    outcome = {"state": state_of(log, entry, enrolment), "decision": answer and _act(log, answer)}
    return RecommendationRecord.model_validate(data | act.model_dump() | outcome | closed)


def _concerns(caller: Caller, entry: Sealed) -> bool:
    content = entry.content()
    theirs = content["role"] == caller.role or content["data"].get("rule") in caller.visible_rules
    return theirs or caller.role != "safety_monitor"


def _act(log: Log, entry: Sealed) -> Act:
    content, signature = entry.content(), None
    if signed := log.get("signature", str(entry.seq)):
        signature = SignatureRecord.model_validate(signed.content()["data"] | {"at": signed.recorded_at})
    who = {"by": content["actor"], "role": content["role"], "at": entry.recorded_at, "signature": signature}
    said = {key: content["data"].get(key) for key in ("minutes", "effect")}
    return Act.model_validate(who | said | {"reason": content["reason"]})


def _note_reading(service: Service, caller: Caller, what: str, items: Sequence[Act]) -> None:
    if items and caller.sees_closed_results:
        log_unblinded_read(service, caller, what)
