"""What a model and its parameters are called, and their units."""

from dataclasses import asdict, dataclass

from trialwatch.stats.population.specification import Specification
from trialwatch.stats.population.structural import StructuralModel

# Each parameter's meaning, and its unit.
_PARAMETERS = {
    "cl": ("clearance", "{volume}/{time}"),
    "v": ("volume", "{volume}"),
    "v1": ("central volume", "{volume}"),
    "q": ("clearance between compartments", "{volume}/{time}"),
    "v2": ("peripheral volume", "{volume}"),
    "vmax": ("greatest rate of elimination", "{amount}/{time}"),
    "km": ("concentration at half that rate", "{concentration}"),
    "kss": ("steady-state binding constant", "{concentration}"),
    "kint": ("rate of the complex's removal", "1/{time}"),
    "ksyn": ("target's synthesis", "{concentration}/{time}"),
    "kdeg": ("rate of the target's degradation", "1/{time}"),
    "ka": ("rate of absorption", "1/{time}"),
    "f": ("bioavailability", ""),
}
_SCALED_BY_F = ("cl", "v", "v1", "q", "v2", "vmax")
_ELIMINATION = {
    "linear": "linear",
    "michaelis_menten": "Michaelis-Menten",
    "linear_and_michaelis_menten": "linear and Michaelis-Menten",
    "target_mediated": "linear and target-mediated (quasi-steady-state)",
}


@dataclass(frozen=True, slots=True)
class Units:
    """None where the data do not say."""

    time: str | None = None
    volume: str | None = None
    concentration: str | None = None
    amount: str | None = None

    def of(self, parameter: str) -> str | None:
        pattern = _PARAMETERS[parameter][1]
        parts = {name: unit for name, unit in asdict(self).items() if name in pattern}
        return pattern.format(**parts) if parts and all(parts.values()) else None


def parameter_label(name: str, model: StructuralModel, units: Units) -> str:
    is_apparent = model.oral and not model.bioavailability and name in _SCALED_BY_F
    return with_unit(f"{name}, {'apparent ' * is_apparent}{_PARAMETERS[name][0]}", units.of(name))


def with_unit(label: str, unit: str | None) -> str:
    return f"{label} ({unit})" if unit else label


def model_in_words(specification: Specification) -> str:
    model = specification.model
    return (
        f"A {'one' if model.compartments == 1 else 'two'}-compartment model with "
        f"{'first-order absorption, ' * model.oral}{_ELIMINATION[model.elimination]} elimination and "
        f"{specification.error.replace('_', '-')} error, fitted by first-order conditional estimation with interaction."
    )
