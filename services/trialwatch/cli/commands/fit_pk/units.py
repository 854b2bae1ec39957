"""A data set has no units. Given them, volumes come out in litres, as they do in a protocol's analysis."""

from collections.abc import Mapping
from dataclasses import replace

from trialwatch.analysis.pharmacokinetics.units import litres
from trialwatch.analysis.population.wording import Units
from trialwatch.edc.nonmem import DataSet
from trialwatch.protocol.problems import InvalidInput, not_among, quoted
from trialwatch.stats.population.data import Dose, Population

_COLUMNS = ("TIME", "AMT", "DV")


def in_units(data: DataSet, given: Mapping[str, str]) -> tuple[Population, Units, float]:
    """The last is what the doses were multiplied by."""
    if unknown := next((name.upper() for name in given if name.upper() not in _COLUMNS), None):
        raise InvalidInput(f"--units: {not_among(unknown, 'a column with a unit', _COLUMNS)}")
    time, amount, concentration = (given.get(name.lower()) for name in _COLUMNS)
    if data.in_hours and time not in (None, "h"):
        raise InvalidInput("--units: clock times are always read as hours; remove TIME")
    units = Units("h" if data.in_hours else time, None, concentration)
    if amount is None:
        return data.population, units, 1
    if concentration is None or (scale := litres(amount, concentration)) is None:
        fault = f"litres cannot be worked out from AMT in {quoted(amount)}"
        raise InvalidInput(f"--units: {fault}; give a mass, and DV as a mass in a volume, or leave AMT out")
    scaled = (
        replace(it, events=tuple(replace(e, amount=e.amount * scale) if isinstance(e, Dose) else e for e in it.events))
        for it in data.population.participants
    )
    _, slash, size = amount.partition("/")
    return Population(tuple(scaled)), replace(units, volume=f"L{slash}{size}", amount=amount), scale
