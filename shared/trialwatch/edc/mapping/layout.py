"""A source's mapping, made ready to use: every column that it reads, and how."""

from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from typing import Any, cast, get_args

from trialwatch.edc.columns import chooser, code_of, dose_parser, parser_for, yes_or_no
from trialwatch.edc.mapping import cells, criteria, measures
from trialwatch.edc.mapping.answers import answers_in
from trialwatch.edc.mapping.fields import Field
from trialwatch.edc.mapping.measures import Measure, Timing
from trialwatch.edc.mapping.readers import Group, Parser, Readers
from trialwatch.edc.mapping.series import Series, doses_in, results_in
from trialwatch.edc.mapping.usual_names import USUAL
from trialwatch.edc.sdtm.defaults import is_default, with_defaults
from trialwatch.protocol.analyses.economics import costed_endpoints
from trialwatch.protocol.events import Criterion, Screening
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.sources import (
    AdverseEventRows,
    AnswersColumn,
    Column,
    OutcomeColumn,
    Received,
    Rows,
    SampleRows,
    Screened,
    Source,
)
from trialwatch.protocol.variables import Endpoint, Variable

_STILL_BLIND = {"blind", "blinded", "double-blind", "double blind", "masked", "dummy", "not assigned", "notassgn"}
_RESULTS = get_args(Screening.__dataclass_fields__["result"].type)


@dataclass(frozen=True, slots=True)
class Listing(Group):
    """A kind of event of which a participant may have many, one to a row."""

    kind: str
    id: list[str]
    serious: list[Field]
    columns: set[str]
    known_by: str  # the column that makes a table such a listing
    criteria: tuple[tuple[Criterion, Field], ...] = ()


def mapped_columns(source: Source, protocol: Protocol) -> set[str]:
    """Every column that is read if it is there: those that the mapping names, and those known by their own names."""
    participant = {source.participant.column} if "participant" in source.model_fields_set else set()
    return Layout(source, protocol).columns | participant


