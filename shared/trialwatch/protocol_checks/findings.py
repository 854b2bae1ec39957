"""A made-up participant's adverse events and laboratory results, as a case writes them."""

from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from trialwatch.protocol.events import AdverseEvent, Criterion, LabResult, Quantity
from trialwatch.protocol.fields import Label, Model, Prose, parse_duration

_DAY = timedelta(days=1)


def _signed(text: object) -> timedelta:
    before = isinstance(text, str) and text.startswith("-")
    return -parse_duration(str(text)[1:]) if before else parse_duration(text)


Offset = Annotated[timedelta, BeforeValidator(_signed)]  # from enrolment; `-2d` is before it


class GivenEvent(Model):
    term: Prose
    at: Offset = _DAY
    organ_class: Prose | None = None
    grade: Annotated[int, Field(ge=1, le=5)] | None = None
    serious: bool = False
    criteria: list[Criterion] | None = None
    relation: Label | None = None
    expected: bool | None = None
    device: bool | None = None
    action: Prose | None = None
    outcome: Prose | None = None

    def event(self, fact: dict[str, Any]) -> AdverseEvent:
        return AdverseEvent(**fact, **self.model_dump(exclude={"at"}))


class GivenResult(Model):
    analyte: Label
    at: Offset = _DAY
    times_upper_limit: Quantity | None = None
    value: Quantity | None = None
    comparator: Literal["<", "<=", ">", ">="] | None = None
    unit: Label | None = None
    lower_limit: Quantity | None = None
    upper_limit: Quantity | None = None
    specimen: Label | None = None
    is_baseline: bool = False

    @model_validator(mode="after")
    def _has_one_value(self) -> Self:
        if (self.value is None) == (self.times_upper_limit is None):
            raise ValueError("needs either `times_upper_limit` or `value`; give one of them")
        if self.times_upper_limit is not None and self.upper_limit is not None:
            raise ValueError("has `times_upper_limit`, which needs no `upper_limit`; remove that, or give `value`")
        return self

    def event(self, fact: dict[str, Any]) -> LabResult:
        parts = self.model_dump(exclude={"at", "times_upper_limit"})
        if self.times_upper_limit is not None:
            parts.update(value=self.times_upper_limit, upper_limit=1.0)
        return LabResult(**fact, **parts)


Given = GivenEvent | GivenResult
