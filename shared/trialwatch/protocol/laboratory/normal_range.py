"""Where a laboratory result stands against the normal range that came with it."""

from math import inf
from typing import Literal, get_args

from trialwatch.protocol.events import LabResult
from trialwatch.protocol.laboratory.results import interval_of

Level = Literal["low", "normal", "high"]
LEVELS: tuple[Level, ...] = get_args(Level)


def level_of(result: LabResult) -> Level | None:
    found = level_or_fault(result)
    return found if found in LEVELS else None


def level_or_fault(result: LabResult) -> str:
    """Its level, or else why it has none. A range with one limit is open on its other side."""
    if result.value is None:
        return "It is not a number"
    if result.lower_limit is None and result.upper_limit is None:
        return "It has no normal range"
    lower = -inf if result.lower_limit is None else result.lower_limit
    upper = inf if result.upper_limit is None else result.upper_limit
    if lower > upper:
        return "Its lower limit is above its upper limit"
    least, most = interval_of(result)
    if most < lower or least > upper:
        return "low" if most < lower else "high"
    return "normal" if lower <= least and most <= upper else "It is only a bound, and could be normal or not"
