"""What comes of setting a participant's data against a condition."""

from dataclasses import dataclass, field
from datetime import datetime

from trialwatch.protocol.calendar import Dated


@dataclass(frozen=True, slots=True)
class Occurrence:
    """One time that a participant met a condition."""

    key: str  # the same through corrections of an adverse event; for results, the same while the date is
    occurred_at: datetime
    date_as_reported: str | None
    term: str  # as it was reported; for results, the analyte of the first test
    organ_class: str | None
    events: tuple[str, ...]  # the ids of the versions in force
    began: Dated | None = field(default=None, compare=False)  # for results: when the first of several tests was met
    figures: str = ""  # for results: their values, in words


@dataclass(frozen=True, slots=True)
class Doubt:
    """Why it cannot be told whether a condition is met. The words give no value."""

    words: str
    events: tuple[str, ...]
    dated: Dated = field(compare=False)
    urgent: bool = False  # it is very likely a case: only a proviso is in doubt, or its cause is stronger than listed
    half_sample: bool = False  # the rest of the sample may be about to settle it


@dataclass(slots=True)
class Findings:
    occurrences: list[Occurrence] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
