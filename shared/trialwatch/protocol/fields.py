"""The small types from which protocols, events and requests are built."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    Strict,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    model_validator,
)

from trialwatch.protocol import limits
from trialwatch.protocol.calendar import zone_named
from trialwatch.protocol.problems import InvalidInput, not_among, problems_in, quoted, suggestion

_NAME = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}"
_DURATION = re.compile(r"([0-9]{1,6}(?:\.[0-9]{1,6})?) ?(s|min|h|d|w)")
_UNITS = {"s": "seconds", "min": "minutes", "h": "hours", "d": "days", "w": "weeks"}
_LONGEST = timedelta(days=36_525)
YEARS = range(1900, 2200)

T = TypeVar("T")


class Model(BaseModel):
    """Input as it was written: nothing is coerced, and an unknown key is a mistake."""

    model_config = ConfigDict(strict=True, extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def parse(cls, content: object) -> Self:
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            raise InvalidInput(problems_in(error)) from None

    @model_validator(mode="wrap")
    @classmethod
    def _suggest_keys(cls, content: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        try:
            return validate(content)
        except ValidationError as error:
            keys = [field.alias or name for name, field in cls.model_fields.items()]
            details: list[Any] = error.errors()
            for detail in details:
                if detail["type"] == "extra_forbidden" and len(detail["loc"]) == 1:
                    advice = f"is not a known key; {suggestion(detail['loc'][0], keys)}"
                    detail.update(type="value_error", ctx={"error": advice})
            raise ValidationError.from_exception_data(error.title, details) from None


def matching(pattern: str, remedy: str) -> AfterValidator:
    compiled = re.compile(pattern)

    def check(text: str) -> str:
        if not compiled.fullmatch(text):
            raise ValueError(f"{quoted(text)} cannot be used; {remedy}")
        return text

    return AfterValidator(check)


def type_of_kind(content: Any, kinds: Mapping[str, T], what: str) -> T:
    kind = content.get("kind") if isinstance(content, dict) else None
    if kind is None:
        raise ValueError(f"needs a `kind`; use one of: {', '.join(kinds)}")
    if not isinstance(kind, str) or kind not in kinds:
        raise ValueError(not_among(kind, f"a kind of {what}", kinds))
    return kinds[kind]


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None


def distinct(items: list[T]) -> list[T]:
    if len(set(items)) < len(items):
        raise ValueError("lists the same thing twice; keep one")
    return items


class Days(timedelta):
    """A duration that was written as whole days or weeks. As a window, 1d is the next day, and 24h is exact."""

    __slots__ = ()


def parse_duration(text: object) -> timedelta:
    if not (isinstance(text, str) and (parts := _DURATION.fullmatch(text))):
        raise ValueError(f"{quoted(text)} is not a duration; write a number and s, min, h, d or w, as in 90d")
    if (duration := timedelta(**{_UNITS[parts[2]]: float(parts[1])})) > _LONGEST:
        raise ValueError("is over the limit of 100 years")
    return Days(duration.days) if parts[2] in ("d", "w") and not duration % timedelta(days=1) else duration


def parse_instant(value: object) -> datetime:
    try:
        moment = value if isinstance(value, datetime) else datetime.fromisoformat(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise ValueError(f"{quoted(value)} is not a date and time; write it as 2026-03-01T09:00:00Z") from None
    if moment.tzinfo is None:
        raise ValueError(f"{quoted(str(value))} has no time zone; write it as 2026-03-01T09:00:00Z, or with an offset")
    # In UTC too, as that is what the log holds and must be able to read back.
    if moment.year not in YEARS or (moment := moment.astimezone(UTC)).year not in YEARS:
        raise ValueError(f"the year {moment.year} is outside {YEARS[0]} to {YEARS[-1]}; check the date")
    return moment


def format_instant(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")


def _probability(value: float) -> float:
    if 1 < value <= 100:
        raise ValueError(f"{value:g} looks like a percentage; write it as a probability, {value / 100:g}")
    if not 0 <= value <= 1:
        raise ValueError("should be a probability, between 0 and 1")
    return value


def _uncertain(value: float) -> float:
    if value in (0, 1):
        raise ValueError("should lie strictly between 0 and 1")
    return value


def _scalar(value: object) -> object:
    if isinstance(value, str) and len(value) <= 200 and value.isprintable():
        return value
    if isinstance(value, int | float) and abs(value) < limits.MAGNITUDE:
        return value
    raise ValueError("should be true, false, a finite number or one short line of text")


def _time_zone(name: str) -> str:
    zone_named(name)
    return name


def _label(text: str) -> str:
    if not 1 <= len(text) <= 200:
        raise ValueError("should have 1 to 200 characters")
    if not text.isprintable() or text != text.strip():
        raise ValueError(f"{quoted(text)} has unprintable characters, or spaces at an end; remove them")
    return text


Name = Annotated[
    str,
    Strict(),
    matching(_NAME, "use a letter or digit, then up to 63 of those or - _ ."),
]
Label = Annotated[str, Strict(), AfterValidator(_label)]
TimeZone = Annotated[Label, AfterValidator(_time_zone)]
Prose = Annotated[
    str,
    Strict(),
    Field(min_length=1, max_length=10_000),
    matching(r"(?=\s*\S)[^\x00-\x08\x0b\x0c\x0e-\x1f\x7f]+", "write some words, with no control characters"),
]
Scalar = Annotated[
    bool | int | float | str,
    PlainValidator(_scalar),
    PlainSerializer(lambda value: value),
    WithJsonSchema({"type": ["boolean", "number", "string"]}),
]
Count = Annotated[int, Strict(), Field(ge=1, le=limits.PARTICIPANTS)]
Proportion = Annotated[
    float, AfterValidator(_probability), WithJsonSchema({"type": "number", "minimum": 0, "maximum": 1})
]
Probability = Annotated[Proportion, AfterValidator(_uncertain)]
Duration = Annotated[
    timedelta,
    PlainValidator(parse_duration),
    WithJsonSchema({"type": "string", "pattern": f"^{_DURATION.pattern}$", "examples": ["24h", "90d"]}),
]
Instant = Annotated[
    datetime,
    PlainValidator(parse_instant),
    PlainSerializer(format_instant, when_used="json"),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
