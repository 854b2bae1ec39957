"""Lets a scenario for a factorial trial give its truths by margin, and turns them into truths by cell."""

from collections.abc import Mapping
from math import prod
from typing import Any

from trialwatch.protocol.factorial import AND, Factorial
from trialwatch.protocol.problems import InvalidInput, Path, Problem, not_among
from trialwatch.protocol.variables import is_number

_MULTIPLY = ("odds_ratio", "hazard_ratio")


def by_cell(content: Any, factorial: Factorial, path: Path = ()) -> Any:
    """The written scenario, with every `arms` keyed by cell. Raises `InvalidInput`."""
    if not isinstance(content, dict):
        return content
    return {
        key: (_spread if key == "arms" and isinstance(it, dict) else by_cell)(it, factorial, (*path, key))
        for key, it in content.items()
    }


def _spread(written: Mapping[str, Any], factorial: Factorial, path: Path) -> dict[str, Any]:
    cells = {name: _cells_in(name, factorial, path) for name in written}
    spread = {}
    for cell in factorial.cells:
        given = {name: it for name, it in written.items() if cell in cells[name]}
        if given and all(isinstance(it, dict) for it in given.values()):
            keys = dict.fromkeys(key for it in given.values() for key in it)
            each = {key: {name: it[key] for name, it in given.items() if key in it} for key in keys}
            spread[cell] = {key: _settled(key, values, cells, path) for key, values in each.items()}
        elif given:
            spread[cell] = _settled("value", given, cells, path)
    return spread


def _cells_in(name: str, factorial: Factorial, path: Path) -> set[str]:
    """Of a cell, a margin, or margins joined by +."""
    if name in factorial.cells:
        return {name}
    parts = name.split(AND)
    if unknown := [it for it in parts if it not in factorial.owners]:
        raise InvalidInput([Problem((*path, name), not_among(unknown[0], "an arm", factorial.owners))])
    if not (cells := set.intersection(*(set(factorial.cells_of(it)) for it in parts))):
        raise InvalidInput([Problem((*path, name), "joins arms of one randomisation, so nobody is in it")])
    return cells


def _settled(key: str, values: Mapping[str, Any], cells: Mapping[str, set[str]], path: Path) -> Any:
    """What is said of fewer cells replaces what is said of more. Of two margins, only ratios can be combined."""
    closest = [name for name in values if not any(cells[other] < cells[name] for other in values)]
    if len(closest) == 1:
        return values[closest[0]]
    if key in _MULTIPLY and all(is_number(values[it]) for it in closest):
        return prod(values[it] for it in closest)
    both = AND.join(closest)
    advice = f"give that of '{both}' too, or use ratios, which multiply"
    raise InvalidInput([Problem((*path, closest[-1]), f"and {closest[0]} each give a {key}; {advice}")])
