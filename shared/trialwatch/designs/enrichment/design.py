"""`enrichment`: test everyone and, if that looks futile, go on in the subgroup that looks best."""

from dataclasses import dataclass
from typing import NamedTuple

from trialwatch.designs.enrichment.settings import ALL, EnrichmentSettings
from trialwatch.protocol.fields import Scalar
from trialwatch.rules import ByArm, Judgement, Look, ParticipantView, Table
from trialwatch.rules.judgement import NOT_EVALUABLE
from trialwatch.rules.look_settings import CONTROL, TREATED
from trialwatch.rules.selection import SelectingDesign, Selection
from trialwatch.rules.wording import beside
from trialwatch.stats.enrichment import rank_test

_UNDEFINED = "z is undefined, because an arm has nobody who counts or all outcomes are the same"


class Outcome(NamedTuple):
    population: str
    rank: int  # 0 is the best level


@dataclass(frozen=True, slots=True)
class PopulationTest:
    """One population at one look. The counts go by level, best first."""

    treated: list[int]
    control: list[int]
    theta: float
    z: float | None
    z_futility: float | None

    @property
    def n(self) -> int:
        return sum(self.treated) + sum(self.control)

    def __str__(self) -> str:
        return f"{sum(self.treated)} treated and {sum(self.control)} controls"


