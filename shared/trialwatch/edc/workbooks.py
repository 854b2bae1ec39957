"""Finds the table in an Excel workbook, and writes its cells as text."""

import io
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from functools import lru_cache, partial
from itertools import islice
from typing import IO, Any
from xml.parsers import expat

from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.numbers import is_date_format, is_timedelta_format
from openpyxl.utils.datetime import MAC_EPOCH, from_excel, from_ISO8601
from openpyxl.worksheet.cell_range import CellRange

from trialwatch.edc.archives import opened
from trialwatch.edc.delimited import LINES_ABOVE_HEADER, Kind, Row, SourceTable, folded, is_header, no_header
from trialwatch.edc.sheet_cells import Appearance, Stored, stored_rows
from trialwatch.edc.spellings import without_marks
from trialwatch.protocol import limits
from trialwatch.protocol.problems import InvalidInput, Problem, not_among, quoted

_FIXED_DIGITS = re.compile(r"(0+)(?:\.(0+))?")
_LOCALE = re.compile(r"\[\$-.*?\]")
_SPSS_MISSING = "#NULL!"
_DAYS_SINCE_1904 = range(20_000, 70_000)


class _Unusable(Exception):
    """A cell that must not pass for an empty one."""


def open_workbook(
    content: bytes,
    key_columns: Collection[str],
    sheets: Collection[str] = (),
    *,
    insist: bool = True,
    also: Collection[str] = (),
) -> SourceTable:
    """The first of `sheets`, or else the first visible sheet, with a header that has a key column, or one in `also`."""
    _refuse_what_could_swell(content)
    with _damage_refused():
        reader = _load(content)
        book = reader.wb
        named = [it for it in book.worksheets if folded(it.title) in map(folded, sheets)]
        if sheets and insist and not named:
            raise InvalidInput(not_among(next(iter(sheets)), "a sheet of this workbook", book.sheetnames))
        pages = named or [it for it in book.worksheets if it.sheet_state == "visible"]
        for keys in (key_columns, also):
            if found := [(page, header) for page in pages if (header := _header_of(page, keys))]:
                (page, header), *others = found
                notes = _notes_on_others([it.title for it, _ in others])
                return SourceTable(header, ",", partial(_rows, reader, page, header, notes), page.title, notes)
    raise no_header(key_columns)


def sheet_names(content: bytes) -> list[str]:
    _refuse_what_could_swell(content)
    with _damage_refused():
        return list(_load(content).wb.sheetnames)


def _header_of(page: Any, keys: Collection[str]) -> Row | None:
    page.reset_dimensions()  # some programs state them wrongly, and rows would be lost
    rows = enumerate(islice(page.iter_rows(), LINES_ABOVE_HEADER), 1)
    texts = (Row(line, [_text(cell, "text", page.parent.epoch) for cell in cells]) for line, cells in rows)
    return next((row for row in texts if is_header(row.cells, keys)), None)


def _notes_on_others(titles: list[str]) -> list[str]:
    names = ", ".join(map(quoted, titles))
    return [f"Other sheets that list participants, and were not read: {names}. Name one as `sheet`."] if titles else []


def _rows(reader: Any, page: Any, header: Row, notes: list[str], kinds: Mapping[int, Kind]) -> Iterator[Row]:
    """Columns that are not in `kinds` are left empty."""
    repeated = [cell if index in kinds else "" for index, cell in enumerate(header.cells)]
    text_of, seen, hidden, last = _converter(page, reader.shared_strings), Appearance(), 0, header.line
    with _damage_refused(), reader.archive.open(_part_of(reader, page)) as sheet:
        for line, cells in stored_rows(sheet, kinds, seen):
            texts = [""] * len(header.cells)
            for index, stored in cells.items() if line > header.line else ():
                try:
                    texts[index] = text_of(stored, kinds[index])
                except _Unusable as fault:
                    raise InvalidInput([Problem((f"column {header.cells[index]}",), str(fault), line)]) from None
            if any(texts) and texts != repeated:
                hidden, last = hidden + (line in seen.hidden_rows), line
                yield Row(line, texts)
        for merged in seen.merged:
            _refuse_merged_rows(merged, header, last, kinds)
    if hidden:
        notes.append(f"Rows that are hidden or filtered out, and were read like the rest: {hidden:,}.")


def _refuse_merged_rows(cells: str, header: Row, last: int, columns: Collection[int]) -> None:
    """Only the first of merged cells holds the value that all of them show."""
    merged = CellRange(cells)
    if header.line < merged.min_row < min(merged.max_row, last) and merged.min_col - 1 in columns:
        message = f"the cells {cells} are merged, so only the first has the value; unmerge them, and fill each in"
        raise InvalidInput([Problem((f"column {header.cells[merged.min_col - 1]}",), message, merged.min_row)])


