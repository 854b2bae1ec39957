"""The keys of `case_split`, and the faults that lie between them."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from trialwatch.designs.bayes_binary.settings import Cutoff, Prior
from trialwatch.designs.case_split.stages import Stage, false_benefit
from trialwatch.protocol.fields import Duration, Name
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.rules.claims import Claim
from trialwatch.rules.look_settings import EfficacySettings, TwoArmSettings
from trialwatch.stats.beta import Beta
from trialwatch.stats.case_split import CaseSplit

_MOST_CASES = 5_000


class SplitSettings(TwoArmSettings, EfficacySettings):
    fixed = (*EfficacySettings.fixed, "cases_after", "counted_since", "exposure")
    test_keys = ("prior", "min_efficacy", "efficacy", "predictive_futility", "ratio")
    frequentist = False
    counts_cases = True

    kind: Literal["case_split"]
    prior: Prior
    min_efficacy: Annotated[float, Field(gt=-10)]
    efficacy: Cutoff
    predictive_futility: Cutoff | None = None
    cases_after: Duration = timedelta(0)
    counted_since: Name | None = None
    exposure: Literal["person_time", "allocation"] | None = None
    ratio: Annotated[float, Field(ge=0.01, le=100)] | None = None
    count: Literal["when_known"] = "when_known"
    min_follow_up: Annotated[float, Field(ge=0, le=1)] = 0.8

    @model_validator(mode="before")
    @classmethod
    def _needs_no_follow_up(cls, content: Any) -> Any:
        by_allocation = isinstance(content, dict) and content.get("exposure") == "allocation"
        return {"min_follow_up": 0} | content if by_allocation else content

    def uses_person_time(self, protocol: Protocol) -> bool:
        return self.counts_events(protocol) and self.exposure != "allocation"

    def planned_ratio(self, protocol: Protocol) -> float:
        """The vaccine's participants over the control's."""
        if self.ratio or not protocol.allocation:
            return self.ratio or 1.0
        shares = dict(zip(protocol.arms, protocol.allocation.shares(protocol.arms), strict=False))
        return shares.get(self.treated, 1) / shares.get(self.control, 1)

    def model(self, ratio: Any) -> CaseSplit:
        return CaseSplit(Beta(*self.prior), self.min_efficacy, ratio)

    @property
    def stages(self) -> list[Stage]:
        *interim, last = self.looks
        *early, final = _by_look(self.efficacy, len(self.looks))
        assert final
        cutoffs = zip(interim, early, _by_look(self.predictive_futility, len(interim)), strict=True)
        return [Stage(*it, last, final) for it in (*cutoffs, (last, final, None))]

    def error_rate(self, ratio: float) -> float:
        return false_benefit(self.model(ratio), [(it.size, it.efficacy) for it in self.stages])

    @property
    def one_sided_alpha(self) -> float:
        return self.error_rate(self.ratio or 1)

    def claims(self, protocol: Protocol) -> Sequence[Claim]:
        scale: Any = "hazard_ratio" if self.counts_events(protocol) else "ratio"
        null = round(1 - self.min_efficacy, 12)
        return [Claim("", self.endpoint, self.treated, self.control, self.population, scale=scale, null=null)]

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        implied = ("min_follow_up",) if self.exposure == "allocation" and not self.min_follow_up else None
        problems = [it for it in super().check(protocol) if it.path != implied]
        problems += [*self._check_cutoffs(), *self._check_allocation(protocol)]
        yield from problems or self._check_reach(self.model(self.planned_ratio(protocol)))

    def check_endpoint(self, protocol: Protocol) -> Iterator[Problem]:
        if problems := list(protocol.check_endpoint_use("endpoint", self.endpoint, "binary", "time_to_event")):
            yield from problems
            return
        endpoint = protocol.endpoints[self.endpoint]
        if endpoint.better in ("higher", "shorter"):
            why = f"its yes would be a case, but {self.endpoint} has `better: {endpoint.better}`"
            yield Problem(("endpoint",), f"{why}; name the endpoint whose yes is the disease")
        if not self.counts_events(protocol):
            given = self.cases_after, self.counted_since, self.exposure == "person_time"
            for key in (key for key, it in zip(("cases_after", "counted_since", "exposure"), given, strict=True) if it):
                advice = f"give {self.endpoint} `type: time_to_event`, or remove this"
                yield Problem((key,), f"needs the dates of cases and follow-up, which a binary one lacks; {advice}")
            return
        if self.counted_since == self.endpoint:
            yield Problem(("counted_since",), "should be the endpoint that dates the dose, not the cases")
        elif self.counted_since:
            yield from protocol.check_endpoint_use("counted_since", self.counted_since, "time_to_event")
        if endpoint.window and self.cases_after >= endpoint.window:
            yield Problem(("cases_after",), f"leaves no time in the window of {self.endpoint}; shorten it")
        if self.uses_person_time(protocol) and not self.min_follow_up:
            yield Problem(("min_follow_up",), "cannot be 0 with person-time; raise it, or use `exposure: allocation`")

    def _check_cutoffs(self) -> Iterator[Problem]:
        if self.min_efficacy >= 1:
            yield Problem(("min_efficacy",), "should be below 1; write 30% as 0.3")
        if self.looks[-1] > _MOST_CASES:
            yield Problem(("looks",), f"count cases, not participants, and at most {_MOST_CASES:,}; plan fewer")
        for key, each in ("efficacy", "look"), ("predictive_futility", "look before the last"):
            written, wanted = getattr(self, key), len(self.looks) - (key != "efficacy")
            if written is not None and not wanted:
                yield Problem((key,), "applies only before the last look, and there is no other; add one to `looks`")
            elif isinstance(written, list) and len(written) != wanted:
                yield Problem((key,), f"has {len(written)} cut-offs; give one for each {each}, {wanted} in all")
        if isinstance(self.efficacy, list) and self.efficacy[-1:] == [None]:
            yield Problem(("efficacy",), "needs a cut-off for the last look; replace the last null")

    def _check_allocation(self, protocol: Protocol) -> Iterator[Problem]:
        if self.ratio and protocol.allocation:
            yield Problem(("ratio",), "is for a trial that is randomised elsewhere; here `allocation` gives it")
        for name in (name for name, it in protocol.rules.items() if it.sets_weights and not it.retired):
            if not self.retired:
                yield Problem(("kind",), f"needs a fixed allocation ratio, which rule {name} changes; remove one")

    def _check_reach(self, model: CaseSplit) -> Iterator[Problem]:
        if model.most_for_benefit(self.looks[-1], self.stages[-1].efficacy) is None:
            why = f"even 0 of {self.looks[-1]} cases on {self.treated} would not pass it"
            yield Problem(("efficacy",), f"can never be passed: {why}. Ease it or the prior, or plan more cases")
        for stage in self.stages:
            if stage.verdicts(model, stage.size, stage.size) == "benefit":
                yield Problem(("efficacy",), f"gives benefit at {stage.size} cases whatever the split; check the prior")
            elif stage.verdicts(model, 0, stage.size) == "futility":
                yield Problem(("predictive_futility",), f"gives futility at {stage.size} cases whatever the split")


def _by_look(written: Cutoff | None, looks: int) -> list[float | None]:
    return written if isinstance(written, list) else [written] * looks