class Layout(Readers):
    def __init__(self, source: Source, protocol: Protocol) -> None:
        source = with_defaults(source, protocol) if source.format == "sdtm" else source
        source = source if protocol.accepts_arms else source.without_arms()
        super().__init__(source, protocol)
        self.numbers: list[Field] = []
        self.bounded: list[Field] = []  # numbers that the protocol gives a range

        self.bare_doses: list[Field] = []  # the columns of doses that have no `codes`
        self.assignment = "arm" if protocol.arms else "dose"
        self.site = self._site(source.site or Column(column="site"))
        by_margin = protocol.accepts_arms and (source.randomisations or not source.arm)
        self.randomised = self._randomised(source.randomisations) if by_margin else {}
        self.assignments = self._assignments()
        self.baseline = {
            name: self._variable(source.baseline.get(name) or AnswersColumn(column=name), variable)
            for name, variable in sorted(protocol.baseline.items())
        }
        self.enrolled_at = self.date(source.enrolled_at or Column(column="enrolled_at"))
        # Whoever has a value in one of these is enrolled.
        self.enrolling = [*self.randomised.values(), *(it for key, it in self.assignments.items() if key != "code")]
        self.enrolling[:0] = [self.enrolled_at] if protocol.is_double_blind else []
        self.implied_arm = None if source.arm else protocol.sole_arm  # for data that have no column for it
        self.enrolling += [self.enrolled_at] if self.implied_arm else []
        self.withdrawn_at = self.date(source.withdrawn_at or Column(column="withdrawn_at"))
        self.evaluable = self.field(source.evaluable, yes_or_no) if source.evaluable else None
        stated = [self._measure(name, it, self._outcome_column(name)) for name, it in protocol.measured_by_name.items()]
        self.treatment = self._treatment(source.treatment) if source.treatment else None
        self.screening = self._screening(source.screening) if source.screening else None
        self.row_key = [self.name(name) for name in source.row_key]
        self.unlisted = set(self.columns)
        self.adverse_events = self._adverse_events(source.adverse_events) if source.adverse_events else None
        self.samples = self._samples(source.samples) if source.samples else None
        self.listings = [it for it in (self.adverse_events, self.samples) if it]
        self._named, self.columns = set(self._spellings.values()), set()
        self.measures = [self._with_usual_names(it) if it.timing else it for it in stated]
        self.guessed = self.columns - self._named  # looked for by a usual name, and never missed
        self.unlisted |= self.columns
        self.outside_series = set(self._spellings.values())
        self.series = list(self._stated_series())
        self.usual = self._usual_series()  # by the kind of table
        self.series += self.usual.values()
        self.guessed |= {name for it in self.usual.values() for name in it.columns}
        self.guessed |= {self.assignments["code"].name} if protocol.is_double_blind and not source.code else set()
        self.lab_tests = [test for condition in protocol.lab_conditions.values() for test in condition.all]
        self.for_ranges = {
            name for it in self.series for own in it.ranges.values() for one in own for name in one.where
        }
        self.columns = set(self._spellings.values())
        timings = [(way, way.timing) for it in self.measures for way in it.ways if way.timing]
        self.started = next((it.start for _, it in timings if it.start), None)
        # With a row for each participant and time to event, what chooses the row also tells it from the others.
        self.parameters = [
            (way.value.name, sorted(way.value.choice.where))
            for way, it in timings
            if way.value.choice and (it.stated.time or measures.is_adam(it.stated))
        ]
        self.repeated = [it for it in self.measures if it.endpoint.repeated]

    @property
    def beside_series(self) -> set[str]:
        """The columns that a table of results may have without saying anything of the participant."""
        return {*self.row_key, *(it.date.name for it in self.measures)}

    def enrols(self, columns: Container[str | None]) -> bool:
        """Whether a table with these columns is one of participants."""
        amounts = self.amounts_given(columns)
        return any(field.name in columns and field.name not in amounts for field in self.enrolling)

    def lists(self, series: Series, columns: Container[str | None]) -> bool:
        """Whether a table with these columns has the series."""
        return series.known_by.name in columns and not self.is_only_assigned(series, columns)

    def is_only_assigned(self, series: Series, columns: Container[str | None]) -> bool:
        """In a table of participants with no date of dosing, `Dose` is the level assigned, and not an amount given."""
        return (
            self.enrolled_at.name in columns
            and self.source.format == "table"
            and series.fields["occurred_at"].name not in columns
            and any(it.name == series.known_by.name for it in self.enrolling)
        )

    def amounts_given(self, columns: Container[str | None]) -> set[str]:
        """In a table of doses with no date of enrolment, `Dose` is the amount given, and not the level assigned."""
        if self.enrolled_at.name in columns:
            return set()
        return {
            amount.name
            for it in self.series
            if (amount := it.fields.get("amount")) and it.fields["occurred_at"].name in columns
        }

    def needless(self, present: set[str]) -> set[str]:
        """Those of a table's columns that have a usual name, but that no time to event in it would be read from."""
        needed = {it.name for it in self.assignments.values()}
        for measure in self.measures:
            way = next((it for it in measure.ways if it.value.name in present), measure)
            if way.timing and way.value.name in present:
                needed |= {it.name for it in (way.value, way.date, *way.timing.fields)}
                needed.update(way.value.choice.where if way.value.choice else ())
                if way.timing.start and not present & {way.timing.start.name, self.enrolled_at.name}:
                    needed.discard(way.date.name)  # there is no date to count it from
        return (self.guessed & present) - needed

    def _outcome_column(self, name: str) -> OutcomeColumn:
        return self.source.endpoints.get(name) or OutcomeColumn(column=name)

    def _measure(self, name: str, endpoint: Endpoint, mapped: OutcomeColumn) -> Measure:
        date = self.date(Column(column=mapped.date or f"{name}_at"))
        if endpoint.type != "time_to_event":
            value, timing = self._variable(mapped, endpoint), None
        else:
            contact = self.date(Column(column=mapped.last_contact)) if mapped.last_contact else None
            timing = Timing(mapped, [self._time(mapped.time)] if mapped.time else [], contact)
            value = self._status(timing, endpoint)
        for part in value.parts:
            self.companions[part.name].update(map(self.name, mapped.timing))
        return Measure(name, endpoint, value, date, timing, is_added_up=name in costed_endpoints(self.protocol))

    def _status(self, timing: Timing, endpoint: Endpoint) -> Field:
        if timing.by_dates_alone:
            return self.field(timing.stated, lambda cell: bool(self.moment(cell)))
        if measures.marks_censoring(timing.stated):
            return self.field(timing.stated, cells.censoring_parser(self.number))
        return self._variable(timing.stated, endpoint)

    def _time(self, name: str) -> Field:
        self.numbers.append(self.field(Column(column=name), self.number))
        return self.numbers[-1]

    def _with_usual_names(self, measure: Measure) -> Measure:
        name, others = measure.name, []
        alone = sum(it.type == "time_to_event" for it in self.protocol.measured.values()) == 1
        for column in () if name in self.source.endpoints else measures.usual_statuses(name, alone=alone):
            if self.spelling(column.column) not in self._named:
                others.append(self._timed_as_usual(self._measure(name, measure.endpoint, column)))
                self.companions[others[-1].value.name].clear()
        return replace(self._timed_as_usual(measure), others=tuple(others))

    def _timed_as_usual(self, measure: Measure) -> Measure:
        assert measure.timing is not None
        timing, stated, date = measure.timing, measure.timing.stated, measure.date
        adam = measures.is_adam(stated) or (stated.time or "").upper() == measures.AVAL
        if adam:
            start = self.date(Column(column=measures.STARTDT))
            parsers: dict[str, Parser] = {measures.AVALU: str, measures.PARAM: measures.unit_in_brackets}
            units = tuple(self.field(Column(column=name), parse) for name, parse in parsers.items())
            timing = replace(timing, start=start, units=units)
        if not stated.timing:
            names = [measures.AVAL] if adam else [f"{measure.name}_{unit}" for unit in measures.UNITS]
            listed = {name for it in self.listings for name in it.columns}
            timing = replace(timing, times=[self._time(it) for it in names if self.spelling(it) not in listed])
            if adam:
                date = self.date(Column(column=measures.ADT))
            else:
                timing = replace(timing, last_contact=self.date(Column(column=measures.LAST_CONTACT)))
        return replace(measure, date=date, timing=timing)

    def _stated_series(self) -> Iterator[Series]:
        source = self.source
        for sections, vital_sign in ((source.laboratory, False), (source.vital_signs, True)):
            for it in sections:
                yield from results_in(self, it, vital_sign=vital_sign, is_sdtms_own=is_default(it))
        if dosing := source.dosing:
            yield doses_in(self, dosing, by_date=is_default(dosing), is_sdtms_own=is_default(dosing))

    def _usual_series(self) -> dict[str, Series]:
        """What a source leaves unsaid, a plain table can say by the names of its columns."""
        if self.source.format != "table":
            return {}
        usual, stated = {}, self.source.model_fields_set
        for kind in (it for it in ("laboratory", "vital_signs") if it not in stated):
            (usual[kind],) = results_in(
                self, getattr(USUAL, kind), vital_sign=kind == "vital_signs", is_sdtms_own=False
            )
        if "dosing" not in stated:
            amounts = {} if self.protocol.accepts_arms else {"amount": None, "unit": None}  # a placebo's is nothing
            usual["dosing"] = doses_in(self, USUAL.dosing.model_copy(update=amounts), by_date=True, is_sdtms_own=False)
        for series in usual.values():
            self.companions[series.known_by.name].clear()
        return usual

    def _treatment(self, mapped: Received) -> Group:
        column = getattr(mapped, self.assignment)
        fields = {self.assignment: self._assigned(column, may_be_none=True)} if column else {}
        fields |= {"code": self._code(mapped.code)} if mapped.code else {}
        fields |= self._randomised(mapped.randomisations) if mapped.randomisations else {}
        return Group(self.choice(mapped), fields | self._dates(mapped, "occurred_at"))

    def _screening(self, mapped: Screened) -> Group:
        parsers = {"result": chooser({it: it for it in _RESULTS}, "a screening result"), "reason": cells.prose}
        return Group(self.choice(mapped), self._fields(mapped, parsers) | self._dates(mapped, "occurred_at"))

    def _adverse_events(self, mapped: AdverseEventRows) -> Listing:
        self.columns = set()
        parsers: dict[str, Parser] = {"term": cells.prose, "grade": cells.grade, "relation": cells.label}
        parsers |= {"expected": yes_or_no, "device": yes_or_no, "action": cells.prose, "outcome": cells.prose}
        parsers |= {"organ_class": cells.prose}
        fields = self._fields(mapped, parsers) | self._dates(mapped, "occurred_at", "aware_at", "resolved_at")
        if mapped.received_at:
            fields["received_at"] = self.date(mapped.received_at, earliest=True)  # or a deadline would be too late
        serious = [self.recoded(column, yes_or_no) for column in mapped.serious]
        stated = {key: column for key, column in mapped.criteria or () if column}
        columns = {} if mapped.criteria_met else criteria.by_usual_names(mapped.serious) | stated
        asked = tuple((cast(Criterion, key), self.recoded(column, yes_or_no)) for key, column in columns.items())
        if listed := mapped.criteria_met:
            parse = criteria.list_parser(listed.codes)
            fields["criteria"] = self.field(listed.model_copy(update={"codes": None}), parse, listed.codes or ())
        self.companions[fields["term"].name].update(field.name for _, field in asked)
        return replace(self._listing("adverse_event", mapped, fields, serious, known_by="term"), criteria=asked)

    def _samples(self, mapped: SampleRows) -> Listing:
        self.columns = set()
        parsers: dict[str, Parser] = dict.fromkeys(("analyte", "unit", "specimen"), cells.label)
        parsers |= {"value": cells.measurement_parser(self.number)}
        parsers |= dict.fromkeys(("lower_limit", "nominal_hours", "hours_after_enrolment"), self.number)
        fields = self._fields(mapped, parsers) | self._dates(mapped, "occurred_at")
        numeric = (key for key in ("value", "lower_limit", "nominal_hours", "hours_after_enrolment") if key in fields)
        self.numbers += [fields[key] for key in numeric if getattr(mapped, key).codes is None]
        return self._listing("sample", mapped, fields, [], known_by="value")

    def _listing(
        self,
        kind: str,
        mapped: AdverseEventRows | SampleRows,
        fields: dict[str, Field],
        serious: list[Field],
        known_by: str,
    ) -> Listing:
        choice, ids = self.choice(mapped), [self.name(name) for name in mapped.id]
        when = fields.get("occurred_at") or fields["hours_after_enrolment"]
        needed = [*(it.name for it in (when, *serious)), *ids, *(choice.where if choice else ())]
        self.companions[fields[known_by].name].update(needed)
        return Listing(choice, fields, kind, ids, serious, self.columns, fields[known_by].name)

    def _fields(self, mapped: Rows, parsers: dict[str, Parser]) -> dict[str, Field]:
        return {key: self.recoded(it, parse) for key, parse in parsers.items() if (it := getattr(mapped, key))}

    def _dates(self, mapped: Rows, *keys: str) -> dict[str, Field]:
        return {key: self.date(column) for key in keys if (column := getattr(mapped, key))}

    def _site(self, column: Column) -> Field:
        if column.codes or column.missing:
            return self.recoded(column, cells.label)
        # Kept exactly as written: site NA is a site.
        return self.field(column, cells.label, ("na", "n/a", "#n/a", "null", "nan", "."))

    def _assignments(self) -> dict[str, Field]:
        """By the enrolment's own names for them. While a trial is blind, its arms are never so much as read."""
        source, key, fields = self.source, self.assignment, {}
        if (self.protocol.accepts_arms or self.protocol.has_placebo) and not source.randomisations:
            fields[key] = self._assigned(getattr(source, key) or Column(column=key))
        if self.protocol.is_double_blind:
            fields["code"] = self._code(source.code or Column(column="code"))
        return fields

    def _randomised(self, mapped: dict[str, Column]) -> dict[str, Field]:
        """In a factorial trial, the column of each randomisation."""
        return {
            name: self._assigned(mapped.get(name) or Column(column=name), arms=it.arms)
            for name, it in sorted(self.protocol.randomisations.items())
        }

    def _code(self, column: Column) -> Field:
        def checked(value: Any) -> Any:
            return value is not False and cells.label(value)  # false says that nothing was received

        return self.field(column, cells.label, after_code=checked)

    def _assigned(self, column: Column, *, may_be_none: bool = False, arms: list[str] | None = None) -> Field:
        arms, doses = arms or self.protocol.arms, self.protocol.doses
        parse = chooser({arm: arm for arm in arms}, "an arm") if arms else dose_parser(doses, self.source.dose_numbers)
        if self.protocol.is_double_blind and not doses:
            named = set(map(code_of, [*arms, *(column.codes or ())]))
            column = column.model_copy(update={"missing": [*column.missing, *sorted(_STILL_BLIND - named)]})
        if column.codes and doses:
            codes = {code: doses.index(it) + 1 if it in doses else it for code, it in column.codes.items()}
            column = column.model_copy(update={"codes": codes})

        def checked(value: Any) -> Any:
            known = value in arms if arms else type(value) is int and 1 <= value <= len(doses)
            if known or (may_be_none and value is False):
                return value
            raise ValueError(
                f"is mapped to {value!r}, which is no {self.assignment} of this trial; correct its `codes`"
            )

        field = self.field(column, parse, arms, checked)
        self.bare_doses += [field] if doses and column.codes is None else []
        return field

    def _variable(self, column: AnswersColumn, variable: Variable) -> Field:
        if questionnaire := self.protocol.questionnaire_of(variable):
            return answers_in(self, column, questionnaire)
        field = self.field(column, parser_for(variable, self.number), map(str, variable.levels or ()))
        if variable.type == "number" and column.codes is None:
            self.numbers.append(field)
            self.bounded += [field] if variable.range and None not in variable.range else []
        return field
