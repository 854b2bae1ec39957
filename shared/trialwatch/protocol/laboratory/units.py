"""The units of laboratory results and vital signs that can be converted."""

import re
from functools import lru_cache

from trialwatch.protocol.laboratory.analytes import ANALYTES, Analyte

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_LITRES = {"l": 1.0, "dl": 1e-1, "ml": 1e-3, "ul": 1e-6}

# For each kind of quantity, the size of each unit.
_SIZES: dict[str, dict[str, float]] = {
    **{
        f"{amount}/l": {
            f"{prefix}{amount}/{volume}": size / litres
            for prefix, size in _PREFIXES.items()
            for volume, litres in _LITRES.items()
        }
        for amount in ("g", "mol", "eq", "u", "kat")
    },
    "count": {
        f"{name}/{volume}": size / litres
        for name, size in {"": 1.0, "cells": 1.0, "k": 1e3, "thou": 1e3, "mill": 1e6, "gi": 1e9, "ti": 1e12}.items()
        for volume, litres in _LITRES.items()
    }
    | {f"10^{power}/{volume}": 10.0**power / litres for power in (3, 6, 9, 12) for volume, litres in _LITRES.items()},
    "pressure": {"mmhg": 1.0, "kpa": 7.50062},
    "rate": dict.fromkeys(("/min", "bpm", "beats/min", "breaths/min"), 1.0),
    "time": {"s": 1.0, "sec": 1.0, "ms": 1e-3, "msec": 1e-3},
    "mass": {"kg": 1.0, "g": 1e-3, "lb": 0.45359237},
    "temperature": {"c": 1.0, "f": 5 / 9},
    "none": dict.fromkeys(("", "1", "ratio", "inr"), 1.0),
}
_UNITS = {unit: (kind, size) for kind, sizes in _SIZES.items() for unit, size in sizes.items()}
_ZEROS = {"f": 32.0}

_SPELLINGS = (
    (r"\s|\.$|°|^deg(rees?)?", ""),
    (r"μ|^mc(?=g|mol)|^micro", "u"),  # casefolding makes the micro sign a Greek mu
    (r"iu/", "u/"),
    (r"^(m?g)ms?(?=[/%])", r"\1"),
    (r"^(m?g)%$", r"\1/dl"),
    (r"/(mm\^?3|mm³|cumm|mcl)$", "/ul"),
    (r"^[x*\N{MULTIPLICATION SIGN}]?10(\^|\*\*?|e)", "10^"),
    (r"^cel(sius)?$", "c"),
    (r"^fahrenheit$", "f"),
)


def converted(value: float, unit: str | None, to: str | None, code: str = "") -> float | None:
    """None if either unit is unknown, or if it would take the molar mass of an analyte whose `code` we do not know."""
    source, target = _spelt(unit), _spelt(to)
    if source == target:
        return value
    if source not in _UNITS or target not in _UNITS:
        return None
    (kind, size), (new_kind, new_size) = _UNITS[source], _UNITS[target]
    if kind != new_kind:
        analyte = ANALYTES.get(code) or Analyte("")
        in_a_mole = {"mol/l": 1, "g/l": analyte.grams_a_mole, "eq/l": analyte.charge}
        before, after = in_a_mole.get(kind), in_a_mole.get(new_kind)
        return value * size / before * after / new_size if before and after else None
    return (value - _ZEROS.get(source, 0)) * size / new_size + _ZEROS.get(target, 0)


@lru_cache(1024)
def _spelt(unit: str | None) -> str:
    text = (unit or "").casefold()
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    return text
