"""An entry's fields and values, labelled and written with nothing rounded."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

from trialwatch.reports.wording import heading, when, words

Data = Mapping[str, Any]

_TIMES = {
    "aware_at": "Site aware",
    "occurred_at": "Date",
    "received_at": "Sponsor received",
    "resolved_at": "Resolved",
}


def exactly(value: object) -> str:
    """A value with every digit that was logged."""
    match value:
        case None:
            return "\N{EN DASH}"
        case bool():
            return "yes" if value else "no"
        case list() | tuple():
            return ", ".join(map(exactly, value)) or "none"
        case Mapping():
            return "; ".join(f"{words(key)} {exactly(item)}" for key, item in value.items()) or "none"
    return str(value)


def field_name(field: str, event: Data) -> str:
    """A field of this event as a form would label it. What the protocol names keeps the protocol's spelling."""
    if field == "occurred_at" and event.get("type") == "adverse_event":
        return "Onset"
    return field.removeprefix("baseline.") if field.startswith("baseline.") else _TIMES.get(field) or heading(field)


def field_value(field: str, value: object) -> str:
    if field in _TIMES and isinstance(value, str):
        moment = datetime.fromisoformat(value)
        return value if moment.second or moment.microsecond else when(moment)  # or a change of seconds would not show
    return exactly(value)


def particulars(data: Data, within: str = "") -> Iterator[tuple[str, str]]:
    """Every value in an entry's data, each with a label that says where it lies."""
    for key, value in data.items():
        label = f"{within} / {words(key)}" if within else heading(key)
        if isinstance(value, list) and any(isinstance(item, Mapping | list) for item in value):
            value = {str(number): item for number, item in enumerate(value, 1)}
        if isinstance(value, Mapping) and value:
            yield from particulars(value, label)
        else:
            yield label, exactly(value)
