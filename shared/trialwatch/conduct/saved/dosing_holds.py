"""The holds on the dosing of those who are already in the trial: those in force, and those that have been lifted."""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from typing import Literal

from trialwatch.protocol.calendar import Moment, is_before
from trialwatch.protocol.events import Dosing
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.roles import Role
from trialwatch.rules.effects import HoldDosing

EVERYONE = HoldDosing()


@dataclass(slots=True)
class DosingHold:
    """Two are equal if the same rule or role holds the same people."""

    whom: HoldDosing
    since: datetime = field(compare=False)
    rule: str | None = None
    placed_by: str | None = None  # a role, if it was a person
    until: datetime | None = field(default=None, compare=False)

    def may_be_lifted_by(self, role: Role, protocol: Protocol) -> bool:
        return role == protocol.rules[self.rule].decided_by if self.rule else role in (self.placed_by, "dsmb")

    def is_broken_by(self, dosing: Dosing, zone: tzinfo) -> bool:
        """Only if that is sure: a dose with no time, on the day that a hold began or ended, may lie outside it."""
        last = Moment(dosing.ended_at) if dosing.ended_at and dosing.ended_at > dosing.occurred_at else dosing
        return is_before(Moment(self.since), last, zone) and (
            self.until is None or is_before(dosing, Moment(self.until), zone)
        )


@dataclass(slots=True)
class DosingHolds:
    in_force: list[DosingHold] = field(default_factory=list)
    lifted: list[DosingHold] = field(default_factory=list)  # a dose can be reported long after it was given

    @property
    def extent(self) -> Literal["nobody", "some", "everyone"]:
        if any(hold.whom == EVERYONE for hold in self.in_force):
            return "everyone"
        return "some" if self.in_force else "nobody"

    def place(self, hold: DosingHold) -> bool:
        """Whether it is new."""
        if is_new := hold not in self.in_force:
            self.in_force.append(hold)
        return is_new

    def lift(self, holds: Collection[DosingHold], now: datetime) -> None:
        for hold in holds:
            self.in_force.remove(hold)
            hold.until = now
            self.lifted.append(hold)
