"""The log entries that move a trial forward, besides events."""

from dataclasses import dataclass, field

from trialwatch.protocol.actions import Action
from trialwatch.protocol.events import Baseline, Event
from trialwatch.protocol.roles import Role


@dataclass(frozen=True, slots=True)
class ActionTaken:
    action: Action
    role: Role


@dataclass(frozen=True, slots=True)
class Allocation:
    participant: str
    dose: int
    site: str | None = None
    baseline: Baseline = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Tick:
    """Time has passed with nothing else to report."""


@dataclass(frozen=True, slots=True)
class Demand:
    """A site wants a place, and a look was waiting for that."""


Input = Event | Demand | ActionTaken | Allocation | Tick
