"""The protocol's `sources` section: how another system's columns and codes map to this trial's."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, GetJsonSchemaHandler, model_validator

from trialwatch.protocol.clocks import Span
from trialwatch.protocol.fields import Count, Label, Model, Name, Scalar, distinct
from trialwatch.protocol.problems import Path, not_among

Format = Literal["table", "redcap", "odm", "sdtm", "json"]
DoseNumbers = Literal["levels", "amounts"]
TimeUnit = Literal["days", "weeks", "months", "years"]


def _as_text(code: object) -> object:
    return str(code) if type(code) in (int, float, bool) else code


def _as_list(content: object) -> object:
    return content if isinstance(content, list) else [content]


def _as_sections(content: object) -> object:
    return [] if content is None else _as_list(content)


def _as_value(content: object) -> object:
    return {"value": content} if isinstance(content, str) else content


Code = Annotated[str, BeforeValidator(_as_text, json_schema_input_type=str | float)]
Codes = Annotated[list[Code], BeforeValidator(_as_list, json_schema_input_type=str | float | list[str | float])]
Names = Annotated[list[Label], BeforeValidator(_as_list, json_schema_input_type=str | list[str])]


class Rows(Model):
    """Which of a participant's rows to read. What is left out does not narrow the choice."""

    event: Label | None = Field(default=None, description="The visit, or REDCap event.")
    form: Label | None = Field(default=None, description="The form, instrument or SDTM domain.")
    where: dict[Label, Codes] = Field(default={}, description="Other columns, and the values that they must have.")


