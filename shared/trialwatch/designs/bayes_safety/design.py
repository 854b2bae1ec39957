"""`bayes_safety`: harm when a rate is probably above a limit and, in two steps, probably above the control's."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from trialwatch.designs.bayes_normal.settings import NormalSettings
from trialwatch.designs.bayes_safety.settings import SafetySettings
from trialwatch.protocol.model import RuleSettings
from trialwatch.rules import ByArm, Judgement, Look, Table
from trialwatch.rules.harms import HarmDesign
from trialwatch.rules.look_settings import CONTROL, TREATED, Every
from trialwatch.rules.tables import NO_END, OPEN_ENDED, table_by_size
from trialwatch.rules.wording import beside, percent
from trialwatch.stats.beta import Beta, excess_is_likelier_than, fewest_events_to_exceed, probability_of_excess
from trialwatch.stats.boin import Rate


class BayesSafety(HarmDesign[SafetySettings]):
    @cached_property
    def prior(self) -> Beta:
        return Beta(*self.settings.prior)

    @property
    def acts_at_final_analysis(self) -> bool:
        return self.settings.last_look == "act"

    def decide(self, data: ByArm[bool], look: Look) -> Judgement:
        judgement = super().decide(data, look)
        if judgement.verdict == "harm" and look.final and not (look.running or self.acts_at_final_analysis):
            return replace(judgement, reason=f"{judgement.reason} At the last look, this is only reported.")
        return judgement

    def compare(self, treated: Rate, control: Rate) -> Judgement:
        settings = self.settings
        p_limit = self._posterior(treated).above(settings.limit)
        steps = {f"Pr(rate > {percent(settings.limit)})": p_limit}
        inputs, p_excess = {TREATED: treated.as_json()}, None
        reason = f"{treated} on {settings.treated or 'treatment'}"
        reason += (
            f" in {settings.population} had {settings.endpoint}" if settings.population else f" had {settings.endpoint}"
        )
        if settings.margin is not None:
            p_excess = probability_of_excess(self._posterior(treated), self._posterior(control), settings.margin)
            steps[f"Pr(excess > {percent(settings.margin)})"] = p_excess
            inputs[CONTROL] = control.as_json()
            reason += f", against {control} on {settings.control}"
        said = (
            f"{step} = {beside(p, settings.cutoff)}, {'' if p > settings.cutoff else 'not '}above {settings.cutoff:g}"
            for step, p in steps.items()
        )
        return Judgement(
            verdict="harm" if min(steps.values()) > settings.cutoff else "continue",
            n=treated.n,
            values={"p_limit": p_limit, "p_excess": p_excess},
            reason=f"{reason}. {'; '.join(said)}.",
            inputs=inputs,
            thresholds=settings.model_dump(include={"prior", "limit", "margin", "cutoff"}),
        )

    def fires(self, treated: Rate, control: Rate) -> bool:
        margin, cutoff = self.settings.margin, self.settings.cutoff
        return self.may_fire(treated) and (
            margin is None
            or excess_is_likelier_than(self._posterior(treated), self._posterior(control), margin, cutoff)
        )

    def may_fire(self, treated: Rate) -> bool:
        return self._posterior(treated).above(self.settings.limit) > self.settings.cutoff

    def mirrors(self, leader: RuleSettings) -> bool:
        return isinstance(leader, NormalSettings) and self.settings.mirrors(leader)

    def tables(self) -> list[Table]:
        settings, most = self.settings, self.protocol.max_participants
        sizes = self._sizes_tabulated(most or OPEN_ENDED)
        fewest = [fewest_events_to_exceed(self.prior, size, settings.limit, settings.cutoff) for size in sizes]
        title = f"Fewest with {settings.endpoint} for Pr(rate > {percent(settings.limit)}) to pass {settings.cutoff:g}"
        note = "" if most or isinstance(settings.looks, list) else NO_END
        tables = [
            table_by_size(title, "treated", sizes, {"events": ["never" if x is None else x for x in fewest]}, note)
        ]
        if settings.margin is not None:
            second = f"Pr(rate > {settings.control}'s + {percent(settings.margin)}) must pass {settings.cutoff:g} too."
            tables.append(Table(second))
        return tables

    def _sizes_tabulated(self, most: int) -> Sequence[int]:
        """A rule that looks with another can do so with any number treated."""
        looks = self.settings.looks
        if isinstance(looks, Every):
            return range(looks.first, max(looks.first, most) + 1, looks.every)
        if isinstance(looks, list):
            return [size for size in looks if size <= (self.protocol.max_participants or size)] or looks[:1]
        return range(1, most + 1)

    def _posterior(self, rate: Rate) -> Beta:
        return self.prior.after(rate.events, rate.n)
