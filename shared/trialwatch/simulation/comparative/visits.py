"""When a repeated endpoint is measured, and how alike one participant's values are."""

from collections.abc import Iterator
from datetime import timedelta
from itertools import pairwise
from math import sqrt
from typing import Annotated

from numpy.random import Generator
from pydantic import Field
from scipy.special import ndtr

from trialwatch.protocol.fields import Duration, Model
from trialwatch.protocol.problems import Problem
from trialwatch.protocol.variables import Endpoint
from trialwatch.simulation.comparative.allocation import Array


class Visits(Model):
    at: Annotated[list[Duration], Field(min_length=1, max_length=200)]  # after enrolment
    correlation: Annotated[float, Field(ge=0, le=1)]  # of the normal scores behind any two of a participant's values

    def check(self, endpoint: Endpoint) -> Iterator[Problem]:
        if not endpoint.repeated:
            yield Problem((), "needs an endpoint that the protocol declares `repeated`; remove it")
            return
        for index, (before, after) in enumerate(pairwise(self.at), 1):
            if after <= before:
                yield Problem(("at", index), "is not later than the visit before; list each once, in order")
        if endpoint.closes is not None and max(self.at) > endpoint.closes:
            yield Problem(("at",), f"goes past the window, which ends at {_written(endpoint.closes)}; end by then")
        elif max(self.at) < endpoint.opens:
            yield Problem(("at",), f"ends too soon for a value to be final; add a visit at {_written(endpoint.opens)}")

    def luck(self, rng: Generator, shape: tuple[int, ...]) -> Iterator[Array]:
        """Uniforms for each visit in turn. A Gaussian copula leaves each visit's own distribution as it was given."""
        own = sqrt(self.correlation) * rng.standard_normal(shape)
        return (ndtr(own + sqrt(1 - self.correlation) * rng.standard_normal(shape)) for _ in self.at)


def _written(time: timedelta) -> str:
    day = timedelta(days=1)
    return f"{time / timedelta(hours=1):g}h" if time % day else f"{time.days}d"
