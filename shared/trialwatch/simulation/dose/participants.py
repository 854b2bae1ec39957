"""Simulated participants, drawn before anyone knows which dose they will get.

Arrays have a row for each place, in order of enrolment, and a column for each trial. Doses count from 1. Times are
whole seconds, so that the dates on events say exactly what the arrays do.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from math import log2
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from trialwatch.protocol.events import Enrolment, Outcome
from trialwatch.simulation.dose.reporting import Assessment, Reporting
from trialwatch.simulation.dose.scenario import DoseScenario

Flags = NDArray[np.bool_]
Integers = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]

DAY = 86_400


@dataclass(frozen=True, slots=True)
class Delay:
    """From enrolment until an outcome is known."""

    if_event: Floats
    otherwise: int
    midnight: int | None

    def given(self, event: Flags, place: Any = slice(None)) -> Floats:
        return np.where(event, self.if_event[place], self.otherwise)


@dataclass(frozen=True, slots=True)
class Participants:
    """With no accrual rate the gaps are 0 and every delay is the window, so a cohort is treated all at once."""

    luck: Floats  # uniform; it settles both outcomes, at whichever dose
    gaps: Floats  # how long enrolment must be open, after the one before, for each to turn up; 0 for the first
    toxicity_delay: Delay
    efficacy_delay: Delay  # 1 second, if the rule has no efficacy


class Population:
    def __init__(self, scenario: DoseScenario, reporting: Reporting) -> None:
        self._scenario, self._reporting, self._assessments = scenario, reporting, reporting.assessments
        # Along the unit interval lie toxicity alone, both, efficacy alone, and neither. Dose 0 has neither.
        harm, benefit = np.array([(0, 0), *scenario.rates]).T
        harm_alone = harm - [0, *scenario.both]
        self._edges = np.array([harm, harm_alone, harm_alone + benefit], dtype=np.float32)

    def draw(self, rng: Generator, places: int, trials: int) -> Participants:
        scenario, shape = self._scenario, (places, trials)
        luck = rng.random(shape, dtype=np.float32)
        toxicity, efficacy, *_ = *self._assessments, Assessment("", window=1, prompt=False)
        return Participants(
            luck,
            self._gaps(rng, shape),
            self._delay(rng, shape, toxicity, scenario.late_toxicity),
            self._delay(rng, shape, efficacy, scenario.late_efficacy),
        )

    def outcomes(self, luck: Floats, dose: Integers) -> tuple[Flags, Flags]:
        """Toxicity and efficacy, for those with this luck at these doses."""
        toxic_below, effective_from, effective_below = (edge.take(dose) for edge in self._edges)
        return luck < toxic_below, (luck >= effective_from) & (luck < effective_below)

    def reports(self, people: Participants, who: tuple[int, int], dose: int, enrolment: Enrolment) -> Iterable[Outcome]:
        """The outcomes of the participant at this place and trial. Two endpoints with one source share a report."""
        toxicity, efficacy = self.outcomes(people.luck[who], np.array(dose))
        delays = people.toxicity_delay.given(toxicity, who), people.efficacy_delay.given(efficacy, who)
        values, name, reports = self._reporting.values(bool(toxicity), bool(efficacy)), enrolment.participant, {}
        for assessment, value, delay in zip(self._assessments, values, delays, strict=False):
            source, at = assessment.source, enrolment.occurred_at + timedelta(seconds=float(delay))
            reports[source] = Outcome(
                id=f"{name}-{source}", participant=name, occurred_at=at, endpoint=source, value=value
            )
        return reports.values()

    def _gaps(self, rng: Generator, shape: tuple[int, int]) -> Floats:
        if (accrual := self._scenario.accrual) is None:
            return np.broadcast_to(0.0, shape)
        relative = rng.standard_exponential(shape) if accrual.arrivals == "random" else np.ones(shape)
        relative[0] = 0
        return np.ceil(accrual.mean_gap * relative)

    def _delay(self, rng: Generator, shape: tuple[int, int], assessment: Assessment, late: float) -> Delay:
        window = assessment.window
        if self._scenario.accrual is None or not assessment.prompt or late == 1:
            return Delay(np.broadcast_to(float(window), shape), window, assessment.midnight)
        # The share of events seen by a fraction t of the window is t ** power, which is 1 - late at t = 1/2.
        power = -log2(1 - late)
        onset = rng.random(shape) ** (1 / power) if power else np.zeros(shape)
        return Delay(np.maximum(np.ceil(window * onset), 1), window, assessment.midnight)
