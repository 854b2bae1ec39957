"""Units of mass in a volume, which can be turned into one another. Any other unit is only ever itself."""

from decimal import Decimal

_GRAMS = {"g": 0, "mg": -3, "ug": -6, "mcg": -6, "ng": -9, "pg": -12}  # powers of ten
_LITRES = {"l": 0, "dl": -1, "ml": -3, "ul": -6}


def spelling(unit: str) -> str:
    # Case folding has already made a Greek mu of the micro sign.
    return "".join(unit.casefold().split()).replace("\N{GREEK SMALL LETTER MU}", "u")


def converted(value: float, unit: str, wanted: str) -> float | None:
    if spelling(unit) == spelling(wanted):
        return value
    given, target = _power(unit), _power(wanted)
    # In decimal, so that 0.01 ug/mL is exactly at a threshold of 10 ng/mL.
    return None if given is None or target is None else float(Decimal(repr(value)).scaleb(given - target))


def litres(amount_unit: str, concentration_unit: str) -> float | None:
    """The volume that holds one unit of amount at one unit of concentration. For mg/kg it is in L/kg."""
    return converted(1, f"{amount_unit.partition('/')[0]}/L", concentration_unit)


def _power(unit: str) -> int | None:
    mass, _, volume = spelling(unit).partition("/")
    return _GRAMS[mass] - _LITRES[volume] if mass in _GRAMS and volume in _LITRES else None
