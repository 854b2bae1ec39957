"""A set of participants with no value missing, as the tests and models take it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from trialwatch.analysis.comparative.cohort import Factor
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.reports.wording import shown
from trialwatch.stats.crossing import Floats
from trialwatch.stats.imputation import Mask
from trialwatch.stats.proportions import TwoByTwo


@dataclass(frozen=True, slots=True)
class Scale:
    """Turns the reported endpoint, which is the one that is imputed, into the one that is compared."""

    protocol: Protocol
    name: str
    categories: list[list[Scalar]]  # an ordinal endpoint's levels, merged, best first

    @classmethod
    def of(cls, protocol: Protocol, name: str, merge: Sequence[list[Scalar]] = ()) -> "Scale":
        endpoint = protocol.endpoints[name]
        runs = [next((run for run in merge if level in run), [level]) for level in endpoint.levels or ()]
        categories = [run for run, level in zip(runs, endpoint.levels or (), strict=True) if level == run[0]]
        return cls(protocol, name, categories if endpoint.better == "lower" else categories[::-1])

    @property
    def type(self) -> str:
        return self.protocol.endpoints[self.name].type

    @property
    def direction(self) -> int:
        """1 if more of the endpoint is better, and -1 if less is."""
        return 1 if self.protocol.endpoints[self.name].better in ("higher", "longer") else -1

    @property
    def labels(self) -> list[str]:
        endpoint, names = self.protocol.endpoints[self.name], self.protocol.names
        return [
            f"{shown(run[0])}\N{EN DASH}{shown(run[-1])}" if run[1:] else names.value(endpoint, run[0])
            for run in self.categories
        ]

    def outcomes(self, reported: Floats) -> Floats:
        """0 or 1, a number, or the place of a category."""
        levels = self.protocol.timing_of(self.name).levels
        seen, places = np.unique(reported, return_inverse=True)
        values = [self.protocol.value_of(self.name, levels[int(it)] if levels else float(it)) for it in seen]
        if self.categories:
            values = [next(place for place, run in enumerate(self.categories) if it in run) for it in values]
        return np.array(values, dtype=float)[places]


@dataclass(frozen=True, slots=True)
class Sample:
    scale: Scale
    treated: Mask
    reported: Floats
    covariates: Mapping[str, Factor]
    strata: Floats
    series: Floats  # for each participant: the value at each visit, or the time to an event and whether it came

    @property
    def times(self) -> Floats:
        return self.series[:, 0]

    @property
    def outcomes(self) -> Floats:
        return self.scale.outcomes(self.reported)

    @property
    def by_side(self) -> tuple[Floats, Floats]:
        outcomes = self.outcomes
        return outcomes[self.treated], outcomes[~self.treated]

    @property
    def two_by_two(self) -> TwoByTwo:
        treated, control = self.by_side
        return int(treated.sum()), len(treated), int(control.sum()), len(control)

    @property
    def ranked(self) -> tuple[list[int], list[int]]:
        """Each side's count of each outcome that was seen, best first."""
        badness = self.outcomes * (1 if self.scale.categories else -self.scale.direction)
        seen, places = np.unique(badness, return_inverse=True)
        treated, control = (np.bincount(places[it], minlength=len(seen)) for it in (self.treated, ~self.treated))
        return treated.tolist(), control.tolist()

    @property
    def terms(self) -> dict[str, Floats]:
        """The covariates as a model takes them. Each level that was seen is set against the first that was."""
        terms = {}
        for name, covariate in self.covariates.items():
            values = covariate.column.values
            if covariate.column.scale == "number":
                terms[name] = values
                continue
            first, *others = np.unique(values).astype(int)
            for level in others:
                label = f"{name} ({covariate.labels[level]} against {covariate.labels[first]})"
                terms[label] = (values == level).astype(float)
        return terms

    @property
    def predictors(self) -> dict[str, Floats]:
        return self.terms | {"the arm": self.treated.astype(float)}

    def residual_df(self, terms: int) -> float:
        return len(self.treated) - terms if len(self.treated) > terms else inf

    def among(self, chosen: Mask) -> "Sample":
        covariates = {name: replace(it, column=it.column.among(chosen)) for name, it in self.covariates.items()}
        rows = {name: getattr(self, name)[chosen] for name in ("treated", "reported", "strata", "series")}
        return replace(self, covariates=covariates, **rows)
