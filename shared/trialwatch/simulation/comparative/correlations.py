"""Outcomes that go together within a participant. A Gaussian copula leaves each one's own distribution as it was."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import AfterValidator, Field
from scipy.special import ndtr

from trialwatch.protocol.fields import Model, Name, distinct
from trialwatch.simulation.comparative.allocation import Array

_ROUNDING = 1e-9


class Correlation(Model):
    """Of the normal scores behind two outcomes. Above 0, higher values, a yes and longer times go together."""

    between: Annotated[list[Name], Field(min_length=2, max_length=2), AfterValidator(distinct)]
    value: Annotated[float, Field(ge=-1, le=1)]


def _matrix(correlations: Sequence[Correlation]) -> tuple[list[str], Array]:
    names = sorted({name for it in correlations for name in it.between})
    matrix = np.eye(len(names))
    for it in correlations:
        one, other = map(names.index, it.between)
        matrix[one, other] = matrix[other, one] = it.value
    return names, matrix


def are_possible(correlations: Sequence[Correlation]) -> bool:
    return not correlations or bool(np.linalg.eigvalsh(_matrix(correlations)[1]).min() > -_ROUNDING)


def joint_luck(correlations: Sequence[Correlation], rng: Generator, shape: tuple[int, ...]) -> dict[str, Array]:
    """Uniforms for each outcome that is named."""
    if not correlations:
        return {}
    names, matrix = _matrix(correlations)
    sizes, axes = np.linalg.eigh(matrix)
    root = (axes * np.sqrt(sizes.clip(0))) @ axes.T  # the symmetric one, which a correlation of 1 also has
    normals = rng.standard_normal((len(names), *shape))
    scores = (sum(weight * it for weight, it in zip(row, normals, strict=True)) for row in root)
    return {name: np.minimum(ndtr(it), 1 - 2.0**-53) for name, it in zip(names, scores, strict=True)}
