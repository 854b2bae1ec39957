"""The weighted combination test (Cui, Hung and Wang, 1999), and the promising zone (Mehta and Pocock, 2011).

Under no effect each stage's z is standard normal, whatever size the stages before led to. So with weights that were
fixed beforehand, the combined z has the law that the planned bounds were solved for. Each function also takes arrays.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri


def weighted_z(zs: Sequence[Any], shares: Sequence[Any]) -> Any:
    """`shares` are the parts of the information that the stages were first planned to bring."""
    return sum(np.sqrt(share) * z for z, share in zip(zs, shares, strict=True)) / np.sqrt(sum(shares))


def efficiency(sizes: Sequence[int], shares: Sequence[float]) -> float:
    """How far an effect moves the weighted z, for each unit that it moves the pooled z. It is at most 1."""
    return float(weighted_z(np.sqrt(sizes).tolist(), shares) / np.sqrt(sum(sizes)))


def z_of_increment(z: Any, size: Any, earlier_z: Any, earlier_size: Any) -> Any:
    """Of what has been added to a score since an earlier look, as for a log-rank test with so many events."""
    return (z * np.sqrt(size) - earlier_z * np.sqrt(earlier_size)) / np.sqrt(size - earlier_size)


def power_on_trend(z: Any, information: Any, bound: Any) -> Any:
    """The chance of reaching the final `bound` at the planned size, if the effect is as estimated so far."""
    return ndtr((z / np.sqrt(information) - bound) / np.sqrt(1 - information))


def size_for_power(z: Any, size: Any, information: Any, bound: Any, power: float) -> Any:
    """The total at which that chance is `power`, under the weights first planned. `z` must be above 0."""
    needed = (bound - z * np.sqrt(information)) / np.sqrt(1 - information) + ndtri(power)
    return size + size * (np.maximum(needed, 0) / z) ** 2
