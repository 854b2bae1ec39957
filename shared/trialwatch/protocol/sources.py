"""The protocol's `sources` section: how another system's columns and codes map to this trial's."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, GetJsonSchemaHandler, model_validator

from trialwatch.protocol.fields import Label, Model, Name, Scalar


def _as_text(code: object) -> object:
    return str(code) if type(code) in (int, float) else code


class Column(Model):
    """One column of a table. A bare name is short for `{column: NAME}`."""

    column: Label
    codes: dict[str, Scalar] | None = None
    missing: list[Annotated[str, BeforeValidator(_as_text, json_schema_input_type=str | float)]] = []

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, content: Any) -> Any:
        return {"column": content} if isinstance(content, str) else content

    @classmethod
    def __get_pydantic_json_schema__(cls, core: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        schema = handler(core)
        handler.resolve_ref_schema(schema)["type"] = ["object", "string"]
        return schema


class OutcomeColumn(Column):
    date: Label | None = None


class TableSource(Model):
    """A table with one row per participant. What is not mapped here is looked for under its own name."""

    format: Literal["table"] = "table"
    encoding: Label | None = None
    dates: Label | None = None
    decimal: Literal[".", ","] | None = None
    time_zone: Label = "UTC"
    participant: Column = Column(column="participant")
    enrolled_at: Column | None = None
    withdrawn_at: Column | None = None
    site: Column | None = None
    arm: Column | None = None
    dose: Column | None = None
    baseline: dict[Name, Column] = {}
    endpoints: dict[Name, OutcomeColumn] = {}

    @property
    def columns(self) -> list[Column]:
        single = self.participant, self.enrolled_at, self.withdrawn_at, self.site, self.arm, self.dose
        return [*filter(None, single), *self.baseline.values(), *self.endpoints.values()]
