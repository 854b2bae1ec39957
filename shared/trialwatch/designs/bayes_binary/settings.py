"""The keys of `bayes_binary`, and the faults that lie between them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, PlainValidator, TypeAdapter

from trialwatch.designs.bayes_binary.stages import CUTOFFS, FOR_BENEFIT, FOR_FUTILITY, Stage
from trialwatch.protocol.fields import Count, Model, Probability
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.rules.claims import Claim
from trialwatch.rules.look_settings import MultistageSettings, Sizes
from trialwatch.stats.beta import Beta
from trialwatch.stats.beta_binomial import BetaBinomial

_MOST_PARTICIPANTS = 5_000
_MOST_LOOKS = 200

Prior = Annotated[list[Annotated[float, Field(ge=1e-3, le=1e4)]], Field(min_length=2, max_length=2)]

_ONE = TypeAdapter[float](Probability, config=ConfigDict(strict=True))
_BY_LOOK = TypeAdapter(list[Probability | None], config=ConfigDict(strict=True))
Cutoff = Annotated[
    float | list[float | None],
    PlainValidator(
        lambda it: (_BY_LOOK if isinstance(it, list) else _ONE).validate_python(it),
        json_schema_input_type=Probability | list[Probability | None],
    ),
]


class Steps(Model):
    first: Count
    every: Count
    last: Annotated[Count, Field(le=_MOST_PARTICIPANTS)]


def _listed(looks: Any) -> Any:
    if not isinstance(looks, dict):
        return looks
    steps = Steps.model_validate(looks)
    if steps.first > steps.last:
        raise ValueError("should have its `first` look no later than its `last`")
    return [*range(steps.first, steps.last, steps.every), steps.last]


class Bop2(Model):
    """Zhou, Lee and Yuan (2017): a trial goes on while `p_better` is at least lambda * (n / N) ** gamma."""

    scale: Probability = Field(alias="lambda")
    gamma: Annotated[float, Field(ge=0, le=10)]


class BinarySettings(MultistageSettings):
    endpoint_type = "binary"
    test_keys = ("prior", "control_prior", "reference_rate", "margin", "bop2", "efficacy_at", *CUTOFFS)
    frequentist = False
    counts_early_assessments = True

    kind: Literal["bayes_binary"]
    looks: Annotated[
        Sizes, Field(max_length=_MOST_LOOKS), BeforeValidator(_listed, json_schema_input_type=Sizes | Steps)
    ]
    prior: Prior
    control_prior: Prior | None = None
    reference_rate: Probability | None = None
    margin: Annotated[float, Field(gt=-1, lt=1)] = 0
    efficacy: Cutoff | None = None
    efficacy_at: Literal["every_look", "last_look"] = "every_look"
    futility: Cutoff | None = None
    predictive_efficacy: Cutoff | None = None
    predictive_futility: Cutoff | None = None
    bop2: Bop2 | None = None

    @property
    def one_sided_alpha(self) -> float | None:
        cutoff = self.cutoffs_at(len(self.looks) - 1).get("efficacy")
        return None if cutoff is None else 1 - cutoff

    def lower_is_better(self, protocol: Protocol) -> bool:
        return protocol.endpoints[self.endpoint].better == "lower"

    def claims(self, protocol: Protocol) -> Sequence[Claim]:
        (claim,) = super().claims(protocol)
        if self.reference_rate is not None:
            return [replace(claim, scale="rate", null=self.reference_rate)]
        null = -self.margin if self.lower_is_better(protocol) else self.margin
        return [replace(claim, scale="difference", null=null) if null else claim]

    def cutoffs_at(self, look: int) -> dict[str, float]:
        """Those that apply at a planned look, which counts from 0."""
        is_last, found = look == len(self.looks) - 1, {}
        for key in ["efficacy"] if is_last else CUTOFFS:
            written = getattr(self, key)
            found[key] = written[look] if isinstance(written, list) else written
        if self.efficacy_at == "last_look" and not is_last:
            found["efficacy"] = None
        if self.bop2:
            share = self.looks[look] / self.looks[-1]
            found["efficacy" if is_last else "futility"] = round(self.bop2.scale * share**self.bop2.gamma, 10)
        return {key: it for key, it in found.items() if it is not None}

    def stages(self, protocol: Protocol) -> list[Stage]:
        model, (*interim, size) = self._model(protocol), self.looks
        last = Stage(model, size, self.cutoffs_at(len(interim)), None)
        return [*(Stage(model, size, self.cutoffs_at(look), last) for look, size in enumerate(interim)), last]

    def _model(self, protocol: Protocol) -> BetaBinomial:
        """Of the good outcome, which is a "no" if lower is better."""
        way = -1 if self.lower_is_better(protocol) else 1
        prior = Beta(*self.prior[::way])
        if self.reference_rate is not None:
            return BetaBinomial(prior, self.reference_rate if way > 0 else 1 - self.reference_rate)
        written = protocol.allocation.shares(protocol.arms) if protocol.allocation else []
        shares = dict[str | None, int](zip(protocol.arms, written, strict=False))
        treated, control = shares.get(self.treated, 1), shares.get(self.control, 1)
        share = treated / (treated + control) if treated and control else 0.5
        return BetaBinomial(prior, Beta(*(self.control_prior or self.prior)[::way]), self.margin, share)

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        problems = [*super().check(protocol), *self._check_comparison(), *self._check_keys()]
        yield from problems or list(self._check_order()) or self._check_reach(self.stages(protocol))

    def _check_comparison(self) -> Iterator[Problem]:
        if self.control is None and self.reference_rate is None:
            yield Problem(("reference_rate",), "is required with one arm; give the rate to beat, or name a `control`")
        elif self.control is not None and self.reference_rate is not None:
            yield Problem(("reference_rate",), "cannot be given with `control`; keep the one that treatment must beat")
        elif self.control is None:
            if self.margin:
                yield Problem(("margin",), "needs `control`; with one arm, allow for it in `reference_rate`")
            if self.control_prior:
                yield Problem(("control_prior",), "needs `control`; name that arm, or remove this")
        elif self.looks[0] < 2:
            yield Problem(("looks",), "count both arms together, so the first should be at least 2")
        if self.looks[-1] > _MOST_PARTICIPANTS:
            yield Problem(("looks",), f"go over this kind's limit of {_MOST_PARTICIPANTS:,}; plan a smaller last look")

    def _check_keys(self) -> Iterator[Problem]:
        for key in CUTOFFS:
            written, wanted = getattr(self, key), len(self.looks) - (key != "efficacy")
            if written is None:
                continue
            if self.bop2 and key in ("efficacy", "futility"):
                yield Problem((key,), "cannot be given with `bop2`, which sets it at each look; keep one of the two")
            elif not wanted:
                yield Problem((key,), "applies only before the last look, and there is no other; add one to `looks`")
            elif isinstance(written, list) and len(written) != wanted:
                each = "look" if key == "efficacy" else "look before the last"
                yield Problem((key,), f"has {len(written)} cut-offs; give one for each {each}, {wanted} in all")
        if self.efficacy is None and not self.bop2:
            yield Problem(("efficacy",), "is required; give the probability that shows benefit, or use `bop2`")
        elif isinstance(self.efficacy, list) and self.efficacy[-1:] == [None]:
            yield Problem(("efficacy",), "needs a cut-off for the last look; replace the last null")
        elif isinstance(self.efficacy, list) and self.efficacy_at == "last_look":
            yield Problem(("efficacy_at",), "contradicts the list in `efficacy`; write null there for a look with none")

    def _check_order(self) -> Iterator[Problem]:
        by_look = [self.cutoffs_at(look) for look in range(len(self.looks))]
        for low, high in zip(FOR_FUTILITY, FOR_BENEFIT, strict=True):
            if any(it.get(low, 0) >= it.get(high, 2) for it in by_look):
                yield Problem((low,), f"should be below `{high}` at each look; check whether the two are swapped")

    def _check_reach(self, stages: list[Stage]) -> Iterator[Problem]:
        """A cut-off for all looks need not be within reach at the first, but one that is given for a look must be."""
        ends = [(stage, *stage.extremes()) for stage in stages]
        for key in CUTOFFS:
            written, extreme = getattr(self, key), "best" if key in FOR_BENEFIT else "worst"
            applies = [(it, best if key in FOR_BENEFIT else worst) for it, worst, best in ends if key in it.cutoffs]
            barred = [(it, chances) for it, chances in applies if not it.crossed(key, chances)[0]]
            if key == "efficacy" and not isinstance(written, list):
                barred = [(it, chances) for it, chances in barred if not it.last]
            elif written is None or (not isinstance(written, list) and len(barred) < len(applies)):
                continue
            if barred:
                stage, chances = barred[-1]
                yield Problem(
                    ("bop2" if written is None else key,),
                    f"can never be passed: at the look at {stage.size}, even the {extreme} possible data give a "
                    f"probability of {chances[CUTOFFS[key]][0]:.6g}. Ease the cut-off or the prior, or look later",
                )
                return
        yield from self._check_foregone(ends)

    def _check_foregone(self, ends: list[tuple[Stage, Any, Any]]) -> Iterator[Problem]:
        for stage, worst, best in ends:
            for key in stage.cutoffs:
                if stage.crossed(key, worst if key in FOR_BENEFIT else best)[0]:
                    verdict = "benefit" if key in FOR_BENEFIT else "futility"
                    yield Problem(
                        ("bop2" if getattr(self, key) is None else key,),
                        f"gives {verdict} at the look at {stage.size} whatever the data; check it, and the prior",
                    )
                    return
