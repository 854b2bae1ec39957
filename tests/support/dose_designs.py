"""Dose designs as an outside author would write them."""

from typing import Literal

import numpy as np

from support.trials import dose_finding
from trialwatch.rules import (
    DOSE_VERDICTS,
    DoseChoice,
    DoseDesign,
    DoseSelection,
    DoseSettings,
    EnoughAtDose,
    EnoughParticipants,
    ExpansionPlan,
    LateOutcomes,
    LowestDoseTooToxic,
    NoSkipping,
    RuleKind,
    TitrationSettings,
    TooToxic,
    WholeCohort,
)


class ThreePlusThreeSettings(DoseSettings):
    kind: Literal["toy_three"]
    titration: TitrationSettings | None = None
    expansion: ExpansionPlan | None = None


class ThreePlusThree(DoseDesign):
    guards = (TooToxic(lambda toxicities, n: toxicities >= 2), WholeCohort())
    stopping_rules = (LowestDoseTooToxic(), EnoughAtDose(6))

    @property
    def titration(self):
        return self.settings.titration

    @property
    def expansion(self):
        return self.settings.expansion

    def choose(self, data, admissible):
        here = data.toxicity[data.current]
        if here.events == 0 or (here.events == 1 and here.n >= 6):
            return DoseChoice.because(data.current + 1, f"dose {data.current} is cleared")
        return DoseChoice.because(data.current, "it needs three more")

    def select(self, data, admissible):
        return DoseSelection(max((dose for dose in admissible if data.toxicity[dose].n >= 6), default=None))


class CrmSettings(DoseSettings):
    kind: Literal["toy_crm"]
    skeleton: list[float]
    target: float
    enough: int


class TiteCrm(DoseDesign):
    """The empiric model, with the posterior mean found on a grid. It eliminates nothing."""

    guards = (NoSkipping(),)
    late_outcomes = LateOutcomes(most_pending=1)

    @property
    def stopping_rules(self):
        return [EnoughParticipants(self.settings.enough)]

    def choose(self, data, admissible):
        dose = self._nearest(data, admissible)
        return DoseChoice.because(dose, "it is nearest the target", model_dose=dose)

    def select(self, data, admissible):
        return DoseSelection(self._nearest(data, admissible))

    def _nearest(self, data, doses):
        skeleton, beta = self.settings.skeleton, np.linspace(-8, 8, 801)
        posterior = np.exp(-(beta**2) / (2 * 1.34))
        for it in filter(lambda it: it.takes_a_place, data.participants):
            rate = skeleton[it.dose - 1] ** np.exp(beta)
            posterior *= rate if it.toxicity else 1 - it.toxicity_follow_up * rate
        power = np.exp(np.average(beta, weights=posterior))
        return min(doses, key=lambda dose: abs(skeleton[dose - 1] ** power - self.settings.target))


def dose_kind(name, settings, design):
    return RuleKind(name=name, title=name, version="1", settings=settings, design=design, verdicts=DOSE_VERDICTS)


THREE = dose_kind("toy_three", ThreePlusThreeSettings, ThreePlusThree)
CRM = dose_kind("toy_crm", CrmSettings, TiteCrm)


def three_plus_three(doses=4, window=None, **changes):
    rule = {"kind": "toy_three", "toxicity": "dlt", "notify": ["dsmb"]}
    rule |= {"start_dose": 1, "cohort_size": 3, "max_participants": 30}
    return dose_finding(doses, window) | {"rules": {"dose": rule | changes}}


def crm(window="28d", **changes):
    model = {"kind": "toy_crm", "skeleton": [0.05, 0.12, 0.25, 0.4], "target": 0.25, "enough": 30}
    return three_plus_three(window=window, **model | changes)
