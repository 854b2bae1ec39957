"""`bayes_binary`: benefit or futility by the posterior of a rate, or by what it predicts for the last look."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from trialwatch.designs.bayes_binary.settings import BinarySettings
from trialwatch.designs.bayes_binary.stages import Stage
from trialwatch.designs.bayes_binary.tables import planned_tables
from trialwatch.designs.bayes_binary.words import claim, findings
from trialwatch.rules import EVERYONE, ByArm, Judgement, Look, LookDesign, Table
from trialwatch.rules.look_settings import CONTROL, TREATED
from trialwatch.stats.beta_binomial import Split


class BayesBinary(LookDesign[BinarySettings, bool]):
    @property
    def endpoints(self) -> tuple[str, ...]:
        return (self.settings.endpoint,)

    @cached_property
    def stages(self) -> list[Stage]:
        return self.settings.stages(self.protocol)

    def decide(self, data: ByArm[bool], look: Look) -> Judgement:
        settings, lower_is_better = self.settings, self.settings.lower_is_better(self.protocol)
        arms = {TREATED: data[settings.treated or EVERYONE]}
        arms |= {CONTROL: data[settings.control]} if settings.control else {}
        sizes = Split(*(it.total() for it in arms.values()))
        good = Split(*(it[not lower_is_better] for it in arms.values()))
        comparable, stage = all(it.total() for it in arms.values()), self._stage_of(look)
        if not comparable:
            stage = replace(stage, cutoffs={})
        chances = stage.chances(sizes, np.array([good.treated]), np.array([good.control]), shown=True)
        values = {key: float(chances[key][0]) if key in chances else None for key in ("p_better", "p_success")}
        thresholds = self._thresholds(stage)
        counts = " and ".join(
            f"{it[True]} of {it.total()}{f' on {arm}' if (arm := getattr(settings, key)) else ''}"
            for key, it in arms.items()
        )
        said = claim(thresholds, settings.control or "", lower_is_better=lower_is_better)
        within = f" in {settings.population}" if settings.population else ""
        reason = f"{counts}{within} had {settings.endpoint}. {findings(said, values, thresholds)}"
        return Judgement(
            verdict=str(stage.verdicts(chances)[0]),
            n=sum(sizes),
            values=values,
            reason=reason if comparable else f"{reason} No cut-off applies, because an arm has nobody who counts.",
            inputs={key: {"events": it[True], "n": it.total()} for key, it in arms.items()},
            thresholds=thresholds,
        )

    def tables(self) -> list[Table]:
        return list(planned_tables(self.settings, self.protocol, whole=False))

    def whole_tables(self) -> list[Table]:
        return list(planned_tables(self.settings, self.protocol, whole=True))

    def _stage_of(self, look: Look) -> Stage:
        due = (it for it in self.stages if not look.final and it.size >= (look.planned or look.size))
        return next(due, self.stages[-1])

    def _thresholds(self, stage: Stage) -> dict[str, Any]:
        keys = {"prior", "control_prior", "margin"} if self.settings.control else {"prior", "reference_rate"}
        found = self.settings.model_dump(include=keys, exclude_none=True) | stage.cutoffs
        if stage.last:
            found |= {"final_size": stage.last.size, "final_efficacy": stage.last.cutoffs["efficacy"]}
        return found
