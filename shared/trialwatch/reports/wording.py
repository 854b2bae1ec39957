"""How values are written for people, alike on pages and on paper."""

from collections.abc import Mapping
from datetime import UTC, date, datetime
from typing import Any

from trialwatch.protocol.model import Protocol
from trialwatch.protocol.reported_dates import stated

_SPELLINGS = {"dsmb": "DSMB", "edc": "EDC", "mtd": "MTD", "obd": "OBD"}
AS_IF_INDEPENDENT = "Sites were randomised, but intervals here take participants as independent, and are too narrow."


def words(name: str) -> str:
    """One of our own identifiers, such as a role, as it would be said."""
    return " ".join(_SPELLINGS.get(word, word) for word in name.split("_"))


def heading(name: str) -> str:
    said = words(name)
    return said[:1].upper() + said[1:]


def day(moment: date) -> str:
    return f"{moment.day} {moment:%b %Y}"


def when(moment: datetime) -> str:
    moment = moment.astimezone(UTC)
    return f"{day(moment)}, {moment:%H:%M} UTC"


def local_time(moment: datetime, protocol: Protocol) -> str:
    moment = moment.astimezone(protocol.zone)
    return f"{day(moment)}, {moment:%H:%M %Z}"


def as_reported(moment: datetime, protocol: Protocol, texts: str | None, name: str = "occurred_at") -> str:
    """One of an event's times, no more exactly than it was given. `texts` is the event's `date_as_reported`."""
    said = stated(name, moment, texts)
    whole_day = said.day(protocol)
    return said.partial or (day(whole_day) if whole_day else local_time(moment, protocol))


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


def figure(value: Any) -> str:
    """A logged value, with counts and intervals written as a statistician would."""
    match value:
        case {"events": int() | float() as events, "n": int() | float() as n} if len(value) == 2:
            return out_of(events, n)
        case {"estimate": centre, "interval": limits} | {"mean": centre, "interval": limits} if _is_range(limits):
            measure = f"{words(str(value['measure']))} " if "measure" in value else ""
            return measure + figure(centre) + (f" ({' to '.join(map(figure, limits))})" if limits else "")
        case Mapping():
            parts = ((words(str(key)), figure(it), isinstance(it, Mapping)) for key, it in value.items())
            return "; ".join(f"{label} ({text})" if nested else f"{label}: {text}" for label, text, nested in parts)
        case float() if abs(value) < 1 and value != round(value, 3):
            return f"{value:.3g}" if abs(value) < 0.1 else f"{value:.3f}"
    return shown(value)


def is_one_figure(value: Mapping[str, Any]) -> bool:
    """Whether `figure` writes it as a count or an estimate, and not as a list of its parts."""
    has_centre = "interval" in value and not value.keys().isdisjoint(("estimate", "mean"))
    return value.keys() == {"events", "n"} or (has_centre and _is_range(value["interval"]))


def _is_range(limits: object) -> bool:
    return limits is None or isinstance(limits, list | tuple)


def out_of(events: float, n: float) -> str:
    """`n` is fractional where pending outcomes count by their follow-up."""
    events, n = (it if isinstance(it, int) else round(it, 2) for it in (events, n))
    return f"{events:,.10g} of {n:,.10g}" if n else shown(None)


def share(count: int, total: int) -> str:
    return f"{count:,} ({count / total:.1%})" if count else "0"


def column_heading(label: str, size: int) -> str:
    return label.replace(" (", "\n(", 1) + f"\nN = {size:,}"
