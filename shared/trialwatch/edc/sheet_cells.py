"""Streams the cells of a worksheet as they are stored. openpyxl makes objects of every one, at four times the cost."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import IO
from xml.parsers import expat

from openpyxl.utils import column_index_from_string

Stored = tuple[str, str, str, bool]  # a cell's type, style and value, and whether it has a formula

_CHUNK = 1 << 18
_MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main "
_ROW, _CELL, _VALUE, _TEXT, _FORMULA, _PHONETIC = (_MAIN + name for name in ("row", "c", "v", "t", "f", "rPh"))
_MERGED = _MAIN + "mergeCell"


@dataclass(slots=True)
class Appearance:
    """What makes a sheet look other than it is stored."""

    hidden_rows: set[int] = field(default_factory=set)
    merged: list[str] = field(default_factory=list)  # ranges, such as C2:C5


def stored_rows(
    sheet: IO[bytes], columns: Collection[int], seen: Appearance
) -> Iterator[tuple[int, dict[int, Stored]]]:
    """Each row's number, and those of its cells that are in these columns, which count from 0."""
    finished: list[tuple[int, dict[int, Stored]]] = []
    cells: dict[int, Stored] = {}
    cell: dict[str, str] = {}
    pieces: list[str] = []
    line, column, has_formula, is_phonetic = 0, -1, False, False
    parser = expat.ParserCreate(namespace_separator=" ")
    parser.buffer_text = True

    def begin(name: str, attributes: dict[str, str]) -> None:
        nonlocal cell, cells, line, column, has_formula, is_phonetic
        if name == _CELL:
            cell, has_formula, is_phonetic = attributes, False, False
            column = _column(attributes["r"].rstrip("0123456789")) if "r" in attributes else column + 1
            pieces.clear()
        elif name == _VALUE or (name == _TEXT and not is_phonetic):
            parser.CharacterDataHandler = pieces.append
        elif name == _ROW:
            cells, column, line = {}, -1, int(float(attributes.get("r", line + 1)))
            if attributes.get("hidden") in ("1", "true"):
                seen.hidden_rows.add(line)
        elif name == _MERGED:
            seen.merged.append(attributes.get("ref", ""))
        else:
            has_formula, is_phonetic = has_formula or name == _FORMULA, is_phonetic or name == _PHONETIC

    def end(name: str) -> None:
        if name == _CELL:
            if column in columns:
                cells[column] = cell.get("t", "n"), cell.get("s", "0"), "".join(pieces), has_formula
        elif name == _ROW:
            finished.append((line, cells))
        else:
            parser.CharacterDataHandler = None

    parser.StartElementHandler, parser.EndElementHandler = begin, end
    while True:
        parser.Parse(chunk := sheet.read(_CHUNK), not chunk)
        yield from finished
        finished.clear()
        if not chunk:
            return


@cache
def _column(letters: str) -> int:
    return column_index_from_string(letters) - 1
