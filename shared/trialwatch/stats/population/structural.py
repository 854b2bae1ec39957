"""The structural models: which parameters each has, and the concentrations that it predicts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.population import saturable, superposition
from trialwatch.stats.population.data import Floats, Population

Elimination = Literal["linear", "michaelis_menten", "linear_and_michaelis_menten", "target_mediated"]

_ELIMINATION_PARAMETERS = {
    "linear": (),
    "michaelis_menten": ("vmax", "km"),
    "linear_and_michaelis_menten": ("vmax", "km"),
    "target_mediated": ("kss", "kint", "ksyn", "kdeg"),
}
_FINEST = 1024


@dataclass(frozen=True)
class StructuralModel:
    """`oral` adds the absorption rate `ka`; `bioavailability` adds `f`, the share of an oral dose that is absorbed.

    `vmax` is an amount in unit time, `km` and `kss` are concentrations, and `ksyn` is a concentration in unit time.
    The target-mediated model predicts the free drug. Elimination that is not linear is integrated, with about
    `resolution` steps in a participant's longest interval between doses.
    """

    compartments: int = 1
    elimination: Elimination = "linear"
    oral: bool = False
    bioavailability: bool = False
    resolution: int = 32

    def __post_init__(self) -> None:
        if self.compartments not in (1, 2):
            raise ValueError(f"a model has one or two compartments, not {self.compartments}")
        if self.elimination not in get_args(Elimination):
            raise ValueError(f"elimination is one of {', '.join(get_args(Elimination))}, not {self.elimination}")
        if self.bioavailability and not self.oral:
            raise ValueError("bioavailability needs oral doses")

    @property
    def parameters(self) -> tuple[str, ...]:
        return (
            *(() if self.elimination == "michaelis_menten" else ("cl",)),
            *(("v",) if self.compartments == 1 else ("v1", "q", "v2")),
            *_ELIMINATION_PARAMETERS[self.elimination],
            *(("ka",) if self.oral else ()),
            *(("f",) if self.bioavailability else ()),
        )

    def for_routes(self, data: Population) -> "StructuralModel":
        """This model with what the doses call for. Only intravenous doses beside oral ones can tell `f`."""
        return replace(self, oral=data.has_oral, bioavailability=data.has_oral and data.has_intravenous)

    def predict(self, data: Population, parameters: Mapping[str, ArrayLike]) -> Floats:
        """Concentrations (..., participants, samples) from parameters that broadcast to (..., participants).

        They are smooth in the parameters. Values too wild for floating point give NaN or infinity, not an error.
        """
        if data.has_oral and not self.oral:
            raise ValueError("there are oral doses, and the model has no absorption")
        if data.has_steady_state and self.elimination != "linear":
            raise ValueError("doses at steady state need linear elimination")
        given = {name: np.asarray(parameters[name], dtype=np.float64) for name in self.parameters}
        shape = np.broadcast_shapes((len(data),), *(value.shape for value in given.values()))
        if not data.mask.size:
            return np.zeros((*shape, data.mask.shape[1]))
        sets = {
            "v1" if name == "v" else name: np.broadcast_to(value, shape).reshape(-1, len(data))
            for name, value in given.items()
        }
        with np.errstate(all="ignore"):
            if self.elimination == "linear":
                predicted = superposition.concentrations(data, sets)
            else:
                predicted = saturable.concentrations(data, sets, self.resolution)
        return predicted.reshape(*shape, -1)

    def resolved(
        self, data: Population, parameters: Mapping[str, ArrayLike], tolerance: float = 1e-3
    ) -> "StructuralModel":
        """This model, or a finer one, whose predictions at `parameters` change by under `tolerance` with half the step.

        The steps do not adapt to the parameters, which would make the predictions rough, so a fit checks them here.
        """
        if self.elimination == "linear":
            return self
        # Far below everything that was measured, a relative error changes no fit.
        measured = data.observed[data.observed > 0]
        model, predicted = self, self.predict(data, parameters)
        floor = measured.min() / 10 if measured.size else predicted.max(initial=0) * 1e-6
        while model.resolution <= _FINEST:
            finer = replace(model, resolution=2 * model.resolution)
            better = finer.predict(data, parameters)
            if np.all(np.abs(predicted - better) <= tolerance * (better + floor)):
                return model
            model, predicted = finer, better
        raise NotEstimable(
            "The model's equations cannot be solved accurately at the values that the fit reached. "
            "Fix some parameters, or choose a simpler model."
        )