class Enrichment(SelectingDesign[EnrichmentSettings, Outcome]):
    observation_type = Outcome

    @property
    def endpoints(self) -> tuple[str, ...]:
        return (self.settings.endpoint,)

    @property
    def levels(self) -> list[Scalar]:
        """The endpoint's levels, best first."""
        endpoint = self.protocol.endpoints[self.settings.endpoint]
        levels = endpoint.levels or []
        return levels if endpoint.better == "lower" else levels[::-1]

    def contributions(self, participant: ParticipantView) -> dict[Outcome, int]:
        if (value := participant.value(self.settings.endpoint)) is None:
            return {}
        populations = [ALL, *filter(participant.belongs_to, self.settings.subgroups)]
        return {Outcome(population, self.levels.index(value)): 1 for population in populations}

    def decide(self, data: ByArm[Outcome], look: Look, selection: Selection | None = None) -> Judgement:
        settings, last, selection = self.settings, look.final, selection or Selection()
        evidence = {name: self._evidence(data, name, last=last) for name in (ALL, *settings.subgroups)}
        favoured = self._favoured(evidence, last=last) if selection.open else None
        population = selection.subgroup or (favoured if favoured and selection.allowed else ALL)
        tested = evidence[population]
        verdict, finding = self._verdict(tested, last=last, in_subgroup=population != ALL)
        reason = f"In {population}, with {tested}, {finding}."
        if population != ALL and selection.open:
            verdict = "enrich" if verdict == "continue" else verdict
            account = self._account_of_selection(evidence[ALL], favoured, selection, last=last)
            reason = f"{account} {reason}"
        elif population == ALL and not favoured and verdict in ("futility", "no_difference"):
            reason += " No subgroup can be selected, because none has a defined z."
        if look.running and tested.z is None:
            verdict, reason = NOT_EVALUABLE, f"This cannot be evaluated: {_UNDEFINED}."
        return Judgement(
            verdict=verdict,
            n=evidence[ALL].n,
            values={
                "z": tested.z,
                "z_futility": tested.z_futility,
                "population": population,
                "favoured": favoured,
                "z_by_population": {name: it.z for name, it in evidence.items()},
            },
            reason=reason,
            inputs={"levels": self.levels}
            | {"counts": {name: {TREATED: it.treated, CONTROL: it.control} for name, it in evidence.items()}},
            thresholds={
                "bound": self._bound(last=last),
                "futility": None if last else settings.futility,
                "theta": None if last else tested.theta,
                "tie_correction": settings.tie_correction,
                "planned_size": settings.looks[-1],
            },
        )

    def favoured(self, judgement: Judgement) -> str | None:
        favoured: str | None = judgement.values["favoured"]
        return favoured

    def is_untestable(self, judgement: Judgement) -> bool:
        return judgement.values["z"] is None

    def gist(self, judgement: Judgement) -> str:
        return f"{super().gist(judgement)} in {judgement.values['population']}"

    def tables(self) -> list[Table]:
        settings = self.settings
        *interim, planned = settings.looks
        rows = [[look, size, settings.efficacy, settings.futility] for look, size in enumerate(interim, 1)]
        outside = [planned * tenths // 10 for tenths in range(7)]
        ties = "corrected" if settings.tie_correction else "not corrected"
        return [
            Table(
                f"Stopping boundaries for the rank test of {settings.endpoint}, {ties} for ties",
                ["analysis", "participants", "benefit: z at least", "futile: z for futility at most"],
                [*rows, [len(settings.looks), planned, settings.final, "-"]],
            ),
            Table(
                "The effect that futility is judged against",
                ["participants outside the test", *map(str, outside)],
                [["theta", *(f"{settings.theta_without(count):.6f}" for count in outside)]],
            ),
            Table(f"If {ALL} is futile, the largest z selects one of: {', '.join(settings.subgroups)}."),
        ]

    def _bound(self, *, last: bool) -> float:
        return self.settings.final if last else self.settings.efficacy

    def _evidence(self, data: ByArm[Outcome], population: str, *, last: bool) -> PopulationTest:
        ranks = range(len(self.levels))
        treated, control = ([data[arm][Outcome(population, rank)] for rank in ranks] for arm in self.arms)
        everyone = sum(data[arm][Outcome(ALL, rank)] for arm in self.arms for rank in ranks)
        theta = self.settings.theta_without(everyone - sum(treated) - sum(control))
        test = rank_test(treated, control, tie_correction=self.settings.tie_correction)
        if test is None:
            return PopulationTest(treated, control, theta, None, None)
        return PopulationTest(treated, control, theta, test.z, None if last else test.against(theta))

    def _favoured(self, evidence: dict[str, PopulationTest], *, last: bool) -> str | None:
        """The subgroup that these data select, if they select any. Of equals, `max` keeps the first."""
        if self._verdict(evidence[ALL], last=last, in_subgroup=False)[0] in ("benefit", "continue"):
            return None
        defined = {name: z for name in self.settings.subgroups if (z := evidence[name].z) is not None}
        return max(defined, key=defined.__getitem__, default=None)

    def _verdict(self, tested: PopulationTest, *, last: bool, in_subgroup: bool) -> tuple[str, str]:
        bound, futility = self._bound(last=last), self.settings.futility
        if tested.z is None:
            return "no_difference" if last else "continue" if in_subgroup else "futility", _UNDEFINED
        z = f"z = {beside(tested.z, bound)}"
        if tested.z >= bound:
            return "benefit", f"{z} reaches the bound of {bound:g} for benefit"
        short = f"{z} does not reach the bound of {bound:g}"
        if tested.z_futility is None:
            return "no_difference", short
        z_futility = f"z_futility = {beside(tested.z_futility, futility)}"
        if tested.z_futility <= futility:
            return "futility", f"{short}, and {z_futility} has fallen to the bound of {futility:g}"
        return "continue", f"{short}, and {z_futility} is above {futility:g}"

    def _account_of_selection(
        self, everyone: PopulationTest, favoured: str | None, selection: Selection, *, last: bool
    ) -> str:
        if selection.subgroup not in (None, favoured):
            return f"{selection.subgroup} stays selected, although these data would select {favoured or 'no subgroup'}."
        finding = self._verdict(everyone, last=last, in_subgroup=False)[1]
        account = f"In {ALL}, {finding}. Of the subgroups, {favoured} has the largest z."
        if selection.overtaken:
            return f"{account} This selects nothing now, because later looks have been taken."
        return account