class Column(Rows):
    """One column, field or item. A bare name is short for `{column: NAME}`."""

    column: Label
    codes: dict[str, Scalar] | None = None
    missing: list[Code] = []

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, content: Any) -> Any:
        return {"column": content} if isinstance(content, str) else content

    @classmethod
    def __get_pydantic_json_schema__(cls, core: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        schema = handler(core)
        handler.resolve_ref_schema(schema)["type"] = ["object", "string"]
        return schema


class AnswersColumn(Column):
    """A variable's column. A questionnaire's answers may have one for each item instead."""

    items: Annotated[list[Label], AfterValidator(distinct)] = Field(default=[], description="In the items' order.")

    @model_validator(mode="before")
    @classmethod
    def _from_items_alone(cls, content: Any) -> Any:
        items = content.get("items") if isinstance(content, dict) else None
        return {"column": items[0]} | content if items and isinstance(items, list) else content

    @classmethod
    def __get_pydantic_json_schema__(cls, core: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        schema = super().__get_pydantic_json_schema__(core, handler)
        whole = handler.resolve_ref_schema(schema)
        whole.pop("required", None)
        whole["anyOf"] = [{"required": ["column"]}, {"required": ["items"]}]
        return schema


class OutcomeColumn(AnswersColumn):
    """The keys after `date` are for a time to event."""

    date: Label | None = None
    last_contact: Label | None = Field(default=None, description="The date for those who have not had the event.")
    time: Label | None = Field(default=None, description="The time from enrolment to the event or last contact.")
    unit: TimeUnit | None = Field(default=None, description="Of `time`, unless its name or AVALU says.")
    first_day: Literal[0, 1] | None = Field(default=None, description="What `time` calls the day of enrolment.")
    censored: bool | None = Field(default=None, description="Whether the column is 0 for the event, as CNSR is.")

    @model_validator(mode="before")
    @classmethod
    def _from_dates_alone(cls, content: Any) -> Any:
        """With no status, that the event has a date says that it happened."""
        by_dates = isinstance(content, dict) and "date" in content and "last_contact" in content
        return {"column": content["date"]} | content if by_dates else content

    @classmethod
    def __get_pydantic_json_schema__(cls, core: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        schema = super().__get_pydantic_json_schema__(core, handler)
        handler.resolve_ref_schema(schema)["anyOf"].append({"required": ["date", "last_contact"]})
        return schema

    @property
    def timing(self) -> list[str]:
        """The columns that are named to say when."""
        return [name for name in (self.date, self.last_contact, self.time) if name]


class CriteriaColumns(Model):
    """A yes or no for each criterion of seriousness."""

    death: Column | None = None
    life_threatening: Column | None = None
    hospitalisation: Column | None = None
    disability: Column | None = None
    birth_defect: Column | None = None
    important: Column | None = None


class AdverseEventRows(Rows):
    """Each row is one adverse event."""

    id: Names = Field(default=[], description="Columns that tell a participant's events apart, for good.")
    term: Column
    organ_class: Column | None = None
    occurred_at: Column
    serious: Annotated[list[Column], BeforeValidator(_as_list, json_schema_input_type=Column | list[Column])] = Field(
        min_length=1, description="Serious if any one says yes."
    )
    criteria: CriteriaColumns | None = None
    criteria_met: Column | None = Field(default=None, description="In place of `criteria`, one column that lists them.")
    grade: Column | None = None
    relation: Column | None = None
    expected: Column | None = None
    device: Column | None = None
    aware_at: Column | None = None
    received_at: Column | None = Field(default=None, description="When the sponsor first had the report.")
    resolved_at: Column | None = None
    action: Column | None = None
    outcome: Column | None = None

    @model_validator(mode="after")
    def _criteria_one_way(self) -> Self:
        if self.criteria and self.criteria_met:
            raise ValueError("has both `criteria` and `criteria_met`; keep one")
        return self


class SampleRows(Rows):
    """Each row is one measurement of a drug or biomarker."""

    id: Names = []
    occurred_at: Column | None = None
    hours_after_enrolment: Column | None = Field(default=None, description="In place of `occurred_at`.")
    analyte: Column | None = Field(default=None, description="If left out, the name of the value's column.")
    value: Column
    unit: Column | None = None
    specimen: Column | None = None
    lower_limit: Column | None = None
    nominal_hours: Column | None = None

    @model_validator(mode="after")
    def _timed_one_way(self) -> Self:
        if (self.occurred_at is None) == (self.hours_after_enrolment is None):
            raise ValueError("needs `occurred_at` or `hours_after_enrolment`; give just one of them")
        return self

    @property
    def time(self) -> Column:
        column = self.occurred_at or self.hours_after_enrolment
        assert column is not None
        return column


class ResultColumns(Model):
    """One analyte's columns. A bare name is short for `{value: NAME}`."""

    value: Column
    comparator: Column | None = None
    unit: Column | None = None
    lower_limit: Column | None = None
    upper_limit: Column | None = None
    normal_range: Column | None = Field(default=None, description="Both limits in one cell, as 10-40 or <40.")


class NormalRange(Model):
    """A unit and range for the results that come without."""

    analyte: Label
    unit: Label | None = None
    lower_limit: float | None = None
    upper_limit: float | None = None
    where: dict[Label, Codes] = Field(default={}, description="Whom it is for: columns such as site or sex.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.lower_limit is not None and self.upper_limit is not None and self.lower_limit > self.upper_limit:
            raise ValueError("has its `lower_limit` above its `upper_limit`; check them")
        return self


Analyte = Annotated[ResultColumns, BeforeValidator(_as_value, json_schema_input_type=str | ResultColumns)]


class ResultRows(Rows):
    """Laboratory results or vital signs: one to a row or, with `analytes`, a column for each."""

    id: Names = Field(default=[], description="Columns that tell a participant's samples or visits apart, for good.")
    occurred_at: Column
    time: Column | None = Field(default=None, description="The time of day, if it has a column of its own.")
    analyte: Column | None = None
    value: Column | None = None
    comparator: Column | None = Field(default=None, description="The < or > of a result, if it has its own column.")
    unit: Column | None = None
    lower_limit: Column | None = None
    upper_limit: Column | None = None
    normal_range: Column | None = Field(default=None, description="Both limits in one cell, as 10-40 or <40.")
    analytes: dict[Label, Analyte] = Field(default={}, description="In place of `analyte` and `value`.")
    ranges: list[NormalRange] = Field(default=[], description="The first that fits is used.")
    specimen: Column | None = None
    position: Column | None = None
    time_point: Column | None = None
    is_baseline: Column | None = None

    @model_validator(mode="after")
    def _long_or_wide(self) -> Self:
        if not (self.analytes or (self.analyte and self.value)):
            raise ValueError("needs `analyte` and `value` for a row to each result, or `analytes` for a column to each")
        if self.analytes and (
            key := next((it for it in ("analyte", *ResultColumns.model_fields) if getattr(self, it)), None)
        ):
            raise ValueError(f"has both `analytes` and `{key}`; name each analyte's own columns under `analytes`")
        named = {name.casefold() for name in self.analytes}
        if named and (stray := next((it for it in self.ranges if it.analyte.casefold() not in named), None)):
            raise ValueError(f"in `ranges`, {not_among(stray.analyte, 'one of its `analytes`', self.analytes)}")
        return self


Results = Annotated[
    list[ResultRows], BeforeValidator(_as_sections, json_schema_input_type=ResultRows | list[ResultRows] | None)
]


class DosingRows(Rows):
    """Each row is one dose of the study treatment or, with `ended_at`, a course of them."""

    id: Names = []
    occurred_at: Column
    time: Column | None = Field(default=None, description="The time of day, if it has a column of its own.")
    amount: Column | None = Field(default=None, description="If it is mapped, a row without one is no dose.")
    unit: Column | None = None
    amount_in: Label | None = Field(default=None, description="In place of `unit`, the unit of every amount.")
    ended_at: Column | None = None

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        if self.unit and self.amount_in:
            raise ValueError("has both `unit` and `amount_in`; keep one")
        return self


class Received(Rows):
    """The treatment that was really received."""

    occurred_at: Column | None = None
    arm: Column | None = None
    randomisations: dict[Name, Column] = {}
    dose: Column | None = None
    code: Column | None = None


class Screened(Rows):
    occurred_at: Column
    result: Column
    reason: Column | None = None


class Source(Model):
    """What is not mapped here is looked for under its own name."""

    format: Format = "table"
    encoding: Label | None = None
    sheet: Label | None = None
    dates: Label | None = Field(default=None, description="A pattern, or spreadsheet, sas, stata or r for day numbers.")
    partial_dates: Literal["refuse", "earliest", "latest"] = "refuse"
    decimal: Literal[".", ","] | None = None
    time_zone: Label = "UTC"
    missing: list[Code] = Field(default=[], description="Codes that mean no value, in any column.")
    row_key: Names = Field(default=[], description="With several rows a participant, what tells them apart.")
    mass_change: Count = Field(default=10, description="More participants than this, changed at once, need a person.")

    participant: Column = Column(column="participant")
    enrolled_at: Column | None = None
    withdrawn_at: Column | None = None
    site: Column | None = None
    arm: Column | None = None
    randomisations: dict[Name, Column] = Field(default={}, description="In a factorial trial, a column for each.")
    dose: Column | None = None
    dose_numbers: DoseNumbers | None = Field(default=None, description="What a bare number in a dose column is.")
    evaluable: Column | None = Field(default=None, description="In a dose trial, a no marks someone not evaluable.")
    code: Column | None = Field(default=None, description="In a double-blind trial, the kit or randomisation number.")
    baseline: dict[Name, AnswersColumn] = {}
    endpoints: dict[Name, OutcomeColumn] = {}
    adverse_events: AdverseEventRows | None = None
    samples: SampleRows | None = None
    laboratory: Results = []
    vital_signs: Results = []
    dosing: DosingRows | None = None
    treatment: Received | None = None
    screening: Screened | None = None

    # REDCap
    project_id: Count | None = None
    form_status: Literal["any", "unverified", "complete"] = "any"
    reconcile_every: Span | None = None

    # JSON
    records: Label | None = Field(default=None, description="The path to the list of rows within a message.")

    @property
    def columns(self) -> list[Column]:
        single = self.participant, self.enrolled_at, self.withdrawn_at, self.site, self.arm, self.dose, self.code
        named = *self.randomisations.values(), *self.baseline.values(), *self.endpoints.values()
        return [*filter(None, (*single, self.evaluable)), *named]

    @property
    def series(self) -> list[ResultRows | DosingRows]:
        return [*self.laboratory, *self.vital_signs, *([self.dosing] if self.dosing else [])]

    @property
    def chooses_places(self) -> bool:
        """Whether it names visits or forms, which a plain table does not have."""
        return any(rows.event or rows.form for _, rows in self.sections())

    def without_arms(self) -> Self:
        """For a running double-blind trial. The arms are mapped only for when its finished data are replayed."""
        none: dict[str, Any] = {"arm": None, "randomisations": {}}
        treatment = {"treatment": self.treatment.model_copy(update=none)} if self.treatment else {}
        return self.model_copy(update=none | treatment)

    def sections(self) -> Iterator[tuple[Path, Rows]]:
        """Every part of the mapping that reads from rows, and where it is written."""
        return _sections(self, ())


def _sections(part: object, path: Path) -> Iterator[tuple[Path, Rows]]:
    if isinstance(part, Rows):
        yield path, part
    if isinstance(part, Model | dict | list):
        for key, inner in enumerate(part) if isinstance(part, list) else dict(part).items():
            yield from _sections(inner, (*path, key))
