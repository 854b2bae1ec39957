"""What a participant adds to each analysis, and how an analysis gathers that by arm and stratum."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

from trialwatch.designs.group_sequential.comparisons import SITE, TwoArmAnalysis
from trialwatch.designs.group_sequential.settings import SequentialSettings
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.rules import ParticipantView
from trialwatch.rules.look_settings import CONTROL, TREATED
from trialwatch.stats.means import Moments
from trialwatch.stats.survival import Exits

ARMS = (TREATED, CONTROL)
YES, NO, LEVEL, SUM = "yes", "no", "level", "sum"
IMPUTED, UNKNOWN, TREATMENT_UNKNOWN = NOTES = ("imputed", "outcome_unknown", "treatment_unknown")
OFF_SITES_ARM = "off_sites_arm"  # enrolled on another arm than the protocol gives their site
TOTAL, PRODUCT, COVARIATE_UNKNOWN = "total", "product", "covariate_unknown"  # these three are for ANCOVA alone

SCALE = 10**30  # numbers are summed as whole multiples of this fraction of a unit, so that the sums are exact
_COLUMNS = 100  # more than any model has, so that one number can name a pair of them


class Datum(NamedTuple):
    analysis: str
    arm: str  # `TREATED` or `CONTROL`, as this analysis places the participant
    stratum: str
    kind: str  # `YES`, `NO`, `LEVEL`, `SUM`, `TOTAL`, `PRODUCT` or a note
    number: int | float | None = None  # a time to event in seconds, a level's place, or which sum this adds to


class DataReader:
    """Reads participants for one analysis. A look at a time to event reads everyone, so it does little for each."""

    def __init__(self, analysis: TwoArmAnalysis, settings: SequentialSettings, protocol: Protocol) -> None:
        self._name, self._population, self._arms = analysis.name, analysis.population, analysis.arms
        self._endpoint, definition = analysis.endpoint, protocol.endpoints[analysis.endpoint]
        self._type, self._levels = definition.type, definition.levels
        self._sides: dict[str | None, str] = {settings.treated: TREATED, settings.control: CONTROL}
        self._factors = [(factor, _levels_of(factor, protocol)) for factor in analysis.strata]
        self._factors += [(SITE, None)] if analysis.test == "clustered" else []
        self._site_arms = {code: site.arm for code, site in protocol.sites.items() if site.arm}
        self._is_ancova = analysis.test_for(definition) == "ancova"
        self._covariates = [(name, protocol.baseline[name].levels) for name in analysis.adjust_for]
        self._when_known = settings.count == "when_known"
        self._choices = None if analysis.observed_only else settings.impute.get(protocol.source_of(analysis.endpoint))

    def read(self, participant: ParticipantView) -> dict[Datum, int]:
        if self._population and not participant.belongs_to(self._population):
            return {}
        name, arm, stratum = self._name, self._sides[participant.arm], self._stratum(participant)
        if self._arms != "as_randomised":
            if participant.arm_received is None:
                return {Datum(name, arm, stratum, TREATMENT_UNKNOWN): 1}
            received = self._sides.get(participant.arm_received)
            departed = self._arms == "per_protocol" and (received != arm or participant.had_other_treatment)
            if received is None or departed:
                return {}
            arm = received
        if self._type == "time_to_event":
            if follow_up := participant.follow_up(self._endpoint):
                return {Datum(name, arm, stratum, YES if follow_up.event else NO, follow_up.time.total_seconds()): 1}
        elif (value := self._observed(participant)) is not None:
            if self._site_arms.get(stratum, participant.arm) != participant.arm:
                return {Datum(name, arm, stratum, OFF_SITES_ARM): 1}
            return self._adjusted(participant, arm, stratum, value)
        elif self._choices and (value := participant.imputed(self._endpoint, self._choices)) is not None:
            return self._adjusted(participant, arm, stratum, value) | {Datum(name, arm, stratum, IMPUTED): 1}
        return {Datum(name, arm, stratum, UNKNOWN): 1}

    def _observed(self, participant: ParticipantView) -> Scalar | None:
        value = participant.value(self._endpoint)
        return value if value is not None and (self._when_known or participant.followed_up(self._endpoint)) else None

    def _adjusted(self, participant: ParticipantView, arm: str, stratum: str, value: Scalar) -> dict[Datum, int]:
        """The outcome and, for ANCOVA, the sums of the model's columns and of their products."""
        if not self._is_ancova:
            return self._valued(arm, stratum, value)
        columns = [_units(value), _units(arm == TREATED)]
        for name, levels in self._covariates:
            if (covariate := participant.baseline.get(name)) is None:
                return {Datum(self._name, arm, stratum, COVARIATE_UNKNOWN): 1}
            columns += [_units(covariate == level) for level in levels[1:]] if levels else [_units(covariate)]
        sums = {Datum(self._name, arm, stratum, TOTAL, place): it for place, it in enumerate([1, *columns]) if it}
        for (i, first), (j, second) in combinations_with_replacement([it for it in enumerate(columns) if it[1]], 2):
            sums[Datum(self._name, arm, "", PRODUCT, i * _COLUMNS + j)] = first * second
        return self._valued(arm, stratum, value) | sums

    def _valued(self, arm: str, stratum: str, value: Scalar) -> dict[Datum, int]:
        if self._levels:
            return {Datum(self._name, arm, stratum, LEVEL, self._levels.index(value)): 1}
        if self._type == "number":
            units = _units(value)
            # Logs hold a new decision where 7 was corrected to 7.0, so the two must be saved differently.
            powers = (0.0 if isinstance(value, float) else 0, 1, 2)
            return {Datum(self._name, arm, stratum, SUM, power): units ** int(power) for power in powers}
        return {Datum(self._name, arm, stratum, YES if value else NO): 1}

    def _stratum(self, participant: ParticipantView) -> str:
        """Those whose level is missing make a stratum of their own."""
        if not self._factors:
            return ""
        places = []
        for factor, levels in self._factors:
            value = participant.baseline.get(factor) if levels else participant.site
            places.append("" if value is None else str(levels.index(value) if levels else value))
        return ",".join(places)


