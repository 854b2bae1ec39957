"""Simulated pharmacokinetic trials, whose true parameters are known."""

from dataclasses import dataclass, field, replace

import numpy as np

from trialwatch.stats.population.data import Dose, Participant, Population, Sample
from trialwatch.stats.population.residual_error import ErrorModel
from trialwatch.stats.population.specification import Effect, Specification
from trialwatch.stats.population.structural import StructuralModel

HOURS = (0.25, 0.5, 1, 2, 4, 8, 12, 24)


def simulated(model, typical, spreads, error, *, size=24, seed=1, doses=None, times=HOURS, limit=None, **options):
    """`spreads` are the standard deviations of log parameters. Participants take turns at the schedules in `doses`.

    Everyone has a weight `WT` and a `SEX`; `scale(covariates)` gives the factors by which those multiply parameters.
    """
    rng = np.random.default_rng(seed)
    doses = doses or [(Dose(0, 100, oral=model.oral),)]
    covariates = [{"WT": 70 * rng.lognormal(0, 0.25), "SEX": "FFM"[number % 3]} for number in range(size)]
    people = [Participant(str(n), doses[n % len(doses)], it).sampled_at(times) for n, it in enumerate(covariates)]
    correlation = options.get("correlation", 0)
    shape = (1 - correlation) * np.eye(len(spreads)) + correlation
    draws = dict(zip(spreads, np.linalg.cholesky(shape) @ rng.standard_normal((len(spreads), size)), strict=True))
    scale = options.get("scale", lambda _: {})
    own = {
        name: np.array([value * scale(it).get(name, 1) for it in covariates])
        * np.exp(spreads.get(name, 0) * draws.get(name, 0))
        for name, value in typical.items()
    }
    values = error.draw(model.predict(Population(tuple(people)), own), rng)
    return Population(tuple(_measured(*pair, limit) for pair in zip(people, values, strict=True)))


def _measured(participant, values, limit):
    values = iter(values.tolist())

    def sample(time, value):
        return Sample(time, limit, True) if limit and value < limit else Sample(time, value)

    events = (it if isinstance(it, Dose) else sample(it.time, next(values)) for it in participant.events)
    return replace(participant, events=tuple(events))


@dataclass(frozen=True)
class Design:
    """`trial` holds further options of `simulated`, `fitted` those of the specification, and `also` their truths."""

    model: StructuralModel
    typical: dict
    spreads: dict
    error: ErrorModel
    trial: dict = field(default_factory=dict)
    fitted: dict = field(default_factory=dict)
    also: dict = field(default_factory=dict)

    def data(self, seed=1, **changes):
        return simulated(self.model, self.typical, self.spreads, self.error, seed=seed, **self.trial | changes)

    def specification(self, **changes):
        return replace(Specification(self.model, tuple(self.spreads), self.error.kind, **self.fitted), **changes)

    def against_truth(self, fit):
        """The kind, name, estimate and true value of everything that was estimated."""
        error = self.error
        truths = {
            "parameters": self.typical,
            "effects": self.also,
            "variances": {name: spread**2 for name, spread in self.spreads.items()},
            "correlations": self.also,
            "residual": {
                "additive": error.additive,
                "log_additive": error.additive,
                "proportional": error.proportional,
            },
        }
        return [
            (kind, name, it, true[name]) for kind, true in truths.items() for name, it in getattr(fit, kind).items()
        ]


_ONE, _TWO = {"cl": 2, "v": 20}, {"cl": 3, "v1": 10, "q": 6, "v2": 25}
_SPREADS, _PROPORTIONAL = {"cl": 0.3, "v": 0.25}, ErrorModel("proportional", proportional=0.15)
_COMBINED, _LEVELS = ErrorModel("combined", 0.1, 0.12), [(Dose(0, amount),) for amount in (20, 100, 500)]
DESIGNS = {
    "bolus": Design(StructuralModel(), _ONE, _SPREADS, _PROPORTIONAL),
    "oral": Design(StructuralModel(oral=True), _ONE | {"ka": 1.2}, _SPREADS | {"ka": 0.5}, _COMBINED),
    "oral and intravenous": Design(
        StructuralModel(oral=True, bioavailability=True),
        _ONE | {"ka": 1, "f": 0.6},
        _SPREADS,
        _PROPORTIONAL,
        {"doses": [(Dose(0, 100),), (Dose(0, 100, oral=True),)]},
    ),
    "two compartments": Design(
        StructuralModel(2),
        _TWO,
        {"cl": 0.3, "v1": 0.25},
        ErrorModel("log_additive", 0.2),
        {"doses": [(Dose(0, 100, 0.5),)]},
    ),
    "correlated": Design(
        StructuralModel(),
        _ONE,
        _SPREADS,
        ErrorModel("additive", 0.2),
        {"correlation": 0.6},
        {"correlated": True},
        {"cl,v": 0.6},
    ),
    "covariates": Design(
        StructuralModel(),
        _ONE,
        _SPREADS,
        _PROPORTIONAL,
        {"scale": lambda it: {"cl": (it["WT"] / 70) ** 0.75, "v": 1.4 if it["SEX"] == "M" else 1}},
        {"effects": (Effect("cl", "WT", reference=70), Effect("v", "SEX", "factor"))},
        {"cl~WT": 0.75, "v~SEX=M": 1.4},
    ),
    "below the limit": Design(StructuralModel(), _ONE | {"cl": 4}, _SPREADS, _PROPORTIONAL, {"limit": 1.0}),
    "Michaelis-Menten": Design(
        StructuralModel(1, "michaelis_menten"),
        {"v": 20, "vmax": 10, "km": 3},
        {"v": 0.25, "vmax": 0.3},
        _PROPORTIONAL,
        {"doses": _LEVELS},
    ),
}
