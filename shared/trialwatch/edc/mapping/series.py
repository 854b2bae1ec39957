"""The columns of laboratory results, vital signs and doses, of which a participant has a long series."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal
from unicodedata import normalize

from trialwatch.edc.columns import code_of, yes_or_no
from trialwatch.edc.delimited import column_key
from trialwatch.edc.mapping import cells, result_cells
from trialwatch.edc.mapping.fields import OWN_FORM, Field
from trialwatch.edc.mapping.readers import Group, Parser, Readers
from trialwatch.protocol.sources import Column, DosingRows, NormalRange, ResultColumns, ResultRows, Rows

Kind = Literal["laboratory", "dosing"]

SERIES_FORMS = (f"{OWN_FORM}laboratory", f"{OWN_FORM}dosing")

_WITH_NUMBERS = ("value", "lower_limit", "upper_limit", "normal_range", "amount")
_BLANKS_THAT_ARE_ANALYTES = ("na",)  # sodium


@dataclass(frozen=True, slots=True)
class FixedRange:
    stated: NormalRange
    where: dict[str, set[str]]


@dataclass(frozen=True, slots=True)
class Series(Group):
    """One to a row. A table with a column for each analyte has a series for each."""

    kind: Kind
    known_by: Field  # a row with nothing here reports nothing
    form: str  # that of the rows which are set apart for it
    id: list[str]
    columns: set[str]
    fixed: dict[str, Any]  # what the mapping itself says of every event
    coded: frozenset[str]  # the keys whose cells are codes
    ranges: dict[str, list[FixedRange]] = field(default_factory=dict)  # by analyte
    is_sdtms_own: bool = False  # nobody asked for it

    @property
    def with_numbers(self) -> list[Field]:
        return [self.fields[key] for key in _WITH_NUMBERS if key in self.fields and key not in self.coded]

    @property
    def when_empty(self) -> str | None:
        """What to tell of a row that reports nothing. An empty cell among a visit's columns is no news."""
        if "analyte" in self.fields:
            return "Rows with no result, such as those of tests that were not done, were passed over."
        return f"Rows with nothing in {self.known_by.name} were not taken as doses." if self.kind == "dosing" else None

    @property
    def identity(self) -> list[Field]:
        """What a row is known by. The rest of it can change, and it is still the same result or dose."""
        keys = ("analyte", "specimen", "position", "time_point", *(() if self.id else ("occurred_at", "time")))
        return [self.fields[key] for key in keys if key in self.fields]


def results_in(readers: Readers, mapped: ResultRows, *, vital_sign: bool, is_sdtms_own: bool) -> Iterator[Series]:
    ranges: dict[str, list[FixedRange]] = {}
    for stated in mapped.ranges:
        where = {readers.name(name): set(map(code_of, codes)) for name, codes in stated.where.items()}
        ranges.setdefault(code_of(stated.analyte), []).append(FixedRange(stated, where))
    for analyte, columns in mapped.analytes.items() or [(None, mapped)]:
        readers.columns = {name for own in ranges.values() for it in own for name in it.where}
        optional = set(readers.columns)  # they may be in the table of participants
        fields = _when(readers, mapped) | _result_fields(readers, mapped, columns)
        if mapped.analyte:
            fields["analyte"] = _analyte(readers, mapped.analyte)
        fixed = {"vital_sign": vital_sign} | ({"analyte": analyte} if analyte else {})
        choice, ids = readers.choice(mapped), list(map(readers.name, mapped.id))
        value = fields["value"]
        form = f"{OWN_FORM}laboratory {'vital ' * vital_sign}{column_key(value.name)}"
        readers.companions[value.name].update(readers.columns - optional)
        yield Series(
            choice,
            fields,
            "laboratory",
            value,
            form,
            ids,
            readers.columns,
            fixed,
            _coded(columns),
            ranges,
            is_sdtms_own,
        )


def doses_in(readers: Readers, mapped: DosingRows, *, by_date: bool, is_sdtms_own: bool) -> Series:
    """Unless `by_date`, a visit whose amount is empty had no dose."""
    readers.columns = set()
    fields = _when(readers, mapped) | _fields(readers, mapped, {"amount": readers.number, "unit": cells.label})
    if mapped.ended_at:
        fields["ended_at"] = readers.date(mapped.ended_at)
    choice, ids = readers.choice(mapped), list(map(readers.name, mapped.id))
    known_by = fields["occurred_at" if by_date or not mapped.amount else "amount"]
    readers.companions[known_by.name].update(readers.columns)
    fixed = {"unit": mapped.amount_in} if mapped.amount_in else {}
    form = f"{OWN_FORM}dosing {column_key(known_by.name)}"
    return Series(
        choice, fields, "dosing", known_by, form, ids, readers.columns, fixed, _coded(mapped), {}, is_sdtms_own
    )


def _coded(mapped: Rows | ResultColumns) -> frozenset[str]:
    return frozenset(key for key, it in mapped if isinstance(it, Column) and it.codes)


def _when(readers: Readers, mapped: ResultRows | DosingRows) -> dict[str, Field]:
    clock = _fields(readers, mapped, {"time": result_cells.time_of_day})
    return {"occurred_at": readers.date(mapped.occurred_at)} | clock


def _result_fields(readers: Readers, mapped: ResultRows, own: ResultColumns | ResultRows) -> dict[str, Field]:
    lower, upper = result_cells.limit_parser(readers.number, ">"), result_cells.limit_parser(readers.number, "<")
    parsers: dict[str, Parser] = {"lower_limit": lower, "upper_limit": upper, "unit": cells.label}
    parsers |= {"value": result_cells.result_parser(readers.number), "comparator": result_cells.comparator}
    parsers |= {"normal_range": result_cells.range_parser(readers.number)}
    shared: dict[str, Parser] = dict.fromkeys(("specimen", "position", "time_point"), cells.label)
    return _fields(readers, own, parsers) | _fields(readers, mapped, shared | {"is_baseline": yes_or_no})


def _analyte(readers: Readers, column: Column) -> Field:
    """A laboratory has hundreds of tests, so `codes` renames those that it lists and leaves the others."""
    names = {code_of(code): str(name) for code, name in (column.codes or {}).items()}
    return readers.field(
        column.model_copy(update={"codes": None}),
        lambda cell: cells.label(names.get(code_of(cell), normalize("NFKC", cell))),
        (*names, *_BLANKS_THAT_ARE_ANALYTES),
    )


def _fields(readers: Readers, mapped: Rows | ResultColumns, parsers: dict[str, Parser]) -> dict[str, Field]:
    return {key: readers.recoded(it, parse) for key, parse in parsers.items() if (it := getattr(mapped, key))}
