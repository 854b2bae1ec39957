"""The true distribution of one variable among some participants, and draws from it."""

from collections.abc import Iterable, Iterator
from datetime import timedelta
from math import inf, log, sqrt
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy.special import logit, ndtr, ndtri, stdtr, stdtrit

from trialwatch.protocol.fields import Duration, Model, Proportion
from trialwatch.protocol.problems import Problem
from trialwatch.protocol.variables import Endpoint, Variable
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.shares import check_total

Number = Annotated[float, Field(ge=-1e9, le=1e9)]
Positive = Annotated[float, Field(gt=0, le=1e9)]

_KEYS = {
    "binary": (("rate",), ("odds_ratio",)),
    "category": (("shares",), ()),
    "ordinal": (("shares",), ("odds_ratio",)),
    "number": (("mean", "sd"), ("min", "max", "decimals", "shape", "df")),
    "time_to_event": (("median",), ("hazard_ratio",)),
}  # by type of variable: the keys required, and those allowed
_TINY = 2.0**-53


class Distribution(Model):
    rate: Proportion | None = None
    shares: list[Proportion] | None = None  # of each level, in the protocol's order
    odds_ratio: Positive = 1  # of a yes, or of a better level
    mean: Number | None = None
    sd: Annotated[Number, Field(ge=0)] | None = None
    shape: Literal["normal", "uniform", "t"] = "normal"  # each is scaled to have this `sd`
    df: Annotated[Number, Field(gt=2)] | None = None
    min: Number | None = None
    max: Number | None = None
    decimals: Annotated[int, Field(ge=0, le=9)] | None = None
    median: Duration | None = None
    hazard_ratio: Positive = 1
    missing: Proportion = 0

    @staticmethod
    def merged(layers: Iterable["Distribution"]) -> "Distribution":
        return Distribution.model_construct(**{key: getattr(it, key) for it in layers for key in it.given})

    @property
    def given(self) -> list[str]:
        return [key for key in Distribution.model_fields if key in self.model_fields_set]

    @property
    def hazard(self) -> float:
        """Of a time to event, for each second."""
        assert self.median
        return log(2) / self.median.total_seconds() * self.hazard_ratio

    def check_keys(self, variable: Variable) -> Iterator[Problem]:
        required, optional = _KEYS[variable.type]
        allowed = (*required, *optional, *(["missing"] if isinstance(variable, Endpoint) else []))
        for key in (it for it in self.given if it not in allowed):
            yield Problem((key,), f"does not apply to type {variable.type} here; use {', '.join(allowed)}")
        if self.shares is not None and variable.levels and len(self.shares) != len(variable.levels):
            levels = len(variable.levels)
            yield Problem(("shares",), f"has {len(self.shares)} shares, but there are {levels} levels; give one each")
        elif self.shares is not None:
            yield from check_total("shares", self.shares)
        if self.median == timedelta(0):
            yield Problem(("median",), "should be longer than 0")

    def check_whole(self, variable: Variable) -> Iterator[Problem]:
        """What can be judged only once an arm's or a subgroup's keys have been merged with everyone's."""
        for key in (it for it in _KEYS[variable.type][0] if getattr(self, it) is None):
            yield Problem((key,), f"is required for type {variable.type}, for everyone or for each arm; add it")
        if (self.shape == "t") != (self.df is not None):
            yield Problem(("df",), "is required with `shape: t`; add it" if self.df is None else "needs `shape: t`")
        low, high = self._limits
        if low > high:
            yield Problem(("min",), "is above `max`")
        elif self.mean is not None and not low <= self.mean <= high:
            yield Problem(("mean",), "should lie between `min` and `max`")

    def quantile(self, variable: Variable, luck: Array, shift: Any = 0.0) -> Array:
        """The values that these uniforms give: yes or no, the place of a level, a number, or a time in seconds."""
        if self.median is not None:
            hazard = self.hazard * np.exp(np.clip(shift, -50, 50))
            return np.asarray(-np.log1p(-luck) / hazard)
        if self.mean is not None:
            numbers, (low, high) = self._number(luck, self.mean + shift), variable.range or (None, None)
            return np.asarray(np.clip(numbers, low, high)) if variable.range else numbers
        shares = np.array(self.shares if self.rate is None else [1 - self.rate, self.rate])
        if isinstance(variable, Endpoint) and variable.levels and variable.better == "lower":
            shift = -(shift + log(self.odds_ratio))
        else:
            shift = shift + log(self.odds_ratio)
        totals = shares.cumsum()
        below = totals[:-1] / totals[-1]
        if np.any(shift):
            luck, below = logit(np.maximum(luck, _TINY)) + shift, logit(below)
        places = np.zeros(luck.shape, np.int16)
        for edge in below:
            places += luck >= edge
        return places if self.rate is None else places.astype(bool)

    @property
    def _limits(self) -> tuple[float, float]:
        return -inf if self.min is None else self.min, inf if self.max is None else self.max

    def _number(self, luck: Array, mean: Any) -> Array:
        """Whatever lies beyond the limits is left out."""
        (low, high), sd = self._limits, self.sd or 0
        if sd and (low, high) != (-inf, inf):
            start, end = self._share_below((low - mean) / sd), self._share_below((high - mean) / sd)
            luck = start + luck * (end - start)
        values = np.clip(mean + sd * self._standard(np.clip(luck, _TINY, 1 - _TINY)), low, high)
        return np.asarray(values if self.decimals is None else values.round(self.decimals))

    def _standard(self, luck: Array) -> Any:
        """Quantiles of the shape, with a mean of 0 and a variance of 1."""
        if self.df:
            return stdtrit(self.df, luck) * sqrt(1 - 2 / self.df)
        return (luck - 0.5) * sqrt(12) if self.shape == "uniform" else ndtri(luck)

    def _share_below(self, standard: Any) -> Any:
        if self.df:
            return stdtr(self.df, standard / sqrt(1 - 2 / self.df))
        return np.clip(standard / sqrt(12) + 0.5, 0, 1) if self.shape == "uniform" else ndtr(standard)
