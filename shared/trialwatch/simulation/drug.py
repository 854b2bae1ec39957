"""A made-up drug's true concentrations after one dose: by the protocol's population model, if it declares one."""

from collections.abc import Mapping, Sequence
from math import exp, sqrt
from random import Random
from statistics import fmean

from trialwatch.protocol.analyses.pharmacokinetics import PharmacokineticsSettings, PopulationPkSettings
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.laboratory.units import converted
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.variables import BaselineField
from trialwatch.stats.population.data import Dose, Participant, Population
from trialwatch.stats.population.structural import StructuralModel

VARIABILITY = 0.3  # the standard deviation of a varying parameter's logarithm
_PHASES = ((0.9, 3.0), (0.1, 120.0))  # each one's share of the peak, and its time constant in hours
_USUAL_WEIGHT = 70.0


def unmodelled(hours: Sequence[float], peak: float, draw: Random) -> list[float]:
    peak, pace = peak * draw.lognormvariate(0, VARIABILITY), draw.lognormvariate(0, 0.2)
    return [peak * sum(share * exp(-pace * it / lasts) for share, lasts in _PHASES) for it in hours]


def model_of(protocol: Protocol, assay: PharmacokineticsSettings) -> PopulationPkSettings | None:
    """The first that is fitted to these samples."""
    return next((it for it in _models(protocol) if it.basis(protocol) is assay and any(assay.dosing.amounts)), None)


def typical_values(volume: float, peak: float) -> dict[str, float]:
    """In hours. Elimination saturates at the middle doses, and not at the lowest."""
    linear = {"v": volume, "v1": volume, "v2": 2 * volume, "cl": volume / 36, "q": volume / 18, "ka": 0.5}
    saturable = {"km": peak / 8, "vmax": volume * peak / 100}
    return linear | saturable | {"kss": peak / 40, "kint": 0.04, "ksyn": peak / 400, "kdeg": 0.05}


def modelled(
    model: PopulationPkSettings,
    assay: PharmacokineticsSettings,
    group: int,
    baseline: Mapping[str, Scalar | None],
    hours: Sequence[float],
    peak: float,
    draw: Random,
) -> list[float]:
    """`peak` is the level just after the mean dose. Whatever the protocol fixes is true, and no other effect is."""
    dosing = assay.dosing
    scale = converted(1, f"{dosing.unit.partition('/')[0]}/L", assay.unit) or 1  # fixed volumes are in litres
    size, usual_size = (baseline.get(dosing.per), _USUAL_WEIGHT) if dosing.per else (1, 1)
    own = typical_values(scale * fmean(dosing.amounts) * usual_size / peak, peak) | model.fixed
    for effect in model.effects:
        value, reference = baseline.get(effect.covariate), effect.reference
        if effect.exponent and isinstance(value, int | float) and value > 0:
            own[effect.parameter] *= (value / float(reference or _USUAL_WEIGHT)) ** effect.exponent
    for name in model.varying:
        own[name] *= draw.lognormvariate(0, VARIABILITY)
    over, oral = dosing.over.total_seconds() / 3600 if dosing.over else 0, dosing.route == "extravascular"
    dose = Dose(0, scale * dosing.amounts[group] * float(size or usual_size), over, oral)
    structure = StructuralModel(1 if model.model == "one_compartment" else 2, model.elimination, oral)
    levels: list[float] = structure.predict(Population((Participant("", (dose,)).sampled_at(hours),)), own)[0].tolist()
    return levels


def covariates(protocol: Protocol, draw: Random) -> dict[str, Scalar]:
    """Values for the baseline fields that the population models read."""
    named = {name for it in _models(protocol) for name in (*it.covariates, it.basis(protocol).dosing.per)}
    return {name: _made_up(it, draw) for name, it in protocol.baseline.items() if name in named and not it.scored_by}


def _models(protocol: Protocol) -> list[PopulationPkSettings]:
    return [it for it in protocol.analyses.values() if isinstance(it, PopulationPkSettings)]


def _made_up(field: BaselineField, draw: Random) -> Scalar:
    if field.type != "number":
        return draw.choice(field.levels or [False, True])
    low, high = field.range or (None, None)
    middle = sqrt(low * high) if low and high and low > 0 else _USUAL_WEIGHT
    value = float(f"{middle * draw.lognormvariate(0, 0.2):.3g}")
    return min(max(value, value if low is None else low), value if high is None else high)
