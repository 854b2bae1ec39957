"""How values are written for people, alike on pages and on paper."""

from collections.abc import Mapping
from datetime import UTC, date, datetime

_SPELLINGS = {"dsmb": "DSMB", "edc": "EDC", "deescalate": "de-escalate", "mtd": "MTD", "obd": "OBD"}


def words(name: str) -> str:
    """One of our own identifiers, such as a role or a verdict, as it would be said."""
    return " ".join(_SPELLINGS.get(word, word) for word in name.split("_"))


def heading(name: str) -> str:
    said = words(name)
    return said[:1].upper() + said[1:]


def day(moment: date) -> str:
    return f"{moment.day} {moment:%b %Y}"


def when(moment: datetime) -> str:
    moment = moment.astimezone(UTC)
    return f"{day(moment)}, {moment:%H:%M} UTC"


def shown(value: object) -> str:
    """Any JSON value, on one line."""
    match value:
        case None:
            return "\N{EN DASH}"
        case bool():
            return "yes" if value else "no"
        case float():
            return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.4g}"
        case Mapping():
            return "; ".join(f"{key}: {shown(item)}" for key, item in value.items())
        case list() | tuple():
            return ", ".join(map(shown, value)) or "none"
    return str(value)
