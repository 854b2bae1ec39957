"""A population pharmacokinetic fit, on a small simulated trial."""

from trialwatch.qualification.cases import Values
from trialwatch.rules import ReferenceCase
from trialwatch.stats.population.data import Dose, Participant, Population, Sample
from trialwatch.stats.population.estimation import fit
from trialwatch.stats.population.specification import Specification
from trialwatch.stats.population.structural import StructuralModel

_HOURS = 1, 4, 8, 16
_AFTER_A_BOLUS_OF_100 = (
    (3.04, 2.21, 1.72, 1.04),
    (3.31, 2.45, 2.28, 1.53),
    (4.05, 2.62, 2.01, 0.80),
    (3.93, 3.55, 1.96, 0.83),
    (3.50, 2.05, 1.53, 0.41),
    (4.35, 3.42, 1.77, 0.64),
    (5.37, 3.86, 3.33, 1.34),
    (3.92, 2.98, 2.36, 1.09),
)
_SOURCE = "A second implementation of FOCE with interaction in R, with exact derivatives, minimised by optim"
_EXPECTED = {
    "objective": -28.54324,
    "cl": 2.18020,
    "se of cl": 0.19834,
    "v": 23.35250,
    "se of v": 1.73594,
    "variance of cl": 0.06194,
    "variance of v": 0.03770,
    "proportional error": 0.09783,
}


def population_case() -> ReferenceCase:
    return ReferenceCase("population_pk, case 1", _SOURCE, _EXPECTED, _fitted, 2e-3)


def _fitted() -> Values:
    participants = (
        Participant(str(number), (Dose(0, 100), *map(Sample, _HOURS, values)))
        for number, values in enumerate(_AFTER_A_BOLUS_OF_100, 1)
    )
    found = fit(Specification(StructuralModel(), ("cl", "v")), Population(tuple(participants)))
    return {
        "objective": found.objective,
        **{name: it.value for name, it in found.parameters.items()},
        **{f"se of {name}": it.se for name, it in found.parameters.items()},
        **{f"variance of {name}": it.value for name, it in found.variances.items()},
        "proportional error": found.error.proportional,
    }
