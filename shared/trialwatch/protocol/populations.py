"""The protocol's `populations` section: who belongs to each, by their baseline values."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import Field, PlainValidator, TypeAdapter

from trialwatch.protocol.fields import Name
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.protocol.variables import BaselineField, Condition

Conditions = Annotated[dict[Name, Condition], Field(min_length=1)]
_ONE, _SEVERAL = TypeAdapter(Conditions), TypeAdapter(Annotated[list[Conditions], Field(min_length=1)])


def _alternatives(content: Any) -> list[dict[str, Condition]]:
    return _SEVERAL.validate_python(content) if isinstance(content, list) else [_ONE.validate_python(content)]


# Conditions that must all hold, or a list of such of which one must.
Population = Annotated[
    list[Conditions], PlainValidator(_alternatives, json_schema_input_type=Conditions | list[Conditions])
]


def check_conditions(population: Population, baseline: Mapping[str, BaselineField]) -> Iterator[Problem]:
    for index, conditions in enumerate(population):
        for field, condition in conditions.items():
            path = (index, field) if len(population) > 1 else (field,)
            if field in baseline:
                yield from (problem.under(*path) for problem in condition.check(baseline[field]))
            else:
                yield Problem(path, not_among(field, "a baseline field", baseline))
