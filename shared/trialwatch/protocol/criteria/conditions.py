"""How a protocol says which adverse events and laboratory results a halting rule or an endpoint watches for."""

from collections.abc import Collection, Iterator
from datetime import timedelta
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter, model_validator

from trialwatch.protocol.criteria.thresholds import Bounds
from trialwatch.protocol.fields import Days, Duration, Label, Model, Name
from trialwatch.protocol.problems import Problem, not_among, quoted
from trialwatch.protocol.text import either, plain_term

Criterion = Literal["death", "life_threatening", "hospitalisation", "disability", "birth_defect", "important"]
GRADES = range(1, 6)


Labels = Annotated[list[Label], Field(min_length=1, max_length=10_000)]
_LABELS = TypeAdapter(Labels)


class OneOf(Model):
    one_of: Labels


def _choices(content: Any) -> list[str]:
    if isinstance(content, dict):
        return OneOf.model_validate(content).one_of
    return _LABELS.validate_python([content] if isinstance(content, str) else content)


Choices = Annotated[list[str], PlainValidator(_choices, json_schema_input_type=Label | Labels | OneOf)]


class Grades(Bounds):
    one_of: Annotated[list[Annotated[int, Field(ge=1, le=5)]], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _names_a_grade(self) -> Self:
        if not any(map(self.holds, GRADES)):
            raise ValueError("can never hold; grades run from 1 to 5")
        return self

    def holds(self, number: float) -> bool:
        return super().holds(number) and (self.one_of is None or number in self.one_of)

    def __str__(self) -> str:
        return either([str(grade) for grade in GRADES if self.holds(grade)])


class AdverseEventCondition(Model):
    """One event must meet every key that is given."""

    grade: Grades | None = None
    serious: bool | None = None
    fatal: bool | None = None
    criteria: Annotated[list[Criterion], Field(min_length=1)] | None = Field(
        default=None, description="It meets any of these criteria of seriousness."
    )
    related: bool | None = Field(default=None, description="A cause that nobody has judged counts as related.")
    relation: Choices | None = None
    term: Choices | None = None
    term_list: Name | None = Field(default=None, description="One of the protocol's `term_lists`.")
    except_term: Choices | None = None
    organ_class: Choices | None = None
    within: Duration | None = Field(default=None, description="It began no longer than this after dosing.")
    of: Literal["first_dose", "latest_dose"] = "first_dose"
    treatment_emergent: bool = Field(default=True, description="False also counts events from before the first dose.")

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.related is not None and self.relation:
            raise ValueError("gives both `related` and `relation`; keep one")
        if self.term and self.term_list:
            raise ValueError("gives both `term` and `term_list`; add the terms to the list, or write two alternatives")
        if "of" in self.model_fields_set and self.within is None:
            raise ValueError("gives `of` without `within`; say how long after that dose")
        if self.within is not None and not self.treatment_emergent:
            raise ValueError("gives `within`, which counts only events after dosing; remove `treatment_emergent`")
        return self

    def __str__(self) -> str:
        flags = {"serious": self.serious, "fatal": self.fatal, "related": self.related}
        kind = ", ".join(name if it else f"non-{name}" for name, it in flags.items() if it is not None)
        details = [
            self.grade and f"of grade {self.grade}",
            self.term and f"with the term {either(self.term)}",
            self.term_list and f"with a term in the list {self.term_list}",
            self.except_term and f"other than {either(self.except_term)}",
            self.organ_class and f"in the organ class {either(self.organ_class)}",
            self.criteria and f"that is serious by {either([it.replace('_', ' ') for it in self.criteria])}",
            self.relation and f"whose relation to treatment is {either(self.relation)}",
            self.within is not None and f"within {_spelt(self.within)} of the {self.of.replace('_', ' ')}",
            not self.treatment_emergent and "before or after the first dose",
        ]
        noun = f"a {kind} adverse event" if kind else "an adverse event"
        return f"{noun} {', '.join(it for it in details if it)}".strip()


_MEASURES = ("times_upper_limit", "times_lower_limit", "value", "change", "percent_change", "times_baseline")


class LabTest(Model):
    """One result, of any of the analytes, must meet every key that is given."""

    analyte: Choices
    specimen: Label | None = Field(default=None, description="Blood, unless this names another, such as urine.")
    times_upper_limit: Bounds | None = None
    times_lower_limit: Bounds | None = None
    value: Bounds | None = None
    change: Bounds | None = Field(default=None, description="The result minus the baseline, so a fall is negative.")
    percent_change: Bounds | None = None
    times_baseline: Bounds | None = None
    unit: Label | None = Field(default=None, description="That of `value` and `change`.")
    confirmed: bool = Field(default=False, description="The next result of that analyte must meet it too.")
    confirmed_after: Duration | None = Field(default=None, description="So must every result for at least this long.")

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if not self.measures:
            raise ValueError(f"tests nothing; give {either(_MEASURES)}")
        if self.unit and not (self.value or self.change):
            raise ValueError("gives a `unit`, which applies only to `value` and `change`; remove it")
        if self.is_proviso and self.needs_repeat:
            raise ValueError("is met by a normal result, so there is nothing to confirm; confirm another test")
        return self

    @cached_property
    def measures(self) -> dict[str, Bounds]:
        return {name: bounds for name in _MEASURES if (bounds := getattr(self, name))}

    @cached_property
    def analytes(self) -> frozenset[str]:
        return frozenset(map(plain_term, self.analyte))

    @property
    def needs_baseline(self) -> bool:
        return bool(self.change or self.percent_change or self.times_baseline)

    @property
    def needs_repeat(self) -> bool:
        return self.confirmed or self.confirmed_after is not None

    @cached_property
    def is_proviso(self) -> bool:
        """Whether every normal result meets it, as with ALP under twice its limit. It then only qualifies a finding."""
        upper, lower = self.times_upper_limit, self.times_lower_limit
        return (
            self.measures.keys() <= {"times_upper_limit", "times_lower_limit"}
            and (upper is None or (upper.floor is None and (upper.ceiling or 0) >= 1))
            and (lower is None or (lower.ceiling is None and (lower.floor or 0) <= 1))
        )

    def __str__(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        forms = (
            "{} times the upper limit",
            "{} times the lower limit",
            "{}{}",
            "changed from baseline by {}{}",
            "changed from baseline by {}%",
            "{} times baseline",
        )
        form_of = dict(zip(_MEASURES, forms, strict=True))
        limits = " and ".join(form_of[name].format(bounds, unit) for name, bounds in self.measures.items())
        repeat = f" for {_spelt(self.confirmed_after)}" if self.confirmed_after else " on a repeat too"
        specimen = f" in {self.specimen}" if self.specimen else ""
        return f"{either(self.analyte)}{specimen} {limits}{repeat if self.needs_repeat else ''}"


class LaboratoryCondition(Model):
    """Results after the first dose must meet all the tests. Vital signs are results too."""

    all: Annotated[list[LabTest], Field(min_length=1, max_length=10)]
    within: Duration | None = Field(default=None, description="The longest time between those results.")

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if not self.findings:
            raise ValueError("is met by normal results; add a test that an abnormal one meets, or check the limits")
        if self.within is not None and len(self.all) == 1:
            raise ValueError("gives `within`, which is the time between the results of several tests; remove it")
        return self

    @cached_property
    def findings(self) -> list[LabTest]:
        return [test for test in self.all if not test.is_proviso]

    @cached_property
    def provisos(self) -> list[LabTest]:
        return [test for test in self.all if test.is_proviso]

    @cached_property
    def key(self) -> str:
        """The same for conditions that mean the same. 24h and 1d do not, though they compare as equal."""
        return f"{self}"

    def __str__(self) -> str:
        within = "" if self.within is None else f", within {_spelt(self.within)}"
        return ", with ".join(map(str, self.all)) + within


READY_MADE = {
    # After the FDA's guidance on drug-induced liver injury (2009), with SDTM's test codes.
    "hys_law": {
        "all": [
            {"analyte": ["ALT", "AST"], "times_upper_limit": {"at_least": 3}},
            {"analyte": ["BILI"], "times_upper_limit": {"at_least": 2}},
            {"analyte": ["ALP"], "times_upper_limit": {"below": 2}},
        ],
        "within": "30d",
    }
}


def _laboratory(content: Any) -> LaboratoryCondition:
    if isinstance(content, str) and content not in READY_MADE:
        raise ValueError(not_among(content, "a ready-made condition", READY_MADE))
    return LaboratoryCondition.model_validate(READY_MADE[content] if isinstance(content, str) else content)


def _alternatives(one: Any, written: Any) -> PlainValidator:
    single, several = TypeAdapter(one), TypeAdapter(Annotated[list[one], Field(min_length=1, max_length=50)])
    return PlainValidator(
        lambda it: several.validate_python(it) if isinstance(it, list) else [single.validate_python(it)],
        json_schema_input_type=written | list[written],
    )


AdverseEventConditions = Annotated[
    list[AdverseEventCondition],
    _alternatives(AdverseEventCondition, AdverseEventCondition),
    PlainSerializer(lambda it: it),
]
LaboratoryConditions = Annotated[
    list[LaboratoryCondition],
    _alternatives(Annotated[Any, PlainValidator(_laboratory)], LaboratoryCondition | Literal["hys_law"]),
    PlainSerializer(lambda it: it),
]


class SafetyCriteria(Model):
    """Each key takes a condition or a list of them. A participant meets the criteria by meeting any one."""

    adverse_event: AdverseEventConditions = []
    laboratory: LaboratoryConditions = []

    @property
    def has_criteria(self) -> bool:
        return bool(self.adverse_event or self.laboratory)

    @property
    def criteria_in_words(self) -> str:
        return "; or ".join(map(str, [*self.adverse_event, *self.laboratory]))

    @property
    def needs_organ_class(self) -> bool:
        """Whether an event that meets the criteria is still to be queried if it has none."""
        return False

    def or_a_related_death(self) -> Self:
        death = AdverseEventCondition(fatal=True, related=True)
        return self.model_copy(update={"adverse_event": [*self.adverse_event, death]})

    def check_criteria(self, term_lists: Collection[str]) -> Iterator[Problem]:
        for index, condition in enumerate(self.adverse_event):
            if (name := condition.term_list) and name not in term_lists:
                path = ("adverse_event", index) if len(self.adverse_event) > 1 else ("adverse_event",)
                missing = f"{quoted(name)} is not declared; add it under `term_lists`"
                yield Problem((*path, "term_list"), not_among(name, "a list", term_lists) if term_lists else missing)


def _spelt(duration: timedelta) -> str:
    number, unit = (duration.days, "day") if isinstance(duration, Days) else (duration / timedelta(hours=1), "hour")
    return f"{number:g} {unit}{'' if number == 1 else 's'}"
