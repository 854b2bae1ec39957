"""The controls of a data-entry form: how each reads what was typed, and writes a value back."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from typing import Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from trialwatch.console.forms import Form
from trialwatch.edc.mapping.result_cells import Reading, result_parser
from trialwatch.edc.spellings import Numbers, NumberTooLarge
from trialwatch.protocol.calendar import whole_date
from trialwatch.protocol.fields import YEARS
from trialwatch.protocol.problems import Problem, quoted
from trialwatch.reports.wording import when

ZONE = "zone"
NO_TIME = "no_time"  # a box to tick, because a browser sends no date and time without its time
YES_OR_NO: list[tuple[Any, str]] = [(True, "Yes"), (False, "No")]

_FLAGS = ("final", "is_baseline")  # false unless they are given
_NUMBERS = Numbers((), decimal=None, delimiter=",")  # so 1.250 has a decimal point, and 1,250 is asked about


@dataclass(frozen=True, slots=True)
class Control:
    name: str
    label: str
    kind: Literal["line", "prose", "number", "result", "time", "choice", "ticks"]
    required: bool = False
    hint: str | None = None
    choices: list[tuple[Any, str]] = field(default_factory=list)  # each value, and its words
    suggestions: list[str] = field(default_factory=list)

    @property
    def options(self) -> list[tuple[str, str]]:
        return [(_spelt(value), text) for value, text in self.choices]

    def typed(self, form: Form) -> str:
        """Ticks are a box for each choice, and are written as the names of those ticked."""
        if self.kind == "ticks":
            return " ".join(name for name, _ in self.options if form[f"{self.name}.{name}"])
        text = form[self.name].strip()
        return text[: len("2026-03-01")] if self.name == "occurred_at" and form[NO_TIME] else text

    def read(self, text: str, zone: ZoneInfo) -> Any:
        """Raises ValueError with the remedy."""
        if self.kind == "number":
            return _number(text)
        if self.kind == "result":
            return _reading(text)
        if self.kind == "time":
            return text if whole_date(text) else _moment(text, zone)
        if self.kind == "ticks":
            return text.split()
        if self.kind != "choice":
            return text if self.kind == "prose" else " ".join(text.split())
        for value, _ in self.choices:
            if _spelt(value).strip() == text:
                return value
        raise ValueError(f"{quoted(text)} is not on the list; choose from it")

    def write(self, value: Any, zone: ZoneInfo) -> str:
        if isinstance(value, datetime):
            return f"{value.astimezone(zone):%Y-%m-%dT%H:%M}"
        if self.kind == "ticks":
            return " ".join(name for name, _ in self.options if name in (value or ()))
        for choice, _ in self.choices:
            if choice == value:
                return _spelt(choice)
        return "" if value is None else str(value)

    def say(self, value: Any) -> str:
        if isinstance(value, datetime):
            return when(value)
        if self.kind == "ticks":
            return ", ".join(text for choice, text in self.choices if choice in value) or "None"
        return next((text for choice, text in self.choices if choice == value), str(value))


@cache
def zones() -> dict[str, str]:
    """Places only. Names such as EST and Etc/GMT+5 do not mean what people expect."""
    places = (name for name in available_timezones() if "/" in name and not name.startswith("Etc/"))
    return {"UTC": "UTC"} | {name: name.replace("_", " ") for name in sorted(places)}


def read_all(
    controls: Iterable[Control], form: Form, was: Mapping[str, Any] | None = None
) -> tuple[dict[str, Any], list[Problem]]:
    """The values that differ from `was`, by name. One that has been cleared is None."""
    values: dict[str, Any] = {}
    problems, zone = [], ZoneInfo(form[ZONE] if form[ZONE] in zones() else "UTC")
    for control in controls:
        text = control.typed(form)
        before = control.write(was[control.name], zone) if was and control.name in was else ""
        try:
            if control.kind == "time" and text and not whole_date(text) and form[ZONE] not in zones():
                problems.append(Problem((ZONE,), "is required; choose the zone of the times on this form"))
            elif control.required and not text:
                raise ValueError("is required")
            # What was not touched is not read again, so a time keeps its seconds.
            elif text != before.strip():
                values[control.name] = control.read(text, zone) if text else None
        except ValueError as error:
            problems.append(Problem(tuple(control.name.split(".", 1)), str(error)))
    return values, list(dict.fromkeys(problems))


def nested(values: Mapping[str, Any], baseline: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The reverse of `flattened`, with any baseline values laid over `baseline`."""
    parts = {name: value for name, value in values.items() if not name.startswith("baseline.")}
    typed = {name.removeprefix("baseline."): value for name, value in values.items() if name not in parts}
    whole = {name: value for name, value in (dict(baseline or {}) | typed).items() if value is not None}
    if arms := {it.removeprefix("arms."): parts.pop(it) for it in list(parts) if it.startswith("arms.")}:
        parts["arms"] = arms
    parts |= {name: bool(parts[name]) for name in _FLAGS if name in parts}
    if isinstance(reading := parts.get("value"), Reading):
        parts |= {"value": reading.value, "comparator": reading.comparator, "text": reading.text}
    return parts | ({"baseline": whole} if typed else {})


def _spelt(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "(none)" if value is None else str(value)


def _number(text: str) -> int | float:
    try:
        return _NUMBERS.read(text)
    except NumberTooLarge:
        raise ValueError("should be below 1e15") from None
    except ValueError:
        if text.lstrip("+-").replace(",", "", 1).isdecimal():
            raise ValueError(f"could mean {text.replace(',', '.')} or {text.replace(',', '')}; write which") from None
        raise ValueError(f"{quoted(text)} is not a number; write it as 12.5 or 12,5, with no unit") from None


def _reading(text: str) -> Reading:
    if (reading := result_parser(_number)(text)) is None:
        raise ValueError("is no result; a test that was not done needs no report")
    if reading.unit:
        raise ValueError(f"has a unit; put {reading.unit} in the box for the unit")
    return reading


def _moment(text: str, zone: ZoneInfo) -> datetime:
    try:
        moment = datetime.fromisoformat(" ".join(text.split()))
    except ValueError:
        moment = None
    if moment is None or ":" not in text or moment.year not in YEARS:
        raise ValueError(f"{quoted(text)} is not a date and time; check the year, and write it as 2026-03-01 14:30")
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise ValueError(f"came twice or not at all in {zone}, as the clocks changed; give the times in UTC")
    return moment.astimezone(UTC)
