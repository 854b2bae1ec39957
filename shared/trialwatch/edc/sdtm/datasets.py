"""One table of text, whichever format carried it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, time


@dataclass(frozen=True, slots=True)
class Dataset:
    name: str  # empty where the format has none
    columns: list[str]
    rows: Iterable[tuple[int, Sequence[str]]]  # each with its line or, where there are no lines, its number
    notes: list[str] = field(default_factory=list)
    delimiter: str = ","


def as_text(value: object) -> str:
    """Spelled alike for every format: SAS has only floating point, so its 54.0 is JSON's 54."""
    match value:
        case str():
            return value.strip()
        case None:
            return ""
        case bool():
            return "Y" if value else "N"
        case float():
            return format(value + 0.0, ".15g")  # past 15 digits is noise from IBM's format; adding 0 unsigns a zero
        case date() | time():
            return value.isoformat()
    return str(value)
