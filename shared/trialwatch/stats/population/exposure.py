"""The exposure that a model predicts for each participant, in a span that begins with their last dose."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trialwatch.stats.population.data import Dose, Floats, Participant, Population, Sample
from trialwatch.stats.population.result import Fit
from trialwatch.stats.population.structural import StructuralModel

_POINTS = 301  # during an infusion, and again after it


class Predicted(NamedTuple):
    auc_interval: Floats
    cmax: Floats
    ctrough: Floats


def predicted_exposure(
    model: StructuralModel,
    dosed: Population,
    parameters: Mapping[str, ArrayLike],
    span: float,
    starts: Sequence[float] = (),
) -> Predicted:
    """`starts` say when each participant's last dose began, as it may have been given in several parts."""
    begun = zip(dosed.participants, starts or [it.doses[-1].time for it in dosed.participants], strict=True)
    grid = Population(tuple(_sampled_closely(it, start, span) for it, start in begun))
    levels = model.predict(grid, parameters)
    return Predicted(np.asarray(np.trapezoid(levels, grid.times)), levels.max(axis=1), levels[:, -1])


def own_parameters(fit: Fit, row: int | None, covariates: Mapping[str, float | str]) -> dict[str, float] | None:
    """For someone who has no row in the fit, the typical ones; or None, if it has not met their level of a factor."""
    if row is not None:
        return {name: float(values[row]) for name, values in fit.individual.items()}
    found = {name: it.value for name, it in fit.parameters.items()}
    for effect in fit.specification.effects:
        value, reference = covariates[effect.covariate], fit.references.get(effect.name)
        if effect.kind == "power":
            found[effect.parameter] *= (float(value) / float(reference or 1)) ** fit.effects[effect.name].value
        elif (level := value if isinstance(value, str) else f"{value:.15g}") != reference:
            if (ratio := fit.effects.get(f"{effect.name}={level}")) is None:
                return None
            found[effect.parameter] *= ratio.value
    return found


def _sampled_closely(participant: Participant, start: float, span: float) -> Participant:
    """Closest just after the input changes, where the concentration changes fastest. Everyone has as many samples."""
    changes = (at for it in participant.doses if it.time >= start for at in (it.time, it.time + it.duration))
    edges = [*sorted(min(at, start + span) for at in changes), start + span]
    counts = map(len, np.array_split(np.arange(2 * _POINTS), len(edges) - 1))
    times = np.concatenate(
        [
            np.minimum(one + (other - one) * np.linspace(0, 1, count) ** 3, other)
            for (one, other), count in zip(pairwise(edges), counts, strict=True)
        ]
    )
    events: list[Dose | Sample] = [*participant.doses, *(Sample(time, 0.0) for time in times.tolist())]
    return replace(participant, events=tuple(sorted(events, key=lambda it: it.time)))
