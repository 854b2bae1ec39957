"""A simulated trial of an antibody with target-mediated elimination. Its parameters are made up."""

from dataclasses import replace

import numpy as np

from trialwatch.stats.population.data import Dose, Participant, Population, Sample
from trialwatch.stats.population.structural import StructuralModel

MODEL = StructuralModel(2, "target_mediated")
TYPICAL = {"cl": 0.2, "v1": 3.0, "q": 0.5, "v2": 2.5, "kss": 0.8, "kint": 0.6, "ksyn": 1.5, "kdeg": 0.3}
VARIANCES = {"cl": 0.09, "v1": 0.04, "ksyn": 0.09}
PROPORTIONAL = 0.15
DOSES = 10, 30, 70, 200, 500
DAYS = 1 / 24, 0.25, 1, 3, 7, 14, 21, 21 + 1 / 24, 22, 28, 42, 42 + 1 / 24, 49, 63


def simulate(size: int = 60, seed: int = 1) -> Population:
    """Three infusions of an hour, three weeks apart, at doses from below the target's level to far above it."""
    rng = np.random.default_rng(seed)
    planned = tuple(
        Participant(
            f"P{number + 1}", tuple(Dose(day, DOSES[number % len(DOSES)], 1 / 24) for day in (0, 21, 42))
        ).sampled_at(DAYS)
        for number in range(size)
    )
    own = {name: value * rng.lognormal(0, VARIANCES.get(name, 0) ** 0.5, size) for name, value in TYPICAL.items()}
    true = MODEL.predict(Population(planned), own)
    measured = iter((true * rng.normal(1, PROPORTIONAL, true.shape)).ravel().tolist())
    return Population(
        tuple(
            replace(
                each, events=tuple(Sample(e.time, next(measured)) if isinstance(e, Sample) else e for e in each.events)
            )
            for each in planned
        )
    )
