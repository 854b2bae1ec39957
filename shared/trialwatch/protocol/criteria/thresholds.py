"""Limits on a measured number, which may itself be known only to lie in an interval, as `<3.42` is."""

from math import isclose
from typing import NamedTuple, Self

from pydantic import model_validator

from trialwatch.protocol.fields import Model


class Interval(NamedTuple):
    low: float
    high: float


class Bounds(Model):
    """Every limit that is given must hold."""

    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    below: float | None = None

    @model_validator(mode="after")
    def _can_hold(self) -> Self:
        if not self.model_dump(exclude_none=True):
            raise ValueError("tests nothing; give above, at_least, at_most or below")
        if self.floor is not None and self.ceiling is not None and not self.holds((self.floor + self.ceiling) / 2):
            raise ValueError("can never hold; check which limit is the lower")
        return self

    @property
    def floor(self) -> float | None:
        return max((it for it in (self.above, self.at_least) if it is not None), default=None)

    @property
    def ceiling(self) -> float | None:
        return min((it for it in (self.below, self.at_most) if it is not None), default=None)

    def holds(self, number: float) -> bool:
        return self._high_enough(number) and self._low_enough(number)

    def verdict(self, interval: Interval) -> bool | None:
        """None if it holds for only some of the interval."""
        if not (self._high_enough(interval.high) and self._low_enough(interval.low)):
            return False
        return (self._high_enough(interval.low) and self._low_enough(interval.high)) or None

    def _high_enough(self, number: float) -> bool:
        above, at_least = self.above, self.at_least
        return (above is None or _exceeds(number, above)) and (at_least is None or not _exceeds(at_least, number))

    def _low_enough(self, number: float) -> bool:
        below, at_most = self.below, self.at_most
        return (below is None or _exceeds(below, number)) and (at_most is None or not _exceeds(number, at_most))

    def __str__(self) -> str:
        limits = ((name, getattr(self, name)) for name in Bounds.model_fields)
        return " and ".join(f"{name.replace('_', ' ')} {it:.15g}" for name, it in limits if it is not None)


def _exceeds(one: float, other: float) -> bool:
    """By more than rounding: 3.3 is three times 1.1, though not in binary."""
    return one > other and not isclose(one, other, rel_tol=1e-9, abs_tol=1e-12)
