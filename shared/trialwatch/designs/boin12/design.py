"""`boin12`: find the dose with the best balance of toxicity and efficacy, cohort by cohort."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from math import fsum
from typing import Any

from trialwatch.conduct.drivers.doses.late_outcomes import ImputingRule
from trialwatch.conduct.drivers.doses.memory import Cut
from trialwatch.conduct.drivers.doses.wording import advises, move_between, toxicity_sentence, with_caveats
from trialwatch.designs.boin12.settings import Boin12Settings
from trialwatch.rules.doses import LARGEST_TABLE
from trialwatch.rules.judgement import Judgement, Table
from trialwatch.rules.wording import percent
from trialwatch.stats.boin import interval_for
from trialwatch.stats.boin12 import Choice, Evidence, Selection
from trialwatch.stats.boin_pending import impute


class Boin12(ImputingRule[Boin12Settings]):
    settings_type = Boin12Settings

    @property
    def imputes(self) -> bool:
        return self.settings.pending == "impute"

    def too_toxic(self, toxicities: int, n: int) -> bool:
        return self.settings.design.too_toxic(toxicities, n)

    def toxicity_sentence(self, toxicities: int, n: int) -> str:
        return toxicity_sentence(toxicities, n, self.settings.toxicity_limit, self.settings.toxicity_cutoff)

    def view(self) -> Judgement:
        view, suspension = super().view(), self.suspension
        if not self.imputes:
            return view
        reason = f"{suspension} {view.reason}" if suspension else view.reason
        return replace(view, values=view.values | {"suspended": suspension is not None}, reason=reason)

    def judge(self, cut: Cut) -> Judgement:
        design, doses = self.settings.design, [self._evidence(cut, level) for level in cut.levels]
        current, safe = cut.current, design.highest_safe(doses)
        choice = design.next_dose(doses, current)
        values: dict[str, Any] = {
            "next_dose": choice.dose,
            "admissible": design.admissible(doses),
            "too_toxic_from": safe + 1 if safe < len(doses) else None,
            "desirability": [design.desirability(dose) for dose in doses],
            "current_dose": current,
            "case": choice.case,
            "tied": choice.tied,
        }
        reason = self._observed(current, doses[current - 1])
        if self.imputes and (pending := sum(patient.pending for patient in cut.patients)):
            reason += f" Outcomes are pending for {pending}, who count by their follow-up."
        if choice.dose is None:
            verdict, reason = "stop", f"{reason} {self._why_stop(values['admissible'])}"
            if cut.final:
                values |= {"mtd": None, "obd": None, "selection_overruled": asdict(design.select(doses[: cut.reached]))}
        elif cut.final:
            selection = design.select(doses[: cut.reached])
            verdict, reason = "complete", f"{reason} {_selected(selection, doses)}"
            values |= {"next_dose": None, **asdict(selection)}
        elif choice.dose > current and (lacking := self.not_cleared(cut)):
            verdict, reason = "stay", f"{reason} {lacking[0]}"
            admissible = sorted({*values["admissible"], current})  # too few to clear it are too few to call it futile
            values |= {"next_dose": current, "admissible": admissible, "case": "short_cohort", "tied": False}
            values |= lacking[1]
        else:
            verdict = move_between(current, choice.dose)
            reason += f" {self._why(choice, current, values['desirability'])}"
        judgement = Judgement(
            verdict=verdict,
            n=sum(it.takes_a_place if self.imputes and not cut.final else it.evaluable for it in cut.patients),
            values=values,
            reason=reason,
            inputs={"doses": [asdict(dose) for dose in doses]},
            thresholds=asdict(design) | asdict(interval_for(design.toxicity_limit)) | {"benchmark": design.benchmark},
        )
        return with_caveats(judgement, cut)

    def tables(self) -> list[Table]:
        settings, design = self.settings, self.settings.design
        largest = min(settings.max_per_dose or settings.max_participants, max(LARGEST_TABLE, settings.cohort_size))
        step = settings.cohort_size if len(settings.cohort_sizes) == 1 else 1
        sizes, interval = (
            range(settings.cohort_size, largest + 1, step),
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
        if not sizes or sizes[-1] > LARGEST_TABLE:
            return [Table(f"No score table: it is printed for cohorts that fit the cap, and up to {LARGEST_TABLE}.")]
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

    def _evidence(self, cut: Cut, level: int) -> Evidence:
        settings, imputing = self.settings, self.imputes and not cut.final
        here = [it for it in cut.patients if it.dose == level and (it.takes_a_place if imputing else it.evaluable)]
        harms = [self.follow_up(settings.toxicity, patient.toxicity, patient, cut.look.at) for patient in here]
        pairs = [
            (harm, self.follow_up(settings.efficacy, patient.efficacy, patient, cut.look.at))
            for patient, harm in zip(here, harms, strict=True)
            if patient.assessed or (imputing and patient.pending)
        ]
        toxicity, efficacy = impute(harms), impute([benefit for _, benefit in pairs])
        worth = settings.design.utilities.expected
        return Evidence(
            n=len(pairs),
            quasi_events=fsum(worth(toxicity.chance(harm), efficacy.chance(benefit)) for harm, benefit in pairs),
            toxicities=toxicity.events,
            toxicity_n=toxicity.effective_n,
            responses=efficacy.events,
            efficacy_n=efficacy.effective_n,
        )

    def _observed(self, current: int, here: Evidence) -> str:
        if not here.tried:
            return f"Nobody at dose {current} can be evaluated yet."
        return (
            f"At dose {current}, {here.toxicities} of {here.toxicity_n:.4g} had {self.settings.toxicity} "
            f"and {here.responses} of {here.efficacy_n:.4g} had {self.settings.efficacy}."
        )

    def _why(self, choice: Choice, current: int, desirability: list[float]) -> str:
        assert choice.dose is not None
        interval, give = interval_for(self.settings.toxicity_limit), advises(choice.dose)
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
