"""What a look says once response matters too: which doses are open, how likely each is to be best, and the OBD."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from typing import Any

from trialwatch.conduct.drivers.doses.memory import Cut
from trialwatch.designs.boin.design import Ladder, rate_of, tolerated
from trialwatch.designs.boin.settings import ExpansionSettings
from trialwatch.rules.judgement import Judgement
from trialwatch.stats.beta import Beta
from trialwatch.stats.boin import lowest_of_best
from trialwatch.stats.utility import Utility, chances_of_being_best

_NO_COHORT = {"next_dose": None, "titration_size": None}


class ExpansionReport:
    """Builds on `escalation`, the judgement of the same data by toxicity alone."""

    def __init__(self, settings: ExpansionSettings, cut: Cut, ladder: Ladder, escalation: Judgement) -> None:
        self.settings, self.cut, self.ladder = settings, cut, ladder
        self.responses = {
            level: rate_of(patient.efficacy for patient in cut.patients if patient.dose == level)
            for level in cut.levels
        }
        self.utilities = {
            level: settings.utility(ladder.rates[level - 1], rate) for level, rate in self.responses.items()
        }
        self.futile = [level for level, rate in self.responses.items() if settings.futile(rate)]
        self.flagged = [level for level, rate in self.responses.items() if settings.flagged(rate)]
        self.admissible = [level for level in escalation.values["admissible"] if level not in self.futile]
        self.escalation = self._with_response(escalation)

    def judgement(self) -> Judgement:
        judgement = self._judgement()
        if not self.flagged:
            return judgement
        return replace(judgement, reason=f"{judgement.reason} Response is low at {_doses(self.flagged)}.")

    def _judgement(self) -> Judgement:
        look, escalation = self.cut.look, self.escalation
        if look.expansion:
            return self._in_expansion(look.expansion.doses)
        if self.cut.final:
            return replace(escalation, values=escalation.values | {"obd": None})
        if escalation.verdict == "stop":
            return escalation
        if look.ends_escalation:
            return self._open_expansion("expand", "Escalation has ended.")
        if (dose := escalation.values["next_dose"]) in self.futile:
            why = f"Escalation has ended, and is referred to the committee: toxicity points to dose {dose}"
            return self._open_expansion("refer", f"{why}, which is futile.")
        return escalation

    def _open_expansion(self, verdict: str, why: str) -> Judgement:
        mtd = self.ladder.mtd or 0
        near = range(mtd - self.settings.doses_below_mtd, mtd + 1)
        doses = [level for level in self.admissible if level in near and self.ladder.rates[level - 1].n]
        return self._randomise(verdict, f"{why} {tolerated(self.ladder)}", doses, mtd=self.ladder.mtd)

    def _in_expansion(self, chosen: Sequence[int]) -> Judgement:
        doses, mtd = [level for level in chosen if level in self.admissible], self.ladder.mtd
        seen = " ".join(map(self._observed, chosen))
        if not self.cut.final:
            return self._randomise("continue", seen, doses)
        if not doses:
            return self._randomise("stop", f"{seen} {tolerated(self.ladder)}", doses, mtd=mtd, obd=None)
        # With no response assessed, a dose would be judged on its prior alone.
        eligible = (level for level in doses if level <= (mtd or 0) and self.responses[level].n)
        obd = lowest_of_best({level: self.utilities[level].mean for level in eligible})
        best = (
            f"The optimal biological dose is {obd} (mean utility {self.utilities[obd].mean:.3f})."
            if obd
            else "There is no optimal biological dose: no open dose at or below it has a response assessed."
        )
        reason = f"{seen} Dose finding is complete. {tolerated(self.ladder)} {best}"
        return self._among(doses, "complete", reason, mtd=mtd, obd=obd)

    def _randomise(self, verdict: str, why: str, doses: list[int], **values: int | None) -> Judgement:
        if not doses:
            return self._among(doses, "stop", f"{why} Stop: no dose is left for expansion.", **values)
        judgement = self._among(doses, verdict, why, **values)
        chances = ", ".join(f"dose {level} {judgement.values['p_best'][level - 1]:.3f}" for level in doses)
        return replace(judgement, reason=f"{why} Open, with the probability of being best: {chances}.")

    def _among(self, doses: list[int], verdict: str, reason: str, **values: int | None) -> Judgement:
        best = dict(zip(doses, chances_of_being_best([self.utilities[level] for level in doses]), strict=True))
        chances = {"open_doses": doses, "p_best": [best.get(level, 0.0) for level in self.cut.levels]}
        all_values = self.escalation.values | _NO_COHORT | chances | values
        all_values.pop("top_up", None)
        return replace(self.escalation, verdict=verdict, reason=reason, values=all_values)

    def _observed(self, level: int) -> str:
        harm, benefit = self.ladder.rates[level - 1], self.responses[level]
        closure = "too toxic" if level > self.ladder.highest_safe else "futile" if level in self.futile else None
        counts = f"{harm.events} of {harm.n} with toxicity, {benefit.events} of {benefit.n} responding"
        return f"Dose {level}: {counts}; closed as {closure}." if closure else f"Dose {level}: {counts}."

    def _with_response(self, escalation: Judgement) -> Judgement:
        posteriors = [
            {
                "dose": level,
                "toxicity": _summary(it.toxicity),
                "efficacy": _summary(it.response),
                "utility": _summary(it),
            }
            for level, it in self.utilities.items()
            if self.ladder.rates[level - 1].n or self.responses[level].n
        ]
        values = {"admissible": self.admissible, "futile": self.futile, "low_response": self.flagged}
        return replace(
            escalation,
            values=escalation.values | values | {"posteriors": posteriors},
            inputs=escalation.inputs | {"efficacy": [asdict(rate) for rate in self.responses.values()]},
            thresholds=escalation.thresholds | {"expansion": self.settings.model_dump(exclude={"hold_at_interims"})},
        )


def _summary(posterior: Beta | Utility) -> dict[str, Any]:
    return {"mean": posterior.mean, "interval": [posterior.quantile(0.025), posterior.quantile(0.975)]}


def _doses(levels: Iterable[int]) -> str:
    return " and ".join(f"dose {level}" for level in levels)
