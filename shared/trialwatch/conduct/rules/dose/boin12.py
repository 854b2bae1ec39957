"""`boin12`: find the dose with the best balance of toxicity and efficacy, cohort by cohort."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import cached_property
from math import fsum
from typing import Annotated, Any, Literal

from pydantic import Field

from trialwatch.conduct.rules.base import Judgement, Table, beside, percent
from trialwatch.conduct.rules.dose.cohorts import DoseRule, DoseSettings, Patient
from trialwatch.protocol.fields import Count, Model, Name, Probability
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.stats.beta import UNIFORM
from trialwatch.stats.boin import interval_for
from trialwatch.stats.boin12 import Choice, Design, Evidence, Selection, Utilities

Utility = Annotated[float, Field(ge=0, le=100)]

_LARGEST_TABLE = 30


class UtilitySettings(Model):
    efficacy_only: Utility
    both: Utility
    neither: Utility
    toxicity_only: Utility


class Boin12Settings(DoseSettings):
    kind: Literal["boin12"]
    efficacy: Name
    toxicity_limit: Probability
    efficacy_limit: Probability
    toxicity_cutoff: Probability
    efficacy_cutoff: Probability
    utilities: UtilitySettings
    n_star: Count
    explore_at: Count | None
    pending: Literal["wait"] = "wait"

    @property
    def awaited_efficacy(self) -> str:
        return self.efficacy

    @cached_property
    def design(self) -> Design:
        limits = self.toxicity_limit, self.efficacy_limit, self.toxicity_cutoff, self.efficacy_cutoff
        return Design(*limits, Utilities(**self.utilities.model_dump()), self.n_star, self.explore_at)

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        yield from protocol.check_endpoint_use("efficacy", self.efficacy, "binary")
        if self.efficacy == self.toxicity:
            yield Problem(("efficacy",), "should be another endpoint than `toxicity`")
        if not 0.001 <= self.toxicity_limit <= 0.7:
            yield Problem(("toxicity_limit",), "should be from 0.001 to 0.7, for both boundaries to exist")
        worth = self.utilities
        if not all(worth.toxicity_only <= middle <= worth.efficacy_only for middle in (worth.both, worth.neither)):
            yield Problem(("utilities",), "`efficacy_only` should be worth the most, and `toxicity_only` the least")
        elif worth.efficacy_only == worth.toxicity_only:
            yield Problem(("utilities",), "are all equal, so no dose could be preferred; spread them from 0 to 100")


class Boin12(DoseRule[Boin12Settings]):
    settings_type = Boin12Settings

    def too_toxic(self, toxicities: int, n: int) -> bool:
        return self.settings.design.too_toxic(toxicities, n)

    def toxicity_sentence(self, toxicities: int, n: int) -> str:
        limit, cutoff = self.settings.toxicity_limit, self.settings.toxicity_cutoff
        chance = beside(UNIFORM.after(toxicities, n).above(limit), cutoff)
        return f"{toxicities} of {n} give Pr(rate > {percent(limit)}) = {chance}, against a cut-off of {cutoff:g}"

    def judge(self, patients: Sequence[Patient], *, final: bool) -> Judgement:
        design, doses = self.settings.design, self._evidence(patients)
        current = next((patient.dose for patient in reversed(patients) if patient.dose), self.settings.start_dose)
        choice = design.next_dose(doses, current)
        values: dict[str, Any] = {
            "next_dose": choice.dose,
            "admissible": design.admissible(doses),
            "desirability": [design.desirability(dose) for dose in doses],
            "current_dose": current,
            "case": choice.case,
            "tied": choice.tied,
        }
        reason = self._observed(current, doses[current - 1])
        if choice.dose is None:
            verdict, reason = "stop", f"{reason} {self._why_stop(values['admissible'])}"
            if final:
                values |= {"mtd": None, "obd": None, "selection_overruled": asdict(design.select(doses))}
        elif final:
            selection = design.select(doses)
            verdict, reason = "complete", f"{reason} {_selected(selection, doses)}"
            values |= {"next_dose": None, **asdict(selection)}
        else:
            verdict = "stay" if choice.dose == current else "escalate" if choice.dose > current else "deescalate"
            reason += f" {self._why(choice, current, values['desirability'])}"
        return Judgement(
            verdict=verdict,
            n=sum(patient.evaluable for patient in patients),
            values=values,
            reason=reason,
            inputs={"doses": [asdict(dose) for dose in doses]},
            thresholds=asdict(design) | asdict(interval_for(design.toxicity_limit)) | {"benchmark": design.benchmark},
        )

    def tables(self) -> list[Table]:
        settings, design = self.settings, self.settings.design
        largest = min(settings.max_per_dose or settings.max_participants, max(_LARGEST_TABLE, settings.cohort_size))
        sizes, interval = (
            range(settings.cohort_size, largest + 1, settings.cohort_size),
            interval_for(design.toxicity_limit),
        )
        toxic = (min((x for x in range(n + 1) if design.too_toxic(x, n)), default="never") for n in sizes)
        futile = (max((x for x in range(n + 1) if design.futile(x, n)), default="never") for n in sizes)
        rows: list[list[object]] = [
            ["may escalate: toxicities at most", *(int(n * interval.escalate) for n in sizes)],
            ["de-escalate: toxicities at least", *(int(n * interval.deescalate) + 1 for n in sizes)],
            ["eliminate: toxicities at least", *toxic],
            ["eliminate: responses at most", *futile],
        ]
        boundaries = f"Toxicity boundaries {interval.escalate:.6f} and {interval.deescalate:.6f}"
        title = f"{boundaries}; benchmark utility {design.benchmark:.4g}"
        return [Table(title, ["evaluable at the dose", *map(str, sizes)], rows), *self._score_tables(sizes)]

    def _score_tables(self, sizes: range) -> list[Table]:
        if not self.settings.design.utilities.additive:
            return [Table("No score table: with these utilities, desirability depends on joint outcomes.")]
        if not sizes or sizes[-1] > _LARGEST_TABLE:
            return [Table(f"No score table: it is printed for cohorts that fit the cap, and up to {_LARGEST_TABLE}.")]
        scores = self.settings.design.rank_scores(range(sizes[-1] + 1))
        legend = f"Desirability scores, ranked over every n from 0 to {sizes[-1]}. E: eliminated."
        return [
            Table(f"{legend} An untried dose scores {scores[0, 0, 0]}."),
            *(
                Table(
                    f"n = {n}",
                    ["toxicities \\ responses", *map(str, range(n + 1))],
                    [[x, *(scores[n, x, y] or "E" for y in range(n + 1))] for x in range(n + 1)],
                )
                for n in sizes
            ),
        ]

    def _evidence(self, patients: Sequence[Patient]) -> list[Evidence]:
        doses = []
        for level in range(1, len(self.trial.protocol.doses) + 1):
            evaluable = [patient for patient in patients if patient.dose == level and patient.evaluable]
            assessed = [(bool(patient.toxicity), bool(patient.efficacy)) for patient in evaluable if patient.assessed]
            doses.append(
                Evidence(
                    n=len(assessed),
                    quasi_events=fsum(self.settings.design.utilities.expected(*outcomes) for outcomes in assessed),
                    toxicities=sum(bool(patient.toxicity) for patient in evaluable),
                    toxicity_n=len(evaluable),
                    responses=sum(responded for _, responded in assessed),
                    efficacy_n=len(assessed),
                )
            )
        return doses

    def _observed(self, current: int, here: Evidence) -> str:
        if not here.tried:
            return f"Nobody at dose {current} can be evaluated yet."
        return (
            f"At dose {current}, {here.toxicities} of {here.toxicity_n:.4g} had {self.settings.toxicity} "
            f"and {here.responses} of {here.efficacy_n:.4g} had {self.settings.efficacy}."
        )

    def _why(self, choice: Choice, current: int, desirability: list[float]) -> str:
        assert choice.dose is not None
        interval, give = interval_for(self.settings.toxicity_limit), f"Give dose {choice.dose}"
        if choice.case == "no_data":
            return f"{give}."
        if choice.case == "C":
            stuck = ", but no dose just below is admissible" if choice.dose == current else ""
            return f"{give}: toxicity is at or above {percent(interval.deescalate)}{stuck}."
        if choice.case == "explore":
            return f"{give}: it is untried, and dose {current} has had {self.settings.explore_at} or more."
        if len(choice.candidates) == 1:
            return f"{give}, the only candidate that is admissible."
        scores = ", ".join(f"dose {level} {desirability[level - 1]:.3f}" for level in choice.candidates)
        return f"{give}, the most desirable{' (a tie goes to the higher)' if choice.tied else ''}: {scores}."

    def _why_stop(self, admissible: list[int]) -> str:
        distant = f" Still admissible, for the committee: dose {', '.join(map(str, admissible))}." if admissible else ""
        return f"Stop with no dose: every candidate is eliminated for toxicity or futility.{distant}"


def _selected(selection: Selection, doses: Sequence[Evidence]) -> str:
    if selection.mtd is None:
        return "Dose finding is complete, and no dose that was tried is tolerated."
    tolerated = f"Dose finding is complete. The maximum tolerated dose is {selection.mtd}"
    if selection.obd is None:
        return f"{tolerated}, and no dose at or below it is admissible."
    utility = 100 * doses[selection.obd - 1].utility.mean
    return f"{tolerated}, and the optimal biological dose is {selection.obd} (mean utility {utility:.0f})."