def _units(value: Scalar) -> int:
    return value * SCALE if isinstance(value, bool) else round(Fraction(str(value)) * SCALE)


def pair_at(number: int) -> tuple[int, int]:
    """The columns whose `PRODUCT` has this number."""
    return divmod(number, _COLUMNS)


def _levels_of(factor: str, protocol: Protocol) -> list[Scalar] | None:
    """None for the site."""
    if factor == SITE and factor not in protocol.baseline:
        return None
    return protocol.baseline[factor].levels or [False, True]


@dataclass(frozen=True)
class ArmData:
    """One arm's outcomes in one analysis, in one stratum or in all, with how many have each."""

    outcomes: list[tuple[Datum, int]] = field(default_factory=list)

    @cached_property
    def n(self) -> int:
        return sum([amount for it, amount in self.outcomes if it.kind != SUM or it.number == 0])

    @cached_property
    def events(self) -> int:
        return sum([amount for it, amount in self.outcomes if it.kind == YES])

    @property
    def exits(self) -> Exits:
        return [(it.number or 0.0, it.kind == YES, amount) for it, amount in self.outcomes]

    @property
    def moments(self) -> Moments:
        return Moments(self.n, Fraction(self._total([1]), SCALE), Fraction(self._total([2]), SCALE**2))

    def counts(self, categories: list[list[int]]) -> list[int]:
        return [self._total(places) for places in categories]

    def _total(self, numbers: list[int]) -> int:
        return sum(amount for it, amount in self.outcomes if it.number in numbers)


Pair = tuple[ArmData, ArmData]  # treated, then control


@dataclass(frozen=True, slots=True)
class AnalysisData:
    overall: Pair
    strata: list[Pair]
    notes: dict[str, dict[str, int]]
    sums: list[tuple[Datum, int]] = field(default_factory=list)  # for ANCOVA

    @classmethod
    def of(cls, data: Iterable[tuple[Datum, int]]) -> "AnalysisData":
        """`data` are those of one analysis alone."""
        overall, strata = (ArmData(), ArmData()), defaultdict[str, Pair](lambda: (ArmData(), ArmData()))
        notes = {note: dict.fromkeys(ARMS, 0) for note in NOTES}
        sums = []
        for item in data:
            (_, arm, stratum, kind, _), amount = item
            if kind in notes or kind in (COVARIATE_UNKNOWN, OFF_SITES_ARM):
                notes.setdefault(kind, dict.fromkeys(ARMS, 0))[arm] += amount
            elif kind in (TOTAL, PRODUCT):
                sums.append(item)
            else:
                overall[arm == CONTROL].outcomes.append(item)
                strata[stratum][arm == CONTROL].outcomes.append(item)
        ordered = sorted(strata.values(), key=_order) if len(strata) > 1 else [*strata.values()]
        return cls(overall, ordered, notes, sums)


def _order(stratum: Pair) -> str:
    """It fixes the order in which strata are summed. Another would not recompute logged figures to the last bit."""
    treated, control = stratum
    return min(
        f"{arm}|{number if kind == LEVEL else kind if number is None else f'{number} {kind}'}|{name}"
        for (_, arm, name, kind, number), _ in control.outcomes or treated.outcomes
    )
