"""Designs that count named participants, and so can say who meets them and hold just those."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from trialwatch.protocol.criteria.occurrences import Occurrence
from trialwatch.rules.design import Design
from trialwatch.rules.effects import Effect
from trialwatch.rules.halting import HaltingSettings
from trialwatch.rules.judgement import Judgement

POOLED = ""


@dataclass(frozen=True, slots=True)
class Sign:
    """How a participant first met the condition. A follow-up that changes neither term nor date is the same sign."""

    what: str
    on: str  # the date
    events: tuple[str, ...] = field(compare=False)
    times: int = field(default=1, compare=False)
    last_on: str | None = field(default=None, compare=False)  # if there was more than one time
    figures: str = field(default="", compare=False)  # of the latest time, for results


@dataclass(frozen=True, slots=True)
class HaltingCase:
    group: str  # the cohort, dose or arm in which they are counted
    signs: dict[str, Sign]  # by the term or organ class that must be the same
    dose: int | None = None
    dosed: bool = field(default=True, compare=False)  # a dose of theirs is reported
    elsewhere: dict[str, dict[str, Sign]] = field(default_factory=dict)  # their signs on each further arm that they had

    @property
    def by_group(self) -> dict[str, dict[str, Sign]]:
        return {self.group: self.signs, **self.elsewhere}


class Cluster(NamedTuple):
    """Cases that are counted together."""

    group: str = POOLED
    same: str = POOLED


Cases = Mapping[str, HaltingCase]  # by participant
Treated = Mapping[str, int]  # by group


class CaseDesign(ABC, Design[HaltingSettings]):
    @abstractmethod
    def signs(self, occurrences: Iterable[Occurrence]) -> dict[str, Sign]:
        """Of one participant. Empty unless they are a case."""

    @abstractmethod
    def met(self, cases: Cases, treated: Treated) -> dict[Cluster, dict[str, Sign]]:
        """The clusters that meet the rule, with their participants."""

    @abstractmethod
    def decide(self, cases: Cases, treated: Treated) -> Judgement:
        """It has no effects, because those depend on who is new."""

    @abstractmethod
    def holds(self, group: str, cases: Collection[HaltingCase]) -> Iterator[Effect]:
        """What `action: hold` asks for when these meet it, besides holding the trial or their own dosing."""
