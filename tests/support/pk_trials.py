"""Simulated pharmacokinetic trials, whose true parameters are known."""

from dataclasses import replace

import numpy as np

from trialwatch.stats.population.data import Dose, Participant, Population, Sample

HOURS = (0.25, 0.5, 1, 2, 4, 8, 12, 24)


def simulated(model, typical, spreads, error, *, size=24, seed=1, doses=None, times=HOURS, limit=None, **options):
    """`spreads` are the standard deviations of log parameters. Participants take turns at the schedules in `doses`.

    Everyone has a weight `WT` and a `SEX`; `scale(covariates)` gives the factors by which those multiply parameters.
    """
    rng = np.random.default_rng(seed)
    doses = doses or [(Dose(0, 100, oral=model.oral),)]
    covariates = [{"WT": 70 * rng.lognormal(0, 0.25), "SEX": "FFM"[number % 3]} for number in range(size)]
    people = [Participant(str(n), doses[n % len(doses)], it).sampled_at(times) for n, it in enumerate(covariates)]
    correlation = options.get("correlation", 0)
    shape = (1 - correlation) * np.eye(len(spreads)) + correlation
    draws = dict(zip(spreads, np.linalg.cholesky(shape) @ rng.standard_normal((len(spreads), size)), strict=True))
    scale = options.get("scale", lambda _: {})
    own = {
        name: np.array([value * scale(it).get(name, 1) for it in covariates])
        * np.exp(spreads.get(name, 0) * draws.get(name, 0))
        for name, value in typical.items()
    }
    values = error.draw(model.predict(Population(tuple(people)), own), rng)
    return Population(tuple(_measured(*pair, limit) for pair in zip(people, values, strict=True)))


def _measured(participant, values, limit):
    values = iter(values.tolist())

    def sample(time, value):
        return Sample(time, limit, True) if limit and value < limit else Sample(time, value)

    events = (it if isinstance(it, Dose) else sample(it.time, next(values)) for it in participant.events)
    return replace(participant, events=tuple(events))
