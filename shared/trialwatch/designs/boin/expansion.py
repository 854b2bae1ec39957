"""What a look says once response matters too: which doses are open, how likely each is to be best, and the OBD."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from typing import Any

from trialwatch.designs.boin.sentences import tolerated
from trialwatch.designs.boin.settings import ExpansionSettings
from trialwatch.rules import DoseData, Effect, EliminateDoses, Hold, Judgement, OpenDoses, RecommendDose, SelectDoses
from trialwatch.stats.beta import Beta
from trialwatch.stats.boin import lowest_of_best
from trialwatch.stats.utility import Utility, chances_of_being_best


class ExpansionReport:
    """Builds on `escalation`, the judgement of the same data by toxicity alone."""

    def __init__(
        self, settings: ExpansionSettings, data: DoseData, escalation: Judgement, safe: list[int], mtd: int | None
    ) -> None:
        self.settings, self.data, self.safe, self.mtd = settings, data, safe, mtd
        self.responses = data.efficacy
        self.utilities = {level: settings.utility(data.toxicity[level], rate) for level, rate in self.responses.items()}
        self.futile = [level for level, rate in self.responses.items() if settings.futile(rate)]
        self.flagged = [level for level, rate in self.responses.items() if settings.flagged(rate)]
        self.admissible = [level for level in safe if level not in self.futile]
        self.escalation = self._with_response(escalation)

    def judgement(self) -> Judgement:
        judgement = self._judgement()
        if not self.flagged:
            return judgement
        return replace(judgement, reason=f"{judgement.reason} Response is low at {_doses(self.flagged)}.")

    def _judgement(self) -> Judgement:
        data, escalation = self.data, self.escalation
        if data.expansion:
            return self._in_expansion(data.expansion)
        if data.final or escalation.verdict == "stop":
            return escalation
        if data.ends_escalation:
            return self._open_expansion("expand", "Escalation has ended.")
        if (dose := next(it.dose for it in escalation.effects if isinstance(it, RecommendDose))) in self.futile:
            why = f"Escalation has ended, and is referred to the committee: toxicity points to dose {dose}"
            return self._open_expansion("refer", f"{why}, which is futile.")
        return escalation

    def _open_expansion(self, verdict: str, why: str) -> Judgement:
        mtd = self.mtd or 0
        near = range(mtd - self.settings.doses_below_mtd, mtd + 1)
        doses = [level for level in self.admissible if level in near and self.data.toxicity[level].n]
        return self._randomise(verdict, f"{why} {tolerated(self.mtd)}", doses, SelectDoses(self.mtd))

    def _in_expansion(self, chosen: Sequence[int]) -> Judgement:
        doses, mtd = [level for level in chosen if level in self.admissible], self.mtd
        seen = " ".join(map(self._observed, chosen))
        if not self.data.final:
            return self._randomise("continue", seen, doses)
        if not doses:
            return self._randomise("stop", f"{seen} {tolerated(mtd)}", doses, SelectDoses(mtd))
        # With no response assessed, a dose would be judged on its prior alone.
        eligible = (level for level in doses if level <= (mtd or 0) and self.responses[level].n)
        obd = lowest_of_best({level: self.utilities[level].mean for level in eligible})
        best = (
            f"The optimal biological dose is {obd} (mean utility {self.utilities[obd].mean:.3f})."
            if obd
            else "There is no optimal biological dose: no open dose at or below it has a response assessed."
        )
        reason = f"{seen} Dose finding is complete. {tolerated(mtd)} {best}"
        return self._among(doses, "complete", reason, SelectDoses(mtd, obd))

    def _randomise(self, verdict: str, why: str, doses: list[int], *effects: Effect) -> Judgement:
        if not doses:
            return self._among(doses, "stop", f"{why} Stop: no dose is left for expansion.", *effects, Hold())
        judgement = self._among(doses, verdict, why, *effects, *([Hold()] if verdict == "refer" else []))
        chances = ", ".join(f"dose {level} {judgement.values['p_best'][level - 1]:.3f}" for level in doses)
        return replace(judgement, reason=f"{why} Open, with the probability of being best: {chances}.")

    def _among(self, doses: list[int], verdict: str, reason: str, *effects: Effect) -> Judgement:
        best = dict(zip(doses, chances_of_being_best([self.utilities[level] for level in doses]), strict=True))
        values = self.escalation.values | {"p_best": [best.get(level, 0.0) for level in self.data.levels]}
        eliminated = (it for it in self.escalation.effects if isinstance(it, EliminateDoses))
        effects = (*eliminated, OpenDoses(best), *effects)
        return replace(self.escalation, verdict=verdict, reason=reason, values=values, effects=effects)

    def _observed(self, level: int) -> str:
        harm, benefit = self.data.toxicity[level], self.responses[level]
        closure = "too toxic" if level not in self.safe else "futile" if level in self.futile else None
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
            if self.data.toxicity[level].n or self.responses[level].n
        ]
        values = {"futile": self.futile, "low_response": self.flagged, "posteriors": posteriors}
        futile = [EliminateDoses(tuple(self.futile), "futility")] if self.futile else []
        return replace(
            escalation,
            values=escalation.values | values | ({"obd": None} if self.data.final else {}),
            effects=(*futile, *escalation.effects),
            inputs=escalation.inputs | {"efficacy": [asdict(rate) for rate in self.responses.values()]},
            thresholds=escalation.thresholds | {"expansion": self.settings.model_dump(exclude={"hold_at_interims"})},
        )


def _summary(posterior: Beta | Utility) -> dict[str, Any]:
    return {"mean": posterior.mean, "interval": [posterior.quantile(0.025), posterior.quantile(0.975)]}


def _doses(levels: Iterable[int]) -> str:
    return " and ".join(f"dose {level}" for level in levels)
