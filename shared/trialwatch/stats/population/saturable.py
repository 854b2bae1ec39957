"""Michaelis-Menten and target-mediated (quasi-steady-state) elimination, by an implicit Runge-Kutta method.

The method is Hairer and Wanner's SDIRK4: five stages, of order four, and L-stable, so that very fast rates die away
whatever the step. In both models a stage's implicit equations come down to one in the free concentration C,

    loss * C + capacity * C / (half + C) = supply,

which is a quadratic. So there is no Jacobian and no iteration, and the result is a smooth function of the parameters.
Every amount is held divided by the central volume.
"""

from collections.abc import Mapping

import numpy as np

from trialwatch.stats.population.data import Floats, Population
from trialwatch.stats.population.steps import Step, steps

_DIAGONAL = 1 / 4
_TABLEAU = np.array(
    [
        [1 / 4, 0, 0, 0, 0],
        [1 / 2, 1 / 4, 0, 0, 0],
        [17 / 50, -1 / 25, 1 / 4, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
    ]
)
# Each stage is a backward Euler step from this blend of the step's start and the stages before it.
_BLENDS = [
    np.append(1 - row[:stage].sum(), row[:stage]) for stage, row in enumerate(-_DIAGONAL * np.linalg.inv(_TABLEAU))
]
_AT_ONCE = 4096  # profiles in one array: enough to hide NumPy's overhead, and few enough to stay in the cache


def concentrations(data: Population, parameters: Mapping[str, Floats], resolution: int) -> Floats:
    """(sets, participants, samples) from parameters that are each (sets, participants)."""
    sets = len(parameters["v1"])
    predicted = np.zeros((sets, *data.mask.shape))
    stride = -(-sets // max(1, round(sets * len(data) / _AT_ONCE)))
    for first in range(0, sets, stride):
        rows = slice(first, first + stride)
        body = _Body({name: value[rows] for name, value in parameters.items()})
        for step in steps(data, resolution):
            free = body.advance(step)
            if step.sampled:
                who, sample = step.sampled
                predicted[rows, who, sample] = free[:, who]
    return np.maximum(predicted, 0, out=predicted)


class _Body:
    """The drug in the central compartment, and whichever of periphery, target and gut the model has."""

    def __init__(self, parameters: Mapping[str, Floats]) -> None:
        self.given = parameters
        self.dilution = 1 / parameters["v1"]
        self.k10 = parameters.get("cl", 0.0) * self.dilution
        places = [name for name in ("v1", "q", "kss", "ka") if name in parameters]
        self.periphery, self.target, self.gut = (
            places.index(name) if name in places else None for name in ("q", "kss", "ka")
        )
        self.stages = np.zeros((len(_BLENDS) + 1, len(places), *self.dilution.shape))
        if self.periphery:
            self.k12, self.k21 = parameters["q"] * self.dilution, parameters["q"] / parameters["v2"]
        if self.target:
            self.stages[0, self.target] = parameters["ksyn"] / parameters["kdeg"]

    def advance(self, step: Step) -> Floats:
        """Takes the step, and returns the free concentration at its end."""
        given, stages, periphery, target, gut = self.given, self.stages, self.periphery, self.target, self.gut
        if step.bolus is not None:
            stages[0, 0] += step.bolus * self.dilution
        if step.oral is not None:
            stages[0, gut] += step.oral * self.dilution * given.get("f", 1.0)
        span = np.full(self.dilution.shape, _DIAGONAL * step.length)
        infused = None if step.infusion_rate is None else span * step.infusion_rate * self.dilution
        loss = 1 + span * self.k10
        if periphery:
            stays = 1 / (1 + span * self.k21)
            returns, leaves = 1 - stays, span * self.k12 * stays
            loss += leaves
        if gut:
            unabsorbed = 1 / (1 + span * given["ka"])
        if target:
            made = span * given["ksyn"]
            bound_left, unbound_left = 1 / (1 + span * given["kint"]), 1 / (1 + span * given["kdeg"])
            half = given["kss"] * bound_left / unbound_left
        else:
            capacity, half = span * given["vmax"] * self.dilution, given["km"]
        knee = loss * half
        twice_knee, four_knees, twice_half, half_kept = 2 * knee, 4 * knee, 2 * half, 0.5 / loss

        flat = stages.reshape(len(stages), -1)
        for number, blend in enumerate(_BLENDS, start=1):
            np.dot(blend, flat[:number], out=flat[number])
            stage = stages[number]
            supply = stage[0]
            if infused is not None:
                supply += infused
            if periphery:
                supply += returns * stage[periphery]
            if gut:
                supply += stage[gut]
                stage[gut] *= unabsorbed
                supply -= stage[gut]
            if target:
                capacity = np.abs(stage[target] + made)  # a blend can overshoot zero where the step is far too long
            excess = supply - capacity - knee
            root = np.sqrt(np.square(excess + twice_knee) + four_knees * capacity)
            # The quadratic's larger root, in a form that loses no digits on either side of saturation.
            size = np.abs(excess)
            free: Floats = (excess + size) * half_kept + twice_half * supply / (root + size)
            if periphery:
                stage[periphery] *= stays
                stage[periphery] += leaves * free
            if target:
                taken = supply - loss * free
                bound = taken * bound_left
                np.add((capacity - taken) * unbound_left, bound, out=stage[target])
                np.add(free, bound, out=stage[0])
            else:
                stage[0] = free
        stages[0] = stages[-1]
        return free
