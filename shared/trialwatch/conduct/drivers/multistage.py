"""What `enrichment` and `bayes_normal` share: two arms, and a list of looks of which the last is special."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import TypeVar

from trialwatch.conduct.drivers.signed_cuts import EfficacyMemory, EfficacyRule
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Share
from trialwatch.protocol.problems import Problem
from trialwatch.rules.judgement import Judgement
from trialwatch.rules.looks import MultistageSettings


@dataclass(slots=True, kw_only=True)
class MultistageMemory(EfficacyMemory):
    last_look: int | None = None  # its number, once it has been taken
    looked_at: list[datetime] = field(default_factory=list)


S = TypeVar("S", bound=MultistageSettings)
M = TypeVar("M", bound=MultistageMemory)


class MultistageRule(EfficacyRule[S, M]):
    @property
    def next_look_at(self) -> int | None:
        return None if self.memory.last_look else super().next_look_at

    @property
    def lower_is_better(self) -> bool:
        return self.trial.protocol.endpoints[self.settings.endpoint].better == "lower"

    def wants_short_look(self) -> bool:
        # Even with nobody new since an interim look the trial is owed a last verdict, unless that look ended it.
        may_have_ended = self.memory.unsigned or self.memory.last_verdict in ("benefit", "futility")
        return self.size(self.memory.counted) > 0 and not may_have_ended

    def begin_look(self, size: int, *, short: bool) -> None:
        self.memory.looked_at.append(self.trial.now)
        if short or size >= self.settings.looks[-1]:
            self.memory.last_look = self.memory.looks_taken

    def time_of(self, look: int) -> datetime:
        return self.memory.looked_at[look - 1]

    def cells_at_look(self, look: int, share: Share, record: ParticipantRecord) -> tuple[str, ...]:
        group = self._group_of(record)
        return self.cells_now(group, self.record_at(look, record)) if group and self.repeated else share.counted

    def is_last(self, look: int) -> bool:
        if look <= self.memory.looks_taken:
            return look == self.memory.last_look
        return self.next_look_at in (None, self.settings.looks[-1])

    def view(self) -> Judgement:
        return self.judge(self.memory.counted, self.memory.looks_taken + 1)

    def check_amendment(self, settings: S) -> Iterator[Problem]:
        reached = self.memory.reached
        taken = [size for size in self.settings.looks if size <= reached]
        if self.memory.last_look:
            if settings.looks != self.settings.looks:
                yield Problem(("looks",), "cannot change, because the last look has been taken; leave them as they are")
        elif [size for size in settings.looks if size <= reached] != taken or settings.looks[-1] <= reached:
            yield Problem(("looks",), f"should keep the looks already taken, {taken}, and then go beyond {reached}")

    def might_object_to(self, settings: S) -> bool:
        # Who counts after the first look, and whether a short last look is taken, can depend on a verdict.
        under_way = self.memory.looks_taken > 0 or self.enrolment_is_over
        return under_way and settings.looks != self.settings.looks
