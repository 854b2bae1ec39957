"""What a participant adds to each analysis, and how an analysis gathers that by arm and stratum."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from trialwatch.designs.group_sequential.comparisons import SITE, TwoArmAnalysis
from trialwatch.designs.group_sequential.settings import SequentialSettings
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.rules import ParticipantView
from trialwatch.rules.looks import CONTROL, TREATED
from trialwatch.stats.means import Moments

ARMS = (TREATED, CONTROL)
YES, NO, LEVEL, SUM = "yes", "no", "level", "sum"
IMPUTED, UNKNOWN, TREATMENT_UNKNOWN = NOTES = ("imputed", "outcome_unknown", "treatment_unknown")

_SCALE = 10**30  # numbers are summed as whole multiples of this fraction of a unit, so that the sums are exact


class Datum(NamedTuple):
    analysis: str
    arm: str  # `TREATED` or `CONTROL`, as this analysis places the participant
    stratum: str
    kind: str  # `YES`, `NO`, `LEVEL`, `SUM` or one of `NOTES`
    number: int | float | None = None  # a time to event in seconds, a level's place, or the power that is summed


@dataclass(frozen=True, slots=True)
class DataReader:
    settings: SequentialSettings
    protocol: Protocol

    def read(self, participant: ParticipantView, analysis: TwoArmAnalysis) -> Iterator[tuple[Datum, int]]:
        if analysis.population and not participant.belongs_to(analysis.population):
            return
        name, arm = analysis.name, participant.arm
        stratum = ",".join([self._level(participant, factor) for factor in analysis.strata])
        if analysis.arms != "as_randomised":
            received = participant.arm_received
            if received is None:
                yield Datum(name, self._side(arm), stratum, TREATMENT_UNKNOWN), 1
            allowed = (arm,) if analysis.arms == "per_protocol" else (self.settings.treated, self.settings.control)
            if received not in allowed:
                return
            arm = received
        side = self._side(arm)
        for kind, number, amount in self._outcome(participant, analysis):
            yield Datum(name, side, stratum, kind, number), amount

    def _outcome(
        self, participant: ParticipantView, analysis: TwoArmAnalysis
    ) -> Iterator[tuple[str, float | None, int]]:
        endpoint = self.protocol.endpoints[analysis.endpoint]
        if endpoint.type == "time_to_event":
            if follow_up := participant.follow_up(analysis.endpoint):
                yield YES if follow_up.event else NO, follow_up.time.total_seconds(), 1
            else:
                yield UNKNOWN, None, 1
            return
        value = self._observed(participant, analysis.endpoint)
        if value is None and (value := self._imputed(participant, analysis)) is not None:
            yield IMPUTED, None, 1
        if value is None:
            yield UNKNOWN, None, 1
        elif endpoint.levels:
            yield LEVEL, endpoint.levels.index(value), 1
        elif endpoint.type == "number":
            units = round(Fraction(str(value)) * _SCALE)
            yield from ((SUM, power, units**power) for power in range(3))
        else:
            yield YES if value else NO, None, 1

    def _observed(self, participant: ParticipantView, endpoint: str) -> Scalar | None:
        value = participant.value(endpoint)
        counts = value is not None and (self.settings.count == "when_known" or participant.followed_up(endpoint))
        return value if counts else None

    def _imputed(self, participant: ParticipantView, analysis: TwoArmAnalysis) -> Scalar | None:
        choices = self.settings.impute.get(self.protocol.source_of(analysis.endpoint))
        return participant.imputed(analysis.endpoint, choices) if choices and not analysis.observed_only else None

    def _side(self, arm: str | None) -> str:
        return TREATED if arm == self.settings.treated else CONTROL

    def _level(self, participant: ParticipantView, factor: str) -> str:
        """Those whose level is missing make a stratum of their own."""
        if factor == SITE and factor not in self.protocol.baseline:
            return participant.site or ""
        value, levels = participant.baseline.get(factor), self.protocol.baseline[factor].levels or [False, True]
        return "" if value is None else str(levels.index(value))


@dataclass(slots=True)
class ArmData:
    """One arm, in one stratum or in all."""

    n: int = 0
    events: int = 0
    exits: list[tuple[float, bool, int]] = field(default_factory=list)
    at_level: Counter[float] = field(default_factory=Counter)
    sums: Counter[float] = field(default_factory=Counter)  # by power

    def add(self, kind: str, number: float | None, amount: int) -> None:
        self.n += amount if kind != SUM or number == 0 else 0
        self.events += amount if kind == YES else 0
        if number is None:
            return
        if kind == SUM:
            self.sums[number] += amount
        elif kind == LEVEL:
            self.at_level[number] += amount
        else:
            self.exits.append((number, kind == YES, amount))

    @property
    def moments(self) -> Moments:
        return Moments(self.n, Fraction(self.sums[1], _SCALE), Fraction(self.sums[2], _SCALE**2))

    def counts(self, categories: list[list[int]]) -> list[int]:
        return [sum(self.at_level[place] for place in category) for category in categories]


Pair = tuple[ArmData, ArmData]  # treated, then control


@dataclass(frozen=True, slots=True)
class AnalysisData:
    overall: Pair
    strata: list[Pair]
    notes: dict[str, dict[str, int]]

    @classmethod
    def of(cls, analysis: TwoArmAnalysis, data: Iterable[tuple[Datum, int]]) -> "AnalysisData":
        """`data` are those of this analysis alone."""
        overall, strata = (ArmData(), ArmData()), defaultdict[str, Pair](lambda: (ArmData(), ArmData()))
        notes, stratified = {note: dict.fromkeys(ARMS, 0) for note in NOTES}, bool(analysis.strata)
        for (_, arm, stratum, kind, number), amount in sorted(data, key=_order) if stratified else data:
            if kind in notes:
                notes[kind][arm] += amount
                continue
            overall[arm == CONTROL].add(kind, number, amount)
            if stratified:
                strata[stratum][arm == CONTROL].add(kind, number, amount)
        return cls(overall, list(strata.values()) if stratified else [overall], notes)


def _order(item: tuple[Datum, int]) -> str:
    """It fixes the order in which strata are summed. Another would not recompute logged figures to the last bit."""
    _, arm, stratum, kind, number = item[0]
    outcome = number if kind == LEVEL else kind if number is None else f"{number} {kind}"
    return f"{arm}|{outcome}|{stratum}"
