"""Whether the place where the search stopped is a minimum that the data pin down."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.population.conditional import Objective, Point
from trialwatch.stats.population.coordinates import Coordinate, Coordinates
from trialwatch.stats.population.data import Flags, Floats

# A standard error of a logarithm at which the 95% interval runs from a twentieth of the estimate to twenty times it.
_UNKNOWN = np.log(20) / 1.96
_NO_VARIABILITY = 0.005
_NO_GAIN = 0.005


@dataclass(frozen=True, slots=True)
class Minimum:
    point: Point
    vanished: Flags
    """The coordinates of variances and error terms that went to zero."""
    covariance: Floats


def without_vanished(objective: Objective, coordinates: Coordinates, point: Point) -> tuple[Point, Flags]:
    """Sets to zero each variance, and either part of a combined error, that adds nothing to the likelihood."""
    x, vanished = point.x.copy(), np.zeros(len(point.x), bool)
    root = coordinates.distribution(x).root
    for index, (row, _) in enumerate(coordinates.cells, coordinates.roots.start):
        vanished[index] = np.linalg.norm(root[row]) < _NO_VARIABILITY
    x[vanished] = 0
    if vanished.any():
        tried = objective.near(point, x)
        if tried.objective < point.objective + _NO_GAIN:
            point = tried
        else:
            vanished[:] = False
    if len(coordinates.terms) > 1:
        for index in range(coordinates.errors.start, coordinates.errors.stop):
            # Only a term that the participants' scores hardly feel is worth the trial.
            if np.abs(point.scores[index]).max() < 0.05:
                x = point.x.copy()
                x[index] -= 30
                tried = objective.at(x, point.u[None])
                if abs(tried.objective - point.objective) < _NO_GAIN:
                    vanished[index] = True
                    return tried, vanished
    return point, vanished


def judged(coordinates: Coordinates, point: Point, vanished: Flags, curvature: Floats) -> Minimum:
    """The covariance is twice the inverse of the curvature: NONMEM's MATRIX=R."""
    _refuse_perfect_correlation(coordinates, point)
    kept = np.ix_(~vanished, ~vanished)
    named = [it for it, gone in zip(coordinates.named(), vanished, strict=True) if not gone]
    gradient = point.gradient[~vanished]
    if not np.isfinite(curvature[kept]).all():
        raise _unconverged(named, np.abs(gradient))
    sizes, axes = np.linalg.eigh(curvature[kept])
    covariance = 2 * (axes / np.maximum(np.abs(sizes), 1e-4)) @ axes.T
    errors = np.sqrt(np.diag(covariance))
    doubts = errors.copy()
    # One part of a combined error may be anything down to zero, so long as the other is known.
    terms = slice(len(named) - (~vanished[coordinates.errors]).sum(), None)
    doubts[terms] = errors[terms].min()
    if unknown := [it for it, doubt in zip(named, doubts, strict=True) if doubt > _UNKNOWN]:
        worst = named[doubts.argmax()]
        raise NotEstimable(
            f"The model is not identified: these data do not determine {_listed(it.described for it in unknown)}, "
            f"for which very different values fit about as well. {_advice([worst, *unknown], coordinates)}"
        )
    if sizes[0] < 0:
        raise _unconverged(named, np.abs(axes[:, 0]))
    if gradient @ covariance @ gradient / 4 > _NO_GAIN:
        raise _unconverged(named, np.abs(covariance @ gradient) / errors)
    whole = np.zeros_like(curvature)
    whole[kept] = covariance
    return Minimum(point, vanished, whole)


def _refuse_perfect_correlation(coordinates: Coordinates, point: Point) -> None:
    random = coordinates.specification.random
    if not coordinates.specification.correlated or len(random) < 2:
        return
    root = coordinates.distribution(point.x).root
    spreads = np.linalg.norm(root, axis=1)
    for row, name in enumerate(random):
        if abs(root[row, row]) <= 0.02 * spreads[row]:
            tied = f"is perfectly correlated with that of {_listed(random[:row])}"
            raise NotEstimable(
                f"The model is not identified: the variability of {name} {tied if spreads[row] else 'went to zero'}, "
                f"so its correlations cannot be estimated. Leave out correlations, or give {name} no variability."
            )


def _unconverged(named: list[Coordinate], unrest: Floats) -> NotEstimable:
    moving = [it for it, size in zip(named, unrest, strict=True) if not size < unrest.max() / 2]
    return NotEstimable(
        f"The fit did not converge: {_listed(it.described for it in moving)} had not settled. Check the doses, times "
        f"and concentrations for errors, give starting values, try combined error, or {moving[0].remedy}."
    )


def _advice(unknown: list[Coordinate], coordinates: Coordinates) -> str:
    names, model = {it.described for it in unknown}, coordinates.specification.model
    remedies = list(dict.fromkeys(it.remedy for it in unknown))[:2]
    if names & {"q", "v2"}:
        remedies.append("fit one compartment")
    if names & {"kss", "kint", "ksyn", "kdeg"}:
        remedies.append("fit Michaelis-Menten or linear elimination")
    elif names & {"vmax", "km"}:
        remedies.append("fit linear elimination")
    elif "cl" in names and model.elimination != "linear":
        remedies.append("fit Michaelis-Menten elimination alone")
    return f"You could {', or '.join(remedies)}."


def _listed(words: Iterable[str]) -> str:
    *most, last = words
    return f"{', '.join(most)} and {last}" if most else last
