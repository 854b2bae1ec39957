"""Runs one analysis, and puts its result in the terms that a DSMB reads."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from math import exp, inf, sqrt
from typing import Any

from scipy.special import ndtr, stdtrit

from trialwatch.designs.group_sequential.ancova import ancova
from trialwatch.designs.group_sequential.clusters import between_clusters
from trialwatch.designs.group_sequential.comparisons import Test, TwoArmAnalysis
from trialwatch.designs.group_sequential.data import (
    ARMS,
    COVARIATE_UNKNOWN,
    IMPUTED,
    OFF_SITES_ARM,
    TREATMENT_UNKNOWN,
    UNKNOWN,
    AnalysisData,
    ArmData,
    Datum,
)
from trialwatch.designs.group_sequential.settings import OWN
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.variables import Endpoint
from trialwatch.stats.contrast import Contrast, NotTestable, require_both_groups, two_sided_p
from trialwatch.stats.cox import log_hazard_ratio
from trialwatch.stats.margins import Profile, TwoRates, Wald
from trialwatch.stats.means import degrees_of_freedom, mean_difference, z_of_t
from trialwatch.stats.ordered import mann_whitney, proportional_odds, van_elteren
from trialwatch.stats.proportions import clopper_pearson, fisher_exact, mantel_haenszel, risk_difference
from trialwatch.stats.survival import log_rank

_MEASURES: dict[Test, str] = {
    "pooled_z": "risk_difference",
    "fisher": "risk_difference",
    "cmh": "odds_ratio",
    "mann_whitney": "generalised_odds_ratio",
    "proportional_odds": "common_odds_ratio",
    "means": "mean_difference",
    "log_rank": "hazard_ratio",
    "ancova": "mean_difference",
    "clustered": "mean_difference",
}
_CAVEATS = {
    OFF_SITES_ARM: "more on another arm than their site's",
    IMPUTED: "imputed",
    UNKNOWN: "more with no outcome",
    TREATMENT_UNKNOWN: "more with no treatment recorded",
    COVARIATE_UNKNOWN: "more left out for a missing covariate",
}
_NO_HAZARD_RATIO = "The hazard ratio has no finite estimate: one arm had no event while the other was at risk."
_Z_95 = 1.959963984540054
_LARGEST_LOG_RATIO = 30  # beyond this a ratio says nothing, and soon will not fit in the log


@dataclass(frozen=True, slots=True)
class AnalysisResult:
    analysis: TwoArmAnalysis
    endpoint: Endpoint
    data: AnalysisData
    contrast: Contrast | None = None
    details: dict[str, Any] = field(default_factory=dict)
    obstacle: str | None = None
    profile: Profile | None = None  # under a margin, where `contrast` is the test of that margin

    @classmethod
    def of(cls, analysis: TwoArmAnalysis, protocol: Protocol, counted: Iterable[tuple[Datum, int]]) -> "AnalysisResult":
        endpoint, data = protocol.endpoints[analysis.endpoint], AnalysisData.of(counted)
        try:
            if (margin := analysis.noninferiority) is None:
                return cls(analysis, endpoint, data, *_run(analysis, protocol, data))
            profile, details = _profile(analysis, protocol, data)
            null = -margin.null(endpoint) if endpoint.type == "time_to_event" else margin.null(endpoint)
            return cls(analysis, endpoint, data, Contrast(profile.z(null)), details, profile=profile)
        except NotTestable as obstacle:
            return cls(analysis, endpoint, data, obstacle=f"This cannot be evaluated, because {obstacle}.")

    @property
    def test(self) -> Test:
        return self.analysis.test_for(self.endpoint)

    @property
    def orientation(self) -> int:
        """1 if a positive contrast favours treatment, and -1 if not. Ordinal counts already run best first."""
        return 1 if self.endpoint.levels or self.endpoint.better in ("higher", "longer") else -1

    @property
    def z(self) -> float | None:
        return self.orientation * self.contrast.z + 0.0 if self.contrast else None  # the sum turns -0.0 into 0.0

    @property
    def superiority_z(self) -> float | None:
        return self.orientation * self.profile.z(0) + 0.0 if self.profile else self.z

    @property
    def p(self) -> float | None:
        """One-sided against a margin, and otherwise two-sided."""
        return None if self.z is None else float(ndtr(-self.z)) if self.profile else two_sided_p(self.z)

    def worst_effect(self, bound: float) -> dict[str, Any] | None:
        """The limit of the repeated confidence interval. It is inside the margin just when z reaches the bound."""
        return self.effects_at(bound) if self.profile else None

    def effects_at(self, *zs: float) -> dict[str, Any]:
        """The estimate and limits against which the test of a margin would give these z, in favour of treatment."""
        assert self.profile
        estimate, *limits = (self.profile.effect_at(self.orientation * z) for z in zs)
        return self.on_its_scale(estimate, limits)

    @property
    def effect(self) -> dict[str, Any] | None:
        """With a 95% interval that takes no account of the other looks."""
        if self.profile:
            return self.effects_at(0, -_Z_95, _Z_95)
        if self.contrast is None or self.contrast.effect is None:
            return None
        effect, se = self.contrast.effect, self.spread
        return self.on_its_scale(effect, (effect - _Z_95 * se, effect + _Z_95 * se) if se else ())

    @property
    def spread(self) -> float | None:
        """The effect's standard error, widened for a t so that 1.96 of it still make a 95% interval."""
        se, df = self.contrast.se if self.contrast else None, self.details.get("df")
        return se * float(stdtrit(df, 0.975)) / _Z_95 if se and df else se

    @property
    def arms(self) -> dict[str, dict[str, Any]]:
        return {arm: self._summary(sample) for arm, sample in zip(ARMS, self.data.overall, strict=True)}

    @property
    def notes(self) -> dict[str, dict[str, int]]:
        return {note: by_arm for note, by_arm in self.data.notes.items() if any(by_arm.values())}

    def on_its_scale(self, estimate: float, limits: Iterable[float]) -> dict[str, Any]:
        margin = self.analysis.noninferiority
        measure = margin.measure(self.endpoint) if margin else _MEASURES[self.test]
        if measure == "mean_difference" and self.endpoint.yes_or_no:
            measure = "risk_difference"

        def shown(effect: float) -> float | None:
            if not measure.endswith("ratio"):
                return effect if abs(effect) < inf else None
            if measure == "risk_ratio" and effect == -inf:
                return 0.0
            return exp(-effect if measure == "hazard_ratio" else effect) if abs(effect) < _LARGEST_LOG_RATIO else None

        interval = [shown(limit) for limit in sorted(limits, reverse=measure == "hazard_ratio")] or None
        return {"measure": measure, "estimate": shown(estimate), "interval": interval}

    def as_json(self) -> dict[str, Any]:
        return {
            **self.analysis.model_dump(include={"name", "endpoint", "population", "arms"}),
            "test": self.test,
            "z": self.z,
            "p": self.p,
            **self.analysis.model_dump(include={"noninferiority"}, exclude_none=True),
            "effect": self.effect,
            "not_evaluable": self.obstacle,
            **self.arms,
            **self.details,
            **self.data.notes,
        }

    def sentence(self, treated: str, control: str) -> str:
        name, samples = self.analysis.endpoint, list(zip(self.data.overall, (treated, control), strict=True))
        if self.endpoint.yes_or_no:
            said = " and ".join(f"{sample.events} of {sample.n} on {arm}" for sample, arm in samples)
            is_first_of_several = self.endpoint.first_of and self.endpoint.type == "time_to_event"
            said += f" had an event for {name}" if is_first_of_several else f" had {name}"
        else:
            said = f"{name} is compared in " + " and ".join(f"{sample.n} on {arm}" for sample, arm in samples)
        if clusters := self.details.get("clusters"):
            said += f", at {' and '.join(map(str, clusters.values()))} sites"
        caveats = ", ".join(f"{sum(by_arm.values())} {_CAVEATS[note]}" for note, by_arm in self.notes.items())
        said = f"{said} ({caveats})." if caveats else f"{said}."
        return f"{said} {self.details['no_estimate']}" if "no_estimate" in self.details else said

    def _summary(self, sample: ArmData) -> dict[str, Any]:
        if self.endpoint.yes_or_no:
            return {"events": sample.events, "n": sample.n}
        if levels := self.endpoint.levels:
            return {"counts": sample.counts([[place] for place in range(len(levels))]), "n": sample.n}
        moments = sample.moments
        mean, sd = float(moments.mean) if sample.n else None, sqrt(moments.variance) if sample.n > 1 else None
        return {"mean": mean, "sd": sd, "n": sample.n}


