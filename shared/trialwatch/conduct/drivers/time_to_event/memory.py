"""What a rule on a time to event keeps between entries."""

from dataclasses import dataclass, field
from datetime import datetime

from trialwatch.conduct.drivers.looks.memory import LookMemory
from trialwatch.conduct.drivers.time_to_event.waits import Lateness, Reopening, Request, Wait

EVENTS = "events"  # the cell of a tally that counts them


@dataclass(slots=True)
class CutOff:
    at: datetime
    least: float  # the completeness of follow-up that a verdict needs


@dataclass(slots=True, kw_only=True)
class TimedMemory(LookMemory):
    cut_offs: dict[int, CutOff] = field(default_factory=dict)  # by look
    pages: int = 0
    due: int = 0  # how many looks have fallen due
    passed: int = 0  # the size at which the latest of them did
    leapt_to: int = 0  # the size at which an amendment found the rule past its next look
    lacking: list[int] = field(default_factory=list)  # looks that had to be taken with too little follow-up
    waits: dict[int, Wait] = field(default_factory=dict)  # by look
    reopened: dict[int, Reopening] = field(default_factory=dict)  # by look
    late: dict[int, Lateness] = field(default_factory=dict)  # by look
    request: Request | None = None
    deferred: bool = False  # until the end of an import
