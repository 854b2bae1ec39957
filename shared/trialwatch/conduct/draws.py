"""Random draws that nobody can predict without the trial's seed, and anybody can repeat with it."""

import hmac
from collections.abc import Mapping
from itertools import accumulate
from typing import TypeVar

T = TypeVar("T")


def uniform(seed: str, name: str) -> float:
    """The draw of this name, from [0, 1): the first 53 bits of HMAC-SHA256(seed, name)."""
    return (int.from_bytes(hmac.digest(seed.encode(), name.encode(), "sha256")[:8]) >> 11) / 2**53


def pick(chances: Mapping[T, float], draw: float) -> T:
    """The first option whose cumulative chance exceeds the draw."""
    possible = {option: chance for option, chance in chances.items() if chance > 0}
    reached = zip(possible, accumulate(possible.values()), strict=True)
    return next((option for option, cumulative in reached if draw < cumulative), list(possible)[-1])