def _run(analysis: TwoArmAnalysis, protocol: Protocol, data: AnalysisData) -> tuple[Contrast, dict[str, Any]]:
    endpoint, (treated, control) = protocol.endpoints[analysis.endpoint], data.overall
    require_both_groups(treated.n, control.n)
    categories = best_first(analysis, endpoint)
    match analysis.test_for(endpoint):
        case "pooled_z":
            return risk_difference(treated.events, treated.n, control.events, control.n), _rates(data)
        case "fisher":
            return fisher_exact(treated.events, treated.n, control.events, control.n), _rates(data)
        case "cmh":
            tables = [(one.events, one.n, other.events, other.n) for one, other in data.strata]
            return mantel_haenszel(tables), _rates(data)
        case "mann_whitney":
            ranks = mann_whitney(treated.counts(categories), control.counts(categories))
            shown = {"u": ranks.u, "probability_of_better": ranks.probability_of_better, "win_ratio": ranks.win_ratio}
            return ranks.contrast, shown
        case "proportional_odds":
            fit = proportional_odds(treated.counts(categories), control.counts(categories))
            assumption = {"chi_square": fit.assumption_chi_square, "df": fit.assumption_df, "p": fit.assumption_p}
            return fit.contrast, {"assumption": assumption}
        case "van_elteren":
            return van_elteren((one.counts(categories), other.counts(categories)) for one, other in data.strata), {}
        case "means":
            welch = mean_difference(treated.moments, control.moments)
            if protocol.lacks("t_for_means"):
                return welch, {}
            df = degrees_of_freedom(treated.moments, control.moments)
            return replace(welch, z=float(z_of_t(welch.z, df))), {"t": welch.z, "df": df}
        case "clustered":
            return between_clusters(data, protocol, binary=endpoint.yes_or_no)
        case "ancova":
            return ancova(data)
        case "farrington_manning" | "miettinen_nurminen":
            raise AssertionError("these have a profile, and no one contrast")
        case "log_rank" | "cox":
            # Only a rule's own endpoint is waited for, and events alone make every arm look as bad as the other.
            unheard = any(data.notes[UNKNOWN][arm] > it.n for arm, it in zip(ARMS, data.overall, strict=True))
            if unheard and analysis.name != OWN and not protocol.lacks("follow_up_to_cut_off"):
                raise NotTestable(f"most of an arm has no follow-up reported for {analysis.endpoint}")
            return _times_to_event(data, protocol)


