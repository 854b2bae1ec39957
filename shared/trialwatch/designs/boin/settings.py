"""The keys of a `boin` rule, with its sections for titration and expansion."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field

from trialwatch.protocol import limits
from trialwatch.protocol.events import AdverseEvent
from trialwatch.protocol.fields import Label, Model, Probability
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.protocol.seriousness import counts_as_serious
from trialwatch.rules.doses import DoseCount, DoseSettings, check_boundaries_exist
from trialwatch.stats.beta import Beta
from trialwatch.stats.boin import Rate, ToxicityDesign
from trialwatch.stats.utility import Utility

Prior = Annotated[list[Annotated[float, Field(ge=0.01, le=1000)]], Field(min_length=2, max_length=2)]


class TitrationSettings(Model):
    ends_at_grade: Annotated[int, Field(ge=1, le=5)]
    unrelated: list[Label] = []

    def ended_by(self, event: AdverseEvent, protocol: Protocol) -> bool:
        """In doubt it ends: a missing or unfamiliar relation counts, and so does a serious event with no grade."""
        severe = counts_as_serious(event, protocol) if event.grade is None else event.grade >= self.ends_at_grade
        return severe and (event.relation or "").casefold() not in map(str.casefold, self.unrelated)


class FutilitySettings(Model):
    limit: Probability
    cutoff: Probability
    min_evaluable: DoseCount
    flag_below: Probability | None = None


class ExpansionSettings(Model):
    after: DoseCount
    earliest: DoseCount | None = None
    doses_below_mtd: Annotated[int, Field(ge=0, lt=limits.DOSES)]
    max_participants: DoseCount | None = None
    min_per_dose: Annotated[int, Field(ge=0, le=2000)] = 0
    look_every: DoseCount
    hold_at_interims: bool = False
    toxicity_prior: Prior
    efficacy_prior: Prior
    toxicity_weight: Annotated[float, Field(ge=0.01, le=10)]
    futility: FutilitySettings | None = None

    def utility(self, toxicity: Rate, efficacy: Rate) -> Utility:
        harm = Beta(*self.toxicity_prior).after(toxicity.events, toxicity.n)
        return Utility(self._response(efficacy), harm, self.toxicity_weight)

    def futile(self, efficacy: Rate) -> bool:
        if self.futility is None or efficacy.n < self.futility.min_evaluable:
            return False
        return self._response(efficacy).below(self.futility.limit) > self.futility.cutoff

    def flagged(self, efficacy: Rate) -> bool:
        if self.futility is None or self.futility.flag_below is None or efficacy.n < self.futility.min_evaluable:
            return False
        return efficacy.events / efficacy.n < self.futility.flag_below

    def check(self, in_all: int) -> Iterator[Problem]:
        if self.earliest and self.earliest > self.after:
            yield Problem(("earliest",), "is more than `after`; lower it")
        places = min(in_all - self.after, self.max_participants or in_all)
        needed = self.min_per_dose * (self.doses_below_mtd + 1)
        if places < 1:
            yield Problem(("after",), f"leaves none of the trial's {in_all} places for expansion; lower it")
        elif needed > places:
            yield Problem(("min_per_dose",), f"needs {needed} places, and expansion may have only {places}; lower it")

    def _response(self, efficacy: Rate) -> Beta:
        return Beta(*self.efficacy_prior).after(efficacy.events, efficacy.n)


class BoinSettings(DoseSettings):
    kind: Literal["boin"]
    target: Probability
    toxicity_limit: Probability | None = None
    toxicity_cutoff: Probability
    min_to_eliminate: DoseCount = 3
    titration: TitrationSettings | None = None
    expansion: ExpansionSettings | None = None

    @cached_property
    def design(self) -> ToxicityDesign:
        limit = self.toxicity_limit or self.target
        return ToxicityDesign(self.target, limit, self.toxicity_cutoff, self.min_to_eliminate)

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        yield from check_boundaries_exist("target", self.target)
        if self.toxicity_limit and self.toxicity_limit < self.target:
            yield Problem(("toxicity_limit",), "is below `target`, so the dose sought would be eliminated; raise it")
        elif self.design.too_toxic(0, self.min_to_eliminate):
            yield Problem(("toxicity_cutoff",), "would eliminate a dose at which nobody had a toxicity; raise it")
        if self.expansion:
            if self.efficacy is None:
                yield Problem(("efficacy",), "is required for `expansion`; name a binary endpoint")
            if self.expansion.hold_at_interims and self.action != "hold":
                yield Problem(("expansion", "hold_at_interims"), "needs `action: hold` on the rule; add that")
            in_all = min(self.max_participants, protocol.max_participants or self.max_participants)
            yield from (problem.under("expansion") for problem in self.expansion.check(in_all))
