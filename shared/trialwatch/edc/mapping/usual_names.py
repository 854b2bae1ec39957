"""Knows a table of laboratory results, vital signs or doses by the names that its columns usually have."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from trialwatch.protocol.sources import DosingRows, ResultRows

_SAMPLED = "occurred at|(collection|collected|sample|sampling|specimen|draw|lab|test|measurement) (date( time)?|at|on)"
_WHEN = {
    "occurred_at": (
        _SAMPLED + "|date (of )?(collect(ed|ion)|sample)|collected|measured at|(lb|vs)(dtc|dat)",
        "date( time)?",
        "visit date",
    ),
    "time": ("(collection|sample|sampling|specimen|draw) time|time (of )?collect(ed|ion)|(lb|vs)tim", "time"),
}
_RESULT = _WHEN | {
    "value": ("(lab |test )?result( value)?|(lb|vs)orres", "value"),
    "comparator": ("comparator|operator",),
    "unit": ("(result )?units?|(lb|vs)orresu",),
    "lower_limit": (
        "lln|lower( limit( of normal)?)?|(ref(erence)?( range)?|normal|range) (low(er)?|min)|low|lbornrlo",
    ),
    "upper_limit": (
        "uln|upper( limit( of normal)?)?|(ref(erence)?( range)?|normal|range) (high|upper|max)|high|lbornrhi",
    ),
    "normal_range": ("(normal |ref(erence)? )?range|ref(erence)? interval",),
    "specimen": ("specimen( type)?|sample type|lbspec",),
    "position": ("position|vspos",),
    "time_point": ("time point|(lb|vs)tpt",),
    "is_baseline": ("is baseline|baseline flag|(lb|vs)blfl",),
}
# For each kind of table and each key, the names to look for. The earlier patterns are preferred.
_NAMES: dict[str, dict[str, tuple[str, ...]]] = {
    "vital_signs": _RESULT | {"analyte": ("vital( sign)?|vstestcd", "vstest")},
    "laboratory": _RESULT | {"analyte": ("analyte|(lab )?test code|lbtestcd", "(lab )?test( name)?|parameter|lbtest")},
    "dosing": {
        "occurred_at": ("dosed (at|on)|(dose|dosing|administration) date( time)?|date of dose|exst(dtc|dat)",),
        "time": ("(dose|dosing|administration) time|time of dose|exsttim", "time"),
        "amount": ("(dose )?amount|dose given|exdose", "dose"),
        "unit": ("(dose )?units?|exdosu",),
        "ended_at": ("ended at|(dose |dosing )?(end|stop) date|exen(dtc|dat)",),
    },
}
_NEEDED = ("occurred_at", "analyte", "value")
_NOT_A_WORD = re.compile(r"[\W_]+")


class Usual(NamedTuple):
    laboratory: ResultRows
    vital_signs: ResultRows
    dosing: DosingRows


def _columns(kind: str) -> dict[str, str]:
    return {key: stand_in(kind, key) for key in _NAMES[kind]}


def stand_in(kind: str, key: str) -> str:
    """The name under which such a column is kept, whatever the file called it."""
    return f"{key} of {kind}".replace("_", " ")


USUAL = Usual(
    ResultRows.parse(_columns("laboratory")),
    ResultRows.parse(_columns("vital_signs")),
    DosingRows.parse(_columns("dosing")),
)


def usual_tables(header: list[str]) -> Iterator[tuple[str, dict[str, str]]]:
    """Each kind of table that these columns could be, with the column for each of its keys."""
    for kind, keys in _NAMES.items():
        found = {key: column for key, patterns in keys.items() if (column := column_like(header, *patterns))}
        if all(key in found for key in _NEEDED if key in keys):
            yield kind, found


def lacking_for_results(header: list[str]) -> str | None:
    """The one column without which this is not quite a table of results."""
    found = {key for key, patterns in _NAMES["laboratory"].items() if column_like(header, *patterns)}
    lacking = [key for key in _NEEDED if key not in found]
    return lacking[0] if len(lacking) == 1 and found & {"unit", "upper_limit", "normal_range"} else None


def may_be_concentrations(found: dict[str, str], header: list[str]) -> bool:
    """A table of the drug's concentrations has analytes and values too, but no normal range."""
    has_range = "upper_limit" in found or "normal_range" in found
    return not has_range and column_like(header, "analyte|.*(lloq|blq|nominal|concentration).*") is not None


def column_like(header: list[str], *patterns: str) -> str | None:
    """Spaces and punctuation do not matter, so `Ref. Range` and `RefRange` are one name."""
    names = {_NOT_A_WORD.sub("", name).casefold(): name for name in reversed(header)}
    wanted = (it.replace(" ", "") for it in patterns)
    return next((names[it] for pattern in wanted for it in reversed(names) if re.fullmatch(pattern, it)), None)
