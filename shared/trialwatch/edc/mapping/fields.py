"""Finds one mapped column's value among a participant's rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from trialwatch.edc.columns import code_of
from trialwatch.edc.records import Place, Row
from trialwatch.protocol.problems import Problem, clipped, quoted

NOWHERE = Place()
OWN_FORM = "#"  # starts the forms that we make up, for rows whose format gives them no place
OBSERVED = f"{OWN_FORM}observed "  # with a column's name, the form of rows from `endpoint`, `value` and `occurred_at`


class Fault(Exception):
    """What keeps one fact from being known."""

    def __init__(self, row: Row, column: str | None, message: str) -> None:
        self.row, self.column, self.message = row, column, message

    def problem(self, participant: str) -> Problem:
        column, form, message = self.column, self.row.place.form, self.message
        if column and form.startswith(OBSERVED) and not self.row.set_apart:
            column = "value" if form == OBSERVED + column else "occurred_at"
            message += f" (in a row for {form.removeprefix(OBSERVED)})"
        path, place = (f"column {column}",) if column else (), _in_words(self.row.place)
        if self.row.line and not place:
            return Problem(path, message, self.row.line)
        whose = ", ".join(filter(None, [f"participant {quoted(participant)}", place]))
        return Problem(path, f"{message} ({whose})", self.row.line)


class Lacking(Fault):
    """The record has no such column. In news of a participant that is no fault, as it may be known already."""


@dataclass(frozen=True, slots=True)
class Choice:
    """Which rows to read, with names and codes in the form in which they are compared."""

    event: str | None
    form: str | None
    where: dict[str, set[str]]

    def takes(self, row: Row, rows: Sequence[Row]) -> bool:
        return (
            (self.event is None or self.event in _names(row.place.event))
            and (self.form is None or self.form in _names(row.place.form))
            and all(self._holds(name, codes, row, rows) for name, codes in self.where.items())
        )

    @staticmethod
    def _holds(name: str, codes: set[str], row: Row, rows: Sequence[Row]) -> bool:
        if name in row.cells:
            return code_of(row.cells[name]) in codes
        return ({code_of(other.cells[name]) for other in same_visit(row, rows, name)} or {""}) <= codes


@dataclass(frozen=True, slots=True)
class Field:
    """A column, where to look for it, and how to read it."""

    name: str
    parse: Callable[[str], Any]  # None is no value; raises ValueError with the remedy
    choice: Choice | None = None

    @property
    def parts(self) -> tuple["Field", ...]:
        """Each column that goes into its value. Only a questionnaire's answers have several."""
        return (self,)

    @property
    def names(self) -> set[str]:
        return {part.name for part in self.parts}

    def read(self, row: Row) -> Any:
        try:
            return self.parse(cell) if (cell := row.cells.get(self.name)) else None
        except ValueError as error:
            raise Fault(row, self.name, str(error)) from error

    def rows_in(self, rows: Sequence[Row]) -> list[Row]:
        name, choice = self.name, self.choice
        return [row for row in rows if name in row.cells and (choice is None or choice.takes(row, rows))]

    def one(self, rows: Sequence[Row]) -> Any:
        """The value on which the chosen rows agree."""
        if len(rows) == 1 and self.choice is None:
            return self.read(rows[0])
        return self._agreed(self.rows_in(rows))

    def beside(self, row: Row, rows: Sequence[Row]) -> Any:
        """The value that goes with this row: its own, unless the mapping names another visit or form."""
        if self.choice is None:
            return self.read(row)
        if self.name in row.cells and self.choice.takes(row, rows):
            return self.read(row)
        if self.choice.event is None:
            return self._agreed([it for it in same_visit(row, rows, self.name) if self.choice.takes(it, rows)])
        return None if self.choice.event in _names(row.place.event) and self.choice.form is None else self.one(rows)

    def date_of(self, row: Row, rows: Sequence[Row]) -> Any:
        """From the same row, or else the same visit."""
        found = self.beside(row, rows)
        if found is None and self.choice is None and rows:
            return self._agreed(same_visit(row, rows, self.name))
        return found

    def absent(self, row: Row, rows: Sequence[Row], remedy: str = "fill it in, or remove the row") -> Fault:
        """The fault of a value that `row` needs and does not have."""
        if holders := [row] if self.name in row.cells else self.rows_in(rows):
            return Fault(holders[0] if len(holders) == 1 else row, self.name, f"is empty; {remedy}")
        return Lacking(row, self.name, "is missing; add it, or map it in `sources`")

    def _agreed(self, rows: Sequence[Row]) -> Any:
        first, agreed = None, None
        for row in rows:
            if (value := self.read(row)) is None:
                continue
            if first is None:
                first, agreed = row, value
            elif value != agreed:
                raise disagreement(self.name, first, row, "correct one, or choose by `event`, `form` or `where`")
        return agreed


def same_visit(row: Row, rows: Sequence[Row], name: str) -> list[Row]:
    """The nearest rows of the same visit with something in this column. Other repeats of a form never lend theirs."""
    event, form, instance = row.place
    if form.startswith(OWN_FORM):
        return []
    near = [it for it in rows if it.cells.get(name) and it.place.event == event and it is not row]
    near = [it for it in near if not it.place.form.startswith(OWN_FORM)]
    near = [it for it in near if it.place.form == form or _repeated(it.place.form) != _repeated(form)]
    return (
        [it for it in near if it.place.instance == instance]
        or [it for it in near if not it.place.instance]
        or [it for it in near if it.place.form != form and name not in row.cells]
    )


def _repeated(part: str) -> str:
    """The event or form of which this is a repeat: CYCLE, for YEAR1/CYCLE[2]."""
    return part.rpartition("/")[2].partition("[")[0]


@lru_cache(4096)
def _names(part: str) -> tuple[str, str]:
    return code_of(part), code_of(_repeated(part))


def disagreement(name: str, first: Row, second: Row, remedy: str) -> Fault:
    here, there = (row.cells.get(name, "") for row in (second, first))
    values = f"has {quoted(here)} here and {quoted(there)}" if here != there else "has other answers here than"
    return Fault(second, name, f"{values} {whereabouts(first)}; {remedy}")


def whereabouts(row: Row) -> str:
    if place := _in_words(row.place):
        return f"in {place}"
    return f"on line {row.line}" if row.line else "in another row"


def _in_words(place: Place) -> str:
    if place.form.startswith(OWN_FORM):
        return ""
    return ", ".join(f"{word} {clipped(part)}" for word, part in zip(Place._fields, place, strict=True) if part)
