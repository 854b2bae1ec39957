"""What the rule keeps between entries."""

from dataclasses import dataclass, field

from trialwatch.conduct.drivers.signed_cuts import EfficacyMemory
from trialwatch.designs.group_sequential.schedule import TakenLook
from trialwatch.designs.group_sequential.waits import Reopening, Wait
from trialwatch.rules.judgement import Judgement


@dataclass(slots=True, kw_only=True)
class SequentialMemory(EfficacyMemory):
    taken: list[TakenLook] = field(default_factory=list)
    # The rest is for a time to event.
    pages: int = 0
    due: int = 0  # how many looks have fallen due
    passed: int = 0  # the size at which the latest of them did
    leapt_to: int = 0  # the size at which an amendment found the rule past its next look
    lacking: list[int] = field(default_factory=list)  # looks that had to be taken with too little follow-up
    waits: dict[int, Wait] = field(default_factory=dict)  # by look
    reopened: dict[int, Reopening] = field(default_factory=dict)  # by look
    deferred: bool = False  # until the end of an import
    kept_view: Judgement | None = None  # only in a copy that has no pages to read
