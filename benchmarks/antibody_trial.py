"""Times the target-mediated fit of a simulated antibody trial, whose parameters are made up.

With a number, it fits that many trials, and reports how near the estimates come to the truth.
"""

import resource
import sys
import time
from dataclasses import replace

import numpy as np

from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.population.data import Dose, Participant, Population, Sample
from trialwatch.stats.population.estimation import fit
from trialwatch.stats.population.result import Progress
from trialwatch.stats.population.specification import Specification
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


def show(progress: Progress) -> None:
    print(f"\r{progress.stage} {progress.iteration}".ljust(40), end="\r", file=sys.stderr)


def main(trials: int = 1) -> None:
    truth = [*TYPICAL.values(), *VARIANCES.values(), PROPORTIONAL]
    names = [*TYPICAL, *(f"variance of {name}" for name in VARIANCES), "proportional error"]
    estimates, seconds = [], []
    for seed in range(1, trials + 1):
        data, began = simulate(seed=seed), time.process_time()
        try:
            found = fit(Specification(MODEL, tuple(VARIANCES)), data, show)
        except NotEstimable as refusal:
            print(f"trial {seed}: {refusal}")
            continue
        seconds.append(time.process_time() - began)
        estimates.append([*found.parameters.values(), *found.variances.values(), *found.residual.values()])
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{len(seconds)} of {trials} fitted; median {np.median(seconds):.1f} s, longest {max(seconds):.1f} s")
    print(f"{megabytes:.0f} MB at most")
    for name, true, each in zip(names, truth, zip(*estimates, strict=True), strict=True):
        covered = sum(it.low is not None and it.high is not None and it.low <= true <= it.high for it in each)
        mean = np.mean([it.value for it in each])
        print(f"{name:<20} true {true:<5g} mean estimate {mean:<7.3g} in {covered} of {len(each)} 95% intervals")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
