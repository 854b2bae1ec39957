"""What a test or a model found, in one sample or over several imputations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import exp, inf
from typing import Any

from trialwatch.analysis.comparative.sample import Sample
from trialwatch.reports.document import Block
from trialwatch.stats.contrast import Contrast, NotTestable, require_both_groups
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.pooling import Estimate, rubin

_LARGEST_LOG_RATIO = 700  # past this, a limit is no float


@dataclass(frozen=True, slots=True)
class Effect:
    measure: str
    estimate: Estimate  # a ratio's is of its logarithm
    benefit: int  # 1 if a higher value favours the treated, and -1 if a lower one does
    limits: tuple[float, float] | None = None  # where there are better ones than the standard error gives

    @property
    def is_ratio(self) -> bool:
        return self.measure.endswith("ratio")

    def shown(self, confidence: float) -> tuple[float, float, float]:
        """The estimate and its limits."""
        figures = (self.estimate.value, *(self.limits or self.estimate.interval(confidence)))
        value, lower, upper = (exp(min(it, _LARGEST_LOG_RATIO)) if self.is_ratio else it for it in figures)
        return value, lower, upper

    def as_json(self, confidence: float) -> dict[str, Any]:
        value, *interval = self.shown(confidence)
        return {"measure": self.measure, "estimate": value, "interval": interval, "confidence": confidence} | {
            "se": self.estimate.se,
            "missing_information": self.estimate.missing_information,
        }


@dataclass(frozen=True, slots=True)
class Finding:
    method: str
    p: float
    statistic: float | None = None  # z or t; positive favours the treated
    df: float = inf
    effect: Effect | None = None
    details: Mapping[str, Any] = field(default_factory=dict)  # for programs
    remarks: Sequence[str] = ()  # the same, for people
    covariates: Mapping[str, Effect] = field(default_factory=dict)  # a model's other terms
    fallback: "Finding | None" = None  # it takes this one's place as the result
    warnings: Sequence[str] = ()
    blocks: Sequence[Block] = ()  # its own tables

    @classmethod
    def of(cls, method: str, test: Estimate, benefit: int, effect: Effect | None) -> "Finding":
        return cls(method, test.p, benefit * test.statistic + 0.0, test.df, effect)  # the sum turns -0.0 into 0.0

    def as_json(self, confidence: float) -> dict[str, Any]:
        if self.fallback:
            return self.fallback.as_json(confidence) | {"in_place_of": self._own_json(confidence)}
        return self._own_json(confidence)

    def _own_json(self, confidence: float) -> dict[str, Any]:
        effect = self.effect.as_json(confidence) if self.effect else None
        test = {"statistic": self.statistic, "df": None if self.df == inf else self.df, "p": self.p}
        terms = {name: it.as_json(confidence) | {"p": it.estimate.p} for name, it in self.covariates.items()}
        return {"method": self.method, "effect": effect, **test, "covariates": terms, **self.details}


# It is given the settings of its own kind, and the samples: one, or one for each imputation.
Estimator = Callable[[Any, Sequence[Sample]], Finding]


def attempt(estimator: Estimator, settings: Any, samples: Sequence[Sample]) -> Finding | str:
    """The finding, or the sentence that says why there is none."""
    try:
        require_both_groups(int(samples[0].treated.sum()), int((~samples[0].treated).sum()))
        return estimator(settings, samples)
    except NotTestable as obstacle:
        return f"This cannot be evaluated, because {obstacle}."
    except NotEstimable as obstacle:
        return str(obstacle)


def pooled(estimates: Sequence[tuple[float, float]], complete_df: float, *, by_t: bool = False) -> Estimate:
    """From each sample's estimate and its standard error. A single one is normal, unless it goes `by_t`."""
    values, errors = zip(*estimates, strict=True)
    if len(values) > 1:
        return rubin(values, errors, complete_df)
    return Estimate(float(values[0]), float(errors[0]), complete_df if by_t else inf)


def from_wald(method: str, measure: str, benefit: int, estimate: Estimate) -> Finding:
    return Finding.of(method, estimate, benefit, Effect(measure, estimate, benefit))


def from_scores(method: str, measure: str, benefit: int, contrasts: Sequence[Contrast], df: float) -> Finding:
    """For a test whose z is not its effect over its error. Each z is pooled as an estimate of unit variance."""
    effects = [(it.effect, it.se) for it in contrasts if it.effect is not None and it.se]
    effect = Effect(measure, pooled(effects, df), benefit) if len(effects) == len(contrasts) else None
    return Finding.of(method, pooled([(it.z, 1) for it in contrasts], inf), benefit, effect)
