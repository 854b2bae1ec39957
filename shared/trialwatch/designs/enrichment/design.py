"""`enrichment`: test everyone and, if that looks futile, go on in the subgroup that looks best."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from trialwatch.conduct.drivers.base import Ruling
from trialwatch.conduct.drivers.multistage import MultistageMemory, MultistageRule
from trialwatch.conduct.enrolment import Refused
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Tally
from trialwatch.designs.enrichment.settings import ALL, EnrichmentSettings
from trialwatch.protocol.actions import Action
from trialwatch.protocol.events import Baseline
from trialwatch.protocol.fields import Scalar
from trialwatch.rules.judgement import NOT_EVALUABLE, Judgement, Table
from trialwatch.rules.looks import CONTROL, TREATED
from trialwatch.rules.wording import beside
from trialwatch.stats.enrichment import rank_test

Restriction = Literal["proposed", "confirmed", "declined"]

# Blinded sites read these, so they name no rule, result or subgroup.
_BARRED: dict[Restriction | None, str] = {
    "proposed": "Enrolment is paused for participants with this baseline.",
    "confirmed": "Enrolment is closed to participants with this baseline.",
}
_UNDEFINED = "z is undefined, because an arm has nobody who counts or all outcomes are the same"


@dataclass(slots=True)
class Selection:
    subgroup: str
    look: int
    restriction: Restriction = "proposed"
    borne_out: bool = True  # whether that look's data, as corrected, would still select it


@dataclass(slots=True, kw_only=True)
class EnrichmentMemory(MultistageMemory):
    selection: Selection | None = None


@dataclass(frozen=True, slots=True)
class Evidence:
    """One population at one look. The counts go by level, best first."""

    treated: list[int]
    control: list[int]
    theta: float
    z: float | None
    z_futility: float | None

    def __str__(self) -> str:
        return f"{sum(self.treated)} treated and {sum(self.control)} controls"


class Enrichment(MultistageRule[EnrichmentSettings, EnrichmentMemory]):
    settings_type = EnrichmentSettings
    memory_type = EnrichmentMemory
    alarming = frozenset({"benefit", "enrich", "futility"})
    verbs = frozenset({"confirm", "decline"})

    @property
    def levels(self) -> list[Scalar]:
        """The endpoint's levels, best first."""
        levels = self.trial.protocol.endpoints[self.settings.endpoint].levels or []
        return levels if self.lower_is_better else levels[::-1]

    def counted_cells(self, group: str, value: Scalar, record: ParticipantRecord) -> tuple[str, ...]:
        rank = self.levels.index(value)
        populations = [ALL, *filter(record.belongs_to, self.settings.subgroups)]
        return group, *(_cell(population, group, rank) for population in populations)

    def judge(self, tally: Tally, look: int) -> Judgement:
        return self._judge(tally, look, self._selection_by(look), may_select=look not in self.memory.signed)

    def tested_again(self, judgement: Judgement, tally: Tally, look: int) -> Judgement:
        return self._judge(tally, look, self._selection_by(look - 1), may_select=True)

    def gist(self, judgement: Judgement) -> str:
        return f"{super().gist(judgement)} in {judgement.values['population']}"

    def _selection_by(self, look: int) -> Selection | None:
        selection = self.memory.selection
        return selection if selection and selection.look <= look else None

    def _judge(self, tally: Tally, look: int, selection: Selection | None, *, may_select: bool) -> Judgement:
        settings, last = self.settings, self.is_last(look)
        evidence = {name: self._evidence(tally, name, last=last) for name in (ALL, *settings.subgroups)}
        selecting = selection is None or selection.look == look
        favoured = self._favoured(evidence, last=last) if selecting else None
        population = selection.subgroup if selection else favoured if favoured and may_select else ALL
        tested = evidence[population]
        verdict, finding = self._verdict(tested, last=last, in_subgroup=population != ALL)
        reason = f"In {population}, with {tested}, {finding}."
        if population != ALL and selecting:
            verdict = "enrich" if verdict == "continue" else verdict
            reason = f"{self._account_of_selection(evidence[ALL], population, favoured, look)} {reason}"
        elif population == ALL and not favoured and verdict in ("futility", "no_difference"):
            reason += " No subgroup can be selected, because none has a defined z."
        return Judgement(
            verdict=verdict,
            n=self.size(tally),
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

    def view(self) -> Judgement:
        view, selection = super().view(), self.memory.selection
        if view.values["z"] is None:
            view = replace(view, verdict=NOT_EVALUABLE, reason=f"This cannot be evaluated: {_UNDEFINED}.")
        return replace(view, values=view.values | {"restriction": selection and selection.restriction})

    def ruling(
        self, judgement: Judgement, look: int | None, *, fired: bool, may_hold: bool = True, replaces: str | None = None
    ) -> Ruling:
        """A subgroup becomes a fact when the latest look that names it goes on the record."""
        selection, favoured = self.memory.selection, judgement.values["favoured"]
        if selection is None and favoured and look and self.is_latest(look):
            self.memory.selection, fired = Selection(favoured, look), True
        elif selection and look == selection.look and selection.borne_out != (favoured == selection.subgroup):
            selection.borne_out = not selection.borne_out
            fired, may_hold = True, may_hold and fired
        elif judgement.values["z"] is None and not fired:
            fired, may_hold = True, False
        return super().ruling(judgement, look, fired=fired, may_hold=may_hold, replaces=replaces)

    def holds_on(self, verdict: str) -> bool:
        return verdict != "enrich" and super().holds_on(verdict)

    def bars(self, baseline: Baseline) -> str | None:
        selection = self.memory.selection
        if selection is None or self.trial.protocol.includes(selection.subgroup, baseline):
            return None
        return _BARRED.get(selection.restriction)

    @property
    def barring(self) -> object:
        return self.memory.selection

    def check_action(self, action: Action) -> None:
        selection = self.memory.selection
        if selection is None or selection.restriction == "confirmed":
            raise Refused("Nothing awaits the DSMB's answer under this rule.")
        if action.action == "decline" and selection.restriction == "declined":
            raise Refused("The DSMB has already declined.")

    def act(self, action: Action) -> Iterator[Ruling]:
        # Checked when it was taken. There can be no selection now only if a rebuild has not reproduced it.
        if selection := self.memory.selection:
            selection.restriction = "confirmed" if action.action == "confirm" else "declined"
        return iter(())

    def tables(self) -> list[Table]:
        settings = self.settings
        *interim, planned = settings.looks
        rows = [[look, size, settings.efficacy, settings.futility] for look, size in enumerate(interim, 1)]
        outside = [planned * tenths // 10 for tenths in range(7)]
        ties = "corrected" if settings.tie_correction else "not corrected"
        return [
            Table(
                f"Bounds for the rank test of {settings.endpoint}, {ties} for ties",
                ["look", "participants", "benefit: z at least", "futile: z_futility at most"],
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

    def _evidence(self, tally: Tally, population: str, *, last: bool) -> Evidence:
        ranks = range(len(self.levels))
        treated, control = ([tally.get(_cell(population, arm, rank), 0) for rank in ranks] for arm in self.sized_by)
        theta = self.settings.theta_without(self.size(tally) - sum(treated) - sum(control))
        test = rank_test(treated, control, tie_correction=self.settings.tie_correction)
        if test is None:
            return Evidence(treated, control, theta, None, None)
        return Evidence(treated, control, theta, test.z, None if last else test.against(theta))

    def _favoured(self, evidence: dict[str, Evidence], *, last: bool) -> str | None:
        """The subgroup that these data select, if they select any. Of equals, `max` keeps the first."""
        if self._verdict(evidence[ALL], last=last, in_subgroup=False)[0] in ("benefit", "continue"):
            return None
        defined = {name: z for name in self.settings.subgroups if (z := evidence[name].z) is not None}
        return max(defined, key=defined.__getitem__, default=None)

    def _verdict(self, tested: Evidence, *, last: bool, in_subgroup: bool) -> tuple[str, str]:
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

    def _account_of_selection(self, everyone: Evidence, subgroup: str, favoured: str | None, look: int) -> str:
        if favoured != subgroup:
            return f"{subgroup} stays selected, although these data would select {favoured or 'no subgroup'}."
        finding = self._verdict(everyone, last=self.is_last(look), in_subgroup=False)[1]
        account = f"In {ALL}, {finding}. Of the subgroups, {subgroup} has the largest z."
        selection = self.memory.selection
        if not self.is_latest(look) and not (selection and selection.look == look):
            return f"{account} This selects nothing now, because later looks have been taken."
        return account


def _cell(population: str, group: str, rank: int) -> str:
    return f"{population}: {group} at rank {rank}"
