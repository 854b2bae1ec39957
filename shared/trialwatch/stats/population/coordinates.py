"""The vector that the search moves, and the model that each value of it stands for.

It holds the log typical values, the covariates' effects, the Cholesky factor of omega and the log residual standard
deviations, in that order. None has units, so one step size and one test of precision serve them all.
"""

from dataclasses import dataclass

import numpy as np

from trialwatch.stats.population.conditional import Distribution
from trialwatch.stats.population.covariates import columns_of
from trialwatch.stats.population.data import Flags, Floats, Population
from trialwatch.stats.population.residual_error import TERMS
from trialwatch.stats.population.specification import Specification


@dataclass(frozen=True, slots=True)
class Coordinate:
    name: str
    described: str
    remedy: str


class Coordinates:
    def __init__(self, specification: Specification, data: Population, sampled: Flags) -> None:
        self.specification = specification
        random, fixed = specification.random, specification.fixed
        self.columns = [column for effect in specification.effects for column in columns_of(effect, data, sampled)]
        self.free = [name for name in specification.model.parameters if name not in fixed]
        self.estimated = [column for column in self.columns if column.effect.fixed is None]
        self.moving = list(dict.fromkeys([*random, *self.free, *(it.effect.parameter for it in self.columns)]))
        varying = range(len(random))
        self.cells = [(a, b) for a in varying for b in range(a + 1) if a == b or specification.correlated]
        self.terms = TERMS[specification.error]

        self.means = slice(0, len(self.free) + len(self.estimated))
        self.roots = slice(self.means.stop, self.means.stop + len(self.cells))
        self.errors = slice(self.roots.stop, self.roots.stop + len(self.terms))
        self._offset = np.zeros((len(data), len(self.moving))) + np.log([fixed.get(it, 1.0) for it in self.moving])
        self._design = np.zeros((self.means.stop, *self._offset.shape))
        # Effects are searched centred and scaled. `natural` takes the means to typical values at the references.
        self.natural = np.eye(self.means.stop)
        for index, name in enumerate(self.free):
            self._design[index, :, self.moving.index(name)] = 1
        for index, column in enumerate(self.estimated, len(self.free)):
            name, values = column.effect.parameter, column.values
            centre = values[sampled].mean() if name in self.free else 0.0
            spread = 2 * np.sqrt(np.mean((values[sampled] - centre) ** 2))
            self._design[index, :, self.moving.index(name)] = (values - centre) / spread
            self.natural[index, index] = 1 / spread
            if name in self.free:
                self.natural[self.free.index(name), index] = -centre / spread
        for column in self.columns:
            self._offset[:, self.moving.index(column.effect.parameter)] += (column.effect.fixed or 0) * column.values

    def mean(self, means: Floats) -> Floats:
        """The typical log parameters (..., participants, moving)."""
        return self._offset + np.tensordot(means, self._design, 1)

    def distribution(self, x: Floats) -> Distribution:
        varying = len(self.specification.random)
        root = np.zeros((*x.shape[:-1], varying, varying))
        for index, (row, column) in enumerate(self.cells, self.roots.start):
            root[..., row, column] = x[..., index]
        errors = {term: np.exp(x[..., index, None, None]) for index, term in enumerate(self.terms, self.errors.start)}
        none = np.zeros((1, 1))
        additive = errors.get("additive", errors.get("log_additive", none))
        return Distribution(self.mean(x[..., self.means]), root, additive, errors.get("proportional", none))

    def parameters(self, logs: Floats) -> dict[str, Floats]:
        """Every parameter of the structural model, from the logs of those that move."""
        values = np.exp(logs)
        return {
            name: values[..., self.moving.index(name)]
            if name in self.moving
            else np.full(logs.shape[:-1], float(self.specification.fixed[name]))
            for name in self.specification.model.parameters
        }

    def named(self) -> list[Coordinate]:
        random = self.specification.random
        return [
            *(Coordinate(name, name, f"fix {name} at a known value") for name in self.free),
            *(Coordinate(it.name, f"the effect {it.name}", f"leave out {it.effect.name}") for it in self.estimated),
            *(
                Coordinate(random[a], f"the variability of {random[a]}", f"give {random[a]} no variability")
                if a == b
                else Coordinate(random[a], f"the correlation of {random[b]} and {random[a]}", "leave out correlations")
                for a, b in self.cells
            ),
            *(Coordinate(term, f"the {term} error", "give fewer parameters variability") for term in self.terms),
        ]
