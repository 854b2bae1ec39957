"""From each arm's outcomes to its weight. The live rule and the simulator share this."""

from typing import Any, NamedTuple

import numpy as np

from trialwatch.designs.response_adaptive.settings import AdaptiveSettings
from trialwatch.protocol.model import Protocol
from trialwatch.stats.best_arm import Floats, best_of_means, best_of_rates, shares

_ROUNDING = 1e-24  # values that are all alike can leave this much variance, and say nothing of the spread
_DECIMALS = 6  # so that a log recomputes exactly where the last bits of a special function differ


class Outcomes(NamedTuple):
    """The protocol's arms lie along the last axis. A yes counts as 1."""

    n: Any
    mean: Any
    variance: Any


class Weighing(NamedTuple):
    p_best: Floats
    weights: Floats
    compared: Any  # the arms that are open, are not the protected control, and have enough outcomes


def weigh(settings: AdaptiveSettings, protocol: Protocol, outcomes: Outcomes, is_open: Any) -> Weighing:
    endpoint, (n, mean, variance) = protocol.endpoints[settings.endpoint], outcomes
    protected = is_open & np.array([arm == settings.control for arm in protocol.arms])
    contending, way = is_open & ~protected, -1 if endpoint.better == "lower" else 1
    compared = contending & (n >= settings.min_per_arm)
    p_best, rivals = np.zeros(n.shape), np.s_[..., [arm != settings.control for arm in protocol.arms]]
    if endpoint.type == "binary":
        yes = np.rint(n * mean)
        good, bad = (settings.prior[0] + yes, settings.prior[1] + n - yes)[::way]
        p_best[rivals] = best_of_rates(good[rivals], bad[rivals], compared[rivals])
    else:
        compared &= variance > _ROUNDING * mean**2
        se = np.sqrt(np.where(compared, variance, 1) / np.maximum(n, 1))
        p_best[rivals] = best_of_means(*(it[rivals] for it in (way * mean, se, np.maximum(n - 1, 2), compared)))
    fixed = protected * (settings.control_share or 0)
    left = 1 - fixed.sum(axis=-1, keepdims=True)
    weights = fixed + shares(p_best, contending, compared, power=settings.power, floor=settings.floor, total=left)
    return Weighing(p_best.round(_DECIMALS), weights.round(_DECIMALS), compared)