def _profile(analysis: TwoArmAnalysis, protocol: Protocol, data: AnalysisData) -> tuple[Profile, dict[str, Any]]:
    """Rates have score tests. Any other test that gives an effect and its error can be held against a margin."""
    endpoint, margin = protocol.endpoints[analysis.endpoint], analysis.noninferiority
    if margin and analysis.test_for(endpoint) in ("farrington_manning", "miettinen_nurminen"):
        require_both_groups(*(arm.n for arm in data.overall))
        tables = [(one.events, one.n, other.events, other.n) for one, other in data.strata]
        return TwoRates.of(tables, ratio=margin.ratio is not None, stratified=bool(analysis.strata)), _rates(data)
    contrast, details = _run(analysis, protocol, data)
    if contrast.effect is None or not contrast.se:
        raise NotTestable("the effect has no finite estimate to hold against the margin, as when an arm has no event")
    details.pop("t", None)  # it is against no difference
    return Wald(contrast.effect, contrast.se, details.get("df", inf)), details


def _times_to_event(data: AnalysisData, protocol: Protocol) -> tuple[Contrast, dict[str, Any]]:
    strata = [(one.exits, other.exits) for one, other in data.strata]
    events = log_rank(strata)
    shown = {"observed": events.observed, "expected": events.expected}
    if protocol.lacks("cox_hazard_ratio"):
        return events.contrast, shown
    if (fit := log_hazard_ratio(strata)) is None:
        return Contrast(events.contrast.z), shown | {"no_estimate": _NO_HAZARD_RATIO}
    return Contrast(events.contrast.z, -fit[0], fit[1]), shown


def _rates(data: AnalysisData) -> dict[str, Any]:
    rates = {
        arm: {"estimate": sample.events / sample.n, "interval": list(clopper_pearson(sample.events, sample.n))}
        for arm, sample in zip(ARMS, data.overall, strict=True)
    }
    return {"rates": rates}


def best_first(analysis: TwoArmAnalysis, endpoint: Endpoint) -> list[list[int]]:
    """The places of an ordinal endpoint's levels, grouped into the categories that are compared."""
    joins_previous = {level for run in analysis.merge for level in run[1:]}
    categories: list[list[int]] = []
    for place, level in enumerate(endpoint.levels or ()):
        if level in joins_previous:
            categories[-1].append(place)
        else:
            categories.append([place])
    return categories if endpoint.better == "lower" else categories[::-1]
