"""A population model's fit, from the data to the estimates or the reason why there are none."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.population.conditional import Objective, Point
from trialwatch.stats.population.coordinates import Coordinates
from trialwatch.stats.population.data import Floats, Population
from trialwatch.stats.population.identification import Minimum, judged, without_vanished
from trialwatch.stats.population.intervals import Intervals
from trialwatch.stats.population.remarks import doubts_of_design, outliers, remarks_on
from trialwatch.stats.population.residual_error import ErrorModel, on_scale
from trialwatch.stats.population.result import Fit, Progress
from trialwatch.stats.population.search import Report, curvature_at, descend, with_best_modes
from trialwatch.stats.population.specification import Specification
from trialwatch.stats.population.starting import Starts, can_flip
from trialwatch.stats.population.usable import usable_samples, who

_ROUGH, _ACCURATE = 0.05, 1e-3  # relative errors of integration: for the search, and for the estimates
_AS_GOOD = 3.84  # chi-square with one degree of freedom, at 5%


def fit(specification: Specification, data: Population, progress: Callable[[Progress], None] | None = None) -> Fit:
    """By first-order conditional estimation with interaction. Raises `NotEstimable`, with the cause and a remedy."""
    # The search tries wild values, and tells them by an objective that is not finite.
    with np.errstate(all="ignore"):
        return _Fitting(specification, data, progress or (lambda _: None)).run()


class _Fitting:
    def __init__(self, specification: Specification, data: Population, progress: Callable[[Progress], None]) -> None:
        self.specification, self.data, self.progress = specification, data, progress
        # Nonlinear models are searched with long steps of integration, which are shortened at the end if need be.
        self.model = replace(specification.model, resolution=8)
        self.measured, self.notes = usable_samples(specification, data)
        self.sampled = np.asarray(self.measured.used.any(axis=1))
        self.coordinates = Coordinates(specification, data, self.sampled)
        self.objective = Objective(
            lambda logs: on_scale(specification.error, self.concentrations(logs)),
            self.measured,
            self.coordinates.distribution,
        )

    def concentrations(self, logs: Floats) -> Floats:
        return self.model.predict(self.data, self.coordinates.parameters(logs))

    def run(self) -> Fit:
        quantified, unknowns = int((self.measured.used & ~self.measured.below).sum()), self.coordinates.errors.stop
        if quantified <= unknowns:
            raise NotEstimable(
                f"{quantified} measured concentrations are too few for a model with {unknowns} values to estimate. "
                "Fix some parameters, or choose a simpler model."
            )
        self.progress(Progress("starting values", 0, None))
        starts = Starts(self.coordinates, self.data, self.measured, self.concentrations)
        # Where a concentration falls steeply at the end of saturation, long steps would mislead even the search.
        unchecked = self.model.elimination != "linear"
        while unchecked:
            unchecked = self._shortened_steps(*starts.completed(starts.likely[0]), tolerance=_ROUGH)
        ends = self._descents(starts, starts.likely, 1)
        try:
            minimum = self._minimum(ends[0])
        except NotEstimable:
            others = self._descents(starts, starts.spare, len(ends) + 1)
            if not others[0].objective < ends[0].objective - 0.01:
                raise
            minimum = self._minimum(others[0])
            ends += others
        return self._result(minimum, ends)

    def _descents(self, starts: Starts, means: list[Floats], first: int) -> list[Point]:
        """Where the search ends from each start, with the best first."""
        ends = []
        for number, start in enumerate(means, first):
            x, u = starts.completed(start)
            report = self._report("search" if number == 1 else f"search from start {number}")
            ends.append(descend(self.objective, self.objective.at(x, u[None]), report))
        return sorted(ends, key=lambda point: point.objective)

    def _minimum(self, point: Point) -> Minimum:
        if not np.isfinite(point.objective):
            raise NotEstimable(
                "The fit did not converge: the model cannot come near these concentrations. Check the doses, times "
                "and fixed values, and their units, or try combined error."
            )
        report = self._report("refining")
        for attempts_left in (2, 1, 0):
            while self._shortened_steps(point.x, point.u, tolerance=_ACCURATE):
                point = with_best_modes(self.objective, self.objective.at(point.x, point.u[None]))
                point = descend(self.objective, point, report)
            if (better := with_best_modes(self.objective, point)) is not point:
                point = descend(self.objective, better, report)
            trimmed, vanished = without_vanished(self.objective, self.coordinates, point)
            curvature = curvature_at(self.objective, trimmed, self._report("standard errors"))
            onward = min(self._onward(trimmed, curvature), key=lambda it: it.objective, default=trimmed)
            if not attempts_left or onward.objective > trimmed.objective - 1e-3:
                break
            point = descend(self.objective, onward, report)
        if not trimmed.settled.all():
            raise NotEstimable(
                f"The fit did not converge: no curve could be settled for {who(self.data, ~trimmed.settled)}. "
                "Check their doses, times and concentrations, or try combined error."
            )
        return judged(self.coordinates, trimmed, vanished, curvature)

    def _shortened_steps(self, x: Floats, u: Floats, tolerance: float) -> bool:
        """Whether the integration had to be made finer for these participants' values."""
        individual = self.coordinates.parameters(self.coordinates.distribution(x).individual(u))
        before, self.model = self.model, self.model.resolved(self.data, individual, tolerance)
        return self.model != before

    def _onward(self, point: Point, curvature: Floats) -> Iterator[Point]:
        """Points that the curvature shows may be lower: off a saddle, as a variance of zero can be, or by Newton."""
        if not np.isfinite(curvature).all():
            return
        sizes, axes = np.linalg.eigh(curvature)
        if sizes[0] < -1e-3:
            yield from (self.objective.near(point, point.x + size * axes[:, 0]) for size in (-0.2, -0.03, 0.03, 0.2))
        step = -axes @ (axes.T @ point.gradient / np.maximum(np.abs(sizes), 0.01))
        if -step @ point.gradient > 2e-3:
            yield self.objective.near(point, point.x + step / max(1, np.abs(step).max()))

    def _report(self, stage: str) -> Report:
        return lambda iteration, objective: self.progress(Progress(stage, iteration, objective))

    def _result(self, minimum: Minimum, ends: list[Point]) -> Fit:
        coordinates, point, measured = self.coordinates, minimum.point, self.measured
        random, participants = self.specification.random, int(self.sampled.sum())
        distribution = coordinates.distribution(point.x)
        intervals = Intervals(coordinates, minimum, participants)
        residual = intervals.residual()
        spreads = {term.removeprefix("log_"): estimate.value for term, estimate in residual.items()}
        error = ErrorModel(self.specification.error, **spreads)
        individual, etas = distribution.individual(point.u), point.u @ distribution.root.T
        predictions = self.concentrations(individual)
        weighted = (measured.values - error.scaled(predictions)) / np.sqrt(error.variance(predictions))
        finest = max(self.specification.model, self.model, key=lambda model: model.resolution)
        found = Fit(
            specification=replace(self.specification, model=finest),
            objective=point.objective,
            parameters=intervals.parameters(),
            effects=intervals.effects(),
            references={column.effect.name: column.reference for column in coordinates.columns},
            variances=intervals.variances(),
            correlations=intervals.correlations(),
            residual=residual,
            error=error,
            omega=intervals.omega,
            etas=etas,
            shrinkage={
                name: float(1 - etas[self.sampled, index].std(ddof=1) / np.sqrt(intervals.omega[index, index]))
                for index, name in enumerate(random)
                if intervals.omega[index, index]
            },
            residual_shrinkage=float(1 - weighted[measured.used & ~measured.below].std(ddof=1)),
            typical=coordinates.parameters(distribution.mean),
            individual=coordinates.parameters(individual),
            population_predictions=self.concentrations(distribution.mean),
            predictions=predictions,
            slopes=point.expansion.first[..., : len(random)],
            used=measured.used,
            participants=participants,
            samples=int(measured.used.sum()),
            below_limit=int(self.data.below_limit.sum()),
            notes=(),
        )
        rivals = [
            coordinates.natural @ end.x[coordinates.means] for end in ends if end.objective < point.objective + _AS_GOOD
        ]
        others = [dict(zip(coordinates.free, np.exp(rival).tolist(), strict=False)) for rival in rivals]
        remarks = remarks_on(found, others, can_flip(coordinates, self.data))
        doubts = doubts_of_design(found, self.data)
        return replace(found, notes=(*doubts, *self.notes, *outliers(found, self.data, weighted), *remarks))
