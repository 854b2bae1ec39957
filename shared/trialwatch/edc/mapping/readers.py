"""The columns that a mapping reads, each with the way to read it."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from trialwatch.edc.columns import code_of, reader_of
from trialwatch.edc.delimited import column_key
from trialwatch.edc.mapping import cells
from trialwatch.edc.mapping.fields import Choice, Field
from trialwatch.edc.records import Row
from trialwatch.edc.spellings import Numbers
from trialwatch.protocol.fields import format_instant
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.sources import Column, Rows, Source

Parser = Callable[[str], Any]

_REMEMBERED_CELLS = 2**15


@dataclass(frozen=True, slots=True)
class Group:
    """The columns of one kind of event, by the event's own names for them."""

    choice: Choice | None
    fields: dict[str, Field]

    def rows_in(self, rows: list[Row]) -> list[Row]:
        return [row for row in rows if self.choice.takes(row, rows)] if self.choice else rows


class Readers:
    def __init__(self, source: Source, protocol: Protocol) -> None:
        self.source, self.protocol = source, protocol
        self.columns: set[str] = set()
        self.dates: list[Field] = []
        self.companions: dict[str, set[str]] = defaultdict(set)  # the columns without which each cannot be read
        self.moment = cells.moment_parser(source, protocol)
        self.number = Numbers((), source.decimal, ",").read
        self._spellings: dict[str, str] = {}
        self._readers: dict[str, list[Field]] = defaultdict(list)
        self._date_columns: dict[str, Field] = {}

    @property
    def fields(self) -> list[Field]:
        return [field for fields in self._readers.values() for field in fields]

    def spelling(self, name: str) -> str | None:
        """The mapping's own spelling of this column, if it is one that is read."""
        return self._spellings.get(column_key(name))

    def meaning(self, name: str, cell: str) -> object:
        """Equal for cells that say the same, however they are written."""
        with suppress(ValueError):
            if fields := self._readers.get(name):
                return [field.parse(cell) if cell else None for field in fields]
        return code_of(cell)

    def key_part(self, name: str, cell: str) -> str:
        """A cell as part of an id, which another spelling of a date must not change."""
        with suppress(ValueError):
            if cell and (field := self._date_columns.get(name)):
                return (moment.partial or format_instant(moment.at)) if (moment := field.parse(cell)) else ""
        return cell

    def date(self, column: Column, *, earliest: bool = False) -> Field:
        parse = self.moment
        if earliest:
            parse = cells.moment_parser(self.source.model_copy(update={"partial_dates": "earliest"}), self.protocol)
        self.dates.append(field := self.field(column.model_copy(update={"codes": None}), parse))
        self._date_columns[field.name] = field
        return field

    def recoded(self, column: Column, parse: Parser) -> Field:
        """What a code stands for is read just as a cell would be."""
        return self.field(column, parse, after_code=lambda value: parse(str(value)))

    def field(
        self, column: Column, parse: Parser, names: Iterable[str] = (), after_code: Parser | None = None
    ) -> Field:
        read = reader_of(column, parse, tuple(names), self.source.missing, after_code)
        field = Field(self.name(column.column), lru_cache(_REMEMBERED_CELLS)(read), self.choice(column))
        self._readers[field.name].append(field)
        self.companions[field.name].update(field.choice.where if field.choice else ())
        return field

    def choice(self, rows: Rows) -> Choice | None:
        if not (rows.event or rows.form or rows.where):
            return None
        where = {self.name(name): set(map(code_of, codes)) for name, codes in rows.where.items()}
        return Choice(rows.event and code_of(rows.event), rows.form and code_of(rows.form), where)

    def name(self, name: str) -> str:
        self.columns.add(spelling := self._spellings.setdefault(column_key(name), name))
        return spelling
