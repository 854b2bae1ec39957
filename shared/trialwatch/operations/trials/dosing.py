"""Whose dosing is on hold, as far as the caller may know. A site sees its own participants."""

from contextlib import suppress
from dataclasses import asdict
from typing import Any

from pydantic import BaseModel, Field

from trialwatch.conduct.holds.dosing import held_by, holds_on, site_to_tell
from trialwatch.conduct.saved.dosing_holds import EVERYONE, DosingHold
from trialwatch.conduct.trial import Trial
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.errors import SUSPENDED
from trialwatch.operations.core.paging import Page
from trialwatch.operations.core.service import Service
from trialwatch.operations.engine.current import as_it_stands
from trialwatch.operations.trials.committee.evidence import may_know_of
from trialwatch.protocol.fields import Instant
from trialwatch.protocol.roles import ROLES, UNBLINDED

_GIVE_TREATMENT = frozenset({"site", "edc", "pharmacist"})


class HoldOnDosing(BaseModel):
    since: Instant
    everyone: bool = Field(description="It holds every participant's dosing, so it lists none.")
    participants: list[str] = Field(description="Those whom it holds, if the caller may know them.")
    rule: str | None = Field(default=None, description="Null also if the caller may not know of the rule.")
    placed_by: str | None = Field(default=None, description="The role, if a person placed it.")
    participant: str | None = Field(default=None, description="This and the next three are what `resume` may name.")
    cohort: str | None = None
    dose: int | None = None
    arm: str | None = None
    population: str | None = None
    may_lift: bool = Field(description="Whether the caller's role may resume it.")


@open_to(ROLES, to="read the holds on dosing")
def list_holds(service: Service, caller: Caller) -> Page[HoldOnDosing]:
    with as_it_stands(service, caller) as (trial, _):
        seen = [_as_seen(trial, caller, hold) for hold in trial.state.dosing.in_force]
    return Page(items=[it for it in seen if it.everyone or it.participants or it.may_lift], next=None)


@open_to(ROLES, to="read the holds on dosing")
def is_held(service: Service, caller: Caller, participant: str) -> bool | None:
    """None while the trial's state cannot be read."""
    with suppress(*SUSPENDED), as_it_stands(service, caller) as (trial, _):
        known = trial.roster.get(participant)
        theirs = known is not None and _is_at(caller, site_to_tell(known))
        return theirs and any(_may_know_whom(caller, it) for it in holds_on(trial.context, participant))
    return None


def _as_seen(trial: Trial, caller: Caller, hold: DosingHold) -> HoldOnDosing:
    everyone = hold.whom == EVERYONE
    held = held_by(trial.context, hold.whom) if _may_know_whom(caller, hold) and not everyone else []
    may_lift = caller.role != "admin" and hold.may_be_lifted_by(caller.role, caller.protocol)
    # Were the blinded shown which holds are a person's, the others would betray a rule's.
    knows_why = may_lift or caller.role in UNBLINDED or hold.rule in caller.visible_rules
    why: dict[str, Any] = asdict(hold.whom) | {"rule": hold.rule, "placed_by": hold.placed_by} if knows_why else {}
    participants = [it.id for it in held if _is_at(caller, site_to_tell(it))]
    return HoldOnDosing(since=hold.since, everyone=everyone, participants=participants, may_lift=may_lift, **why)


def _may_know_whom(caller: Caller, hold: DosingHold) -> bool:
    """Those whom a rule by arm holds share an arm, which only those who treat them know already."""
    if caller.role in _GIVE_TREATMENT | UNBLINDED or hold.rule is None or hold.whom == EVERYONE:
        return True
    is_pooled = caller.protocol.audience_of(hold.rule) > UNBLINDED
    return hold.whom.arm is None and (is_pooled or may_know_of(caller, hold.rule))


def _is_at(caller: Caller, site: str | None) -> bool:
    """Someone whose site is not known could be anyone's."""
    return caller.site is None or site in (None, caller.site)
