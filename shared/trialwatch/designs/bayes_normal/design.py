"""`bayes_normal`: the posterior probability that treatment improves a number, allowing for sites and an event."""

from collections import Counter
from typing import NamedTuple

from trialwatch.designs.bayes_normal.settings import NormalSettings
from trialwatch.rules import ByArm, Judgement, Look, ParticipantView, Table
from trialwatch.rules.adjusted import AdjustedDesign, AdverseOutcome
from trialwatch.rules.look_settings import CONTROL, TREATED
from trialwatch.rules.wording import beside
from trialwatch.stats.normal_model import Observation, probability_first_is_lower


class Outcome(NamedTuple):
    site: str | None
    y: float
    event: bool = False


class BayesNormal(AdjustedDesign[NormalSettings, Outcome]):
    observation_type = Outcome

    @property
    def endpoints(self) -> tuple[str, ...]:
        return (self.settings.endpoint,)

    @property
    def adjusts_for(self) -> AdverseOutcome | None:
        settings = self.settings
        return AdverseOutcome(settings.adjust_for, settings.serious_adverse_events) if settings.adjust_for else None

    def observe(self, participant: ParticipantView) -> Outcome | None:
        value = participant.value(self.settings.endpoint)
        return None if value is None else Outcome(participant.site, float(value))

    def with_event(self, observation: Outcome) -> Outcome:
        return observation._replace(event=True)

    def decide(self, data: ByArm[Outcome], look: Look) -> Judgement:
        settings = self.settings
        observations = [
            Observation(it.y, arm == settings.treated, it.site, it.event)
            for arm in (settings.control, settings.treated)
            for it in data[arm].elements()
        ]
        p_lower = probability_first_is_lower(observations, settings.prior.for_model())
        p_better = p_lower if self.protocol.endpoints[settings.endpoint].better == "lower" else 1 - p_lower
        treated, control = data[settings.treated].total(), data[settings.control].total()
        verdict, finding = self._verdict(p_better, comparable=bool(treated and control), last=look.final)
        counts = f"With {treated} on {settings.treated} and {control} on {settings.control}"
        return Judgement(
            verdict=verdict,
            n=treated + control,
            values={"p_better": p_better},
            reason=f"{counts}, Pr({settings.endpoint} is better on {settings.treated}) = {finding}.",
            inputs={
                TREATED: _summary([it for it in observations if it.in_first]),
                CONTROL: _summary([it for it in observations if not it.in_first]),
                "sites": len({it.cluster for it in observations}),
            },
            thresholds=settings.model_dump(include={"prior", "efficacy", "futility"}, exclude_none=True),
        )

    def tables(self) -> list[Table]:
        settings, prior = self.settings, self.settings.prior
        names = self.protocol.names.in_sentence
        *interim, planned = settings.looks
        looks = [[look, size, settings.efficacy, settings.futility or "-"] for look, size in enumerate(interim, 1)]
        effects: list[list[object]] = [
            [f"mean on {names.arm(settings.treated)}", prior.treated_mean, prior.treated_sd],
            [f"mean on {names.arm(settings.control)}", prior.control_mean, prior.control_sd],
            ["each site", prior.site_mean, prior.site_sd],
        ]
        if settings.adjust_for:
            effects.append([names.endpoint(settings.adjust_for), prior.sae_mean, prior.sae_sd])
        before = self.decide({arm: Counter() for arm in self.arms}, Look(number=1, size=0))
        return [
            Table(
                f"Cut-offs for Pr({settings.endpoint} is better on {settings.treated})",
                ["analysis", "participants", "benefit above", "futility below"],
                [*looks, [len(settings.looks), planned, settings.efficacy, "-"]],
            ),
            Table("Normal priors", ["effect", "mean", "sd"], effects),
            Table(f"The variance is inverse gamma, shape {prior.variance_shape:g} and rate {prior.variance_rate:g}."),
            Table(f"Before any data, the probability is {before.values['p_better']:.3f}."),
        ]

    def _verdict(self, p_better: float, *, comparable: bool, last: bool) -> tuple[str, str]:
        efficacy, futility = self.settings.efficacy, None if last else self.settings.futility
        undecided = "no_difference" if last else "continue"
        if not comparable:
            return undecided, f"{p_better:.3f}. No cut-off applies, because an arm has nobody who counts"
        if p_better > efficacy:
            return "benefit", f"{beside(p_better, efficacy)}, above {efficacy:g}"
        if futility is None:
            return undecided, f"{beside(p_better, efficacy)}, not above {efficacy:g}"
        if p_better < futility:
            return "futility", f"{beside(p_better, futility)}, below {futility:g}"
        nearer = min(futility, efficacy, key=lambda cutoff: abs(cutoff - p_better))
        return undecided, f"{beside(p_better, nearer)}, neither below {futility:g} nor above {efficacy:g}"


def _summary(arm: list[Observation]) -> dict[str, float | None]:
    mean = sum(it.y for it in arm) / len(arm) if arm else None
    return {"n": len(arm), "mean": mean, "events": sum(it.flagged for it in arm)}
