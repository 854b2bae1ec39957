"""Covariates' effects as columns that add to a log parameter."""

from collections import Counter
from dataclasses import dataclass
from math import inf

import numpy as np

from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.population.data import Flags, Floats, Population
from trialwatch.stats.population.specification import Effect
from trialwatch.stats.population.usable import who


@dataclass(frozen=True, slots=True)
class Column:
    name: str
    effect: Effect
    reference: float | str
    values: Floats


def columns_of(effect: Effect, data: Population, sampled: Flags) -> list[Column]:
    """One for a power, and one for each level of a factor but its reference."""
    covariate = effect.covariate
    given = [participant.covariates.get(covariate, "") for participant in data.participants]
    if lacking := who(data, [value == "" or value != value for value in given]):
        raise NotEstimable(f"{covariate} is missing for {lacking}. Supply it, or leave out the effect {effect.name}.")
    if effect.fixed is None and len({value for value, counts in zip(given, sampled, strict=True) if counts}) < 2:
        raise NotEstimable(f"Everyone with a sample has the same {covariate}, so leave out the effect {effect.name}.")
    if effect.kind == "factor":
        return _levels(effect, [_level(value) for value in given], sampled)
    if wrong := who(data, [isinstance(value, str) or not 0 < value < inf for value in given]):
        raise NotEstimable(
            f"{covariate} is not a number above zero for {wrong}, so {effect.name} cannot be a power of it. "
            "Correct it, or treat it as a category."
        )
    numbers = np.array(given, dtype=np.float64)
    reference = float(effect.reference or np.median(numbers[sampled]))
    return [Column(effect.name, effect, reference, np.log(numbers / reference))]


def _levels(effect: Effect, levels: list[str], sampled: Flags) -> list[Column]:
    counts = Counter(sorted(level for level, counts in zip(levels, sampled, strict=True) if counts))
    if len(counts) > max(2, sampled.sum() / 2):
        raise NotEstimable(
            f"{effect.covariate} has {len(counts)} levels among {sampled.sum()} participants, which is too many for "
            f"a category. Group them, or make {effect.name} a power."
        )
    reference = counts.most_common(1)[0][0] if effect.reference is None else _level(effect.reference)
    if unseen := sorted({reference, *levels} - set(counts)):
        raise NotEstimable(
            f"Nobody whose {effect.covariate} is {' or '.join(unseen)} has a sample, so {effect.name} cannot be "
            f"estimated. The levels with samples are {', '.join(counts)}."
        )
    return [
        Column(f"{effect.name}={level}", effect, reference, (np.array(levels) == level).astype(np.float64))
        for level in counts
        if level != reference
    ]


def _level(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.15g}"