def _part_of(reader: Any, page: Any) -> str:
    (part,) = {relation.target for sheet, relation in reader.parser.find_sheets() if sheet.name == page.title}
    return str(part)


def _converter(page: Any, shared_strings: Sequence[str]) -> Callable[[Stored, Kind], str]:
    """Works out what a stored cell means, once for each that is distinct."""

    @lru_cache(1 << 16)
    def text_of(stored: Stored, kind: Kind) -> str:
        data_type, style, value, has_formula = stored
        if data_type in ("inlineStr", "str"):
            return value.strip()
        if has_formula and data_type == "n" and not value:
            raise _Unusable(
                "has a formula that was never calculated; open the workbook in a spreadsheet program, and save it"
            )
        cell = ReadOnlyCell(page, 1, 1, None, data_type, int(style or 0))
        cell.value = _value(cell, value, shared_strings) if value else None
        if cell.data_type == "e" and cell.value != "#N/A" and (has_formula or cell.value != _SPSS_MISSING):
            raise _Unusable(f"holds the error {cell.value}; correct its formula")
        return _text(cell, kind, page.parent.epoch)

    return text_of


def _value(cell: Any, stored: str, shared_strings: Sequence[str]) -> Any:
    """By the cell types of ECMA-376, part 1, 18.18.11. A date is mostly a number that has a date's format."""
    if cell.data_type != "n":
        readers = {"s": lambda it: shared_strings[int(it)], "b": lambda it: bool(int(it)), "d": from_ISO8601}
        return readers.get(cell.data_type, str)(stored)
    number = float(stored) if set(stored) & set(".eE") else int(stored)
    try:
        if is_date_format(shown := cell.number_format):
            return from_excel(number, cell.parent.parent.epoch, timedelta=is_timedelta_format(shown))
    except IndexError:  # the workbook lacks the cell's style
        pass
    except (OverflowError, ValueError):
        raise _Unusable("is formatted as a date, and is too large to be one; correct it") from None
    return number


def _text(cell: Any, kind: Kind, epoch: datetime) -> str:
    value = cell.value
    if value is None or cell.data_type == "e":
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime):
        if kind == "date_or_month" and value.day == 1 and "d" not in _LOCALE.sub("", cell.number_format).lower():
            return f"{value:%Y-%m}"  # a spreadsheet keeps Mar-28 as the first of March
        return (value + timedelta(milliseconds=500)).isoformat(timespec="seconds")
    if not isinstance(value, int | float):
        return str(value).strip()
    value = float(f"{value:.15g}") if isinstance(value, float) else value  # the digits that a spreadsheet shows
    is_date = kind in ("date", "date_or_month")
    if is_date and epoch == MAC_EPOCH and abs(value) < limits.MAGNITUDE and int(value) in _DAYS_SINCE_1904:
        return str(from_excel(value, epoch).isoformat(timespec="seconds"))
    if kind == "number" and abs(value) < limits.MAGNITUDE:
        return without_marks(value)  # it is exact, whatever marks the column's text cells use
    if kind == "text" and (digits := _FIXED_DIGITS.fullmatch(cell.number_format or "")):
        shown = f"{value:0{len(digits[0])}.{len(digits[2] or '')}f}"
        if float(shown) == value:  # 7 shown as 007 is participant 007
            return shown
    return str(value).removesuffix(".0")


def _refuse_what_could_swell(content: bytes) -> None:
    with opened(content) as archive:
        for member in archive.infolist():
            with archive.open(member) as part:
                _refuse_entities(part)
                while part.read(limits.MEGABYTE):  # a part that is longer than it claims fails here
                    pass


def _refuse_entities(part: IO[bytes]) -> None:
    """Entities can be declared only before the first element, so no more than that is parsed."""

    def declared(*_: object) -> None:
        raise InvalidInput("this workbook declares XML entities, which no spreadsheet does; save the table as CSV")

    def begun(*_: object) -> None:
        raise StopIteration

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler, parser.StartElementHandler = declared, begun
    with suppress(StopIteration, expat.ExpatError, LookupError):  # pictures and the like are not XML
        parser.Parse(part.read(limits.MEGABYTE), False)
        if part.read(1):
            declared()


def _load(content: bytes) -> Any:
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
        reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        reader.read()
    return reader


@contextmanager
def _damage_refused() -> Iterator[None]:
    try:
        yield
    except InvalidInput:
        raise
    except Exception as error:  # openpyxl has no error of its own: a bad part raises whatever it trips
        raise InvalidInput("this workbook cannot be read; save it again as .xlsx, or save the table as CSV") from error
