"""SAS transport files (XPT), versions 5 and 8.

pyreadstat reads the values. It trusts a file's headers, and takes one that was cut short for a shorter table, so
the layout is checked here first.
"""

import io
import re
import struct
from dataclasses import dataclass

from trialwatch.edc.delimited import decoded
from trialwatch.edc.sdtm.datasets import Dataset, as_text
from trialwatch.protocol.problems import InvalidInput

_CARD = 80  # the file is a run of records of this size
_MARK = b"HEADER RECORD*******"
_CPORT = b"**COMPRESSED**"
_HEADERS = {  # by the card on which each stands
    0: (b"LIBRARY", b"LIBV8"),
    3: (b"MEMBER", b"MEMBV8"),
    4: (b"DSCRPTR", b"DSCPTV8"),
    7: (b"NAMESTR", b"NAMSTV8"),
}
_FIRST_VARIABLE = 8 * _CARD
_VARIABLE = struct.Struct(">h2xh78xi52x")  # its type, its width, and where in a row it starts
_NUMERIC, _TEXT = 1, 2
_ROWS_HEADER = re.compile(re.escape(_MARK) + rb"OBS(?:     |V8   )HEADER RECORD!{7}(.{15}).{17}", re.DOTALL)
_ROWS_AT_ONCE = 10_000


@dataclass(frozen=True, slots=True)
class _Layout:
    headers: bytes  # without the long labels, which nothing here needs
    start: int
    width: int
    count: int


def is_transport(content: bytes) -> bool:
    return content.startswith((_MARK, _CPORT))


def read_transport(content: bytes, encoding: str | None) -> Dataset:
    if content.startswith(_CPORT):
        raise InvalidInput("this was made by PROC CPORT, which only SAS reads; export it with the XPORT engine")
    layout = _layout_of(content)
    name, columns = "", dict[str, list[str]]()
    for first in range(0, layout.count or 1, _ROWS_AT_ONCE):
        name, part = _parse(content, layout, first, min(_ROWS_AT_ONCE, layout.count - first))
        for column, values in part.items():
            # Most values repeat, and so are held once. Text is trimmed only when it has been decoded.
            texts = {it: it if isinstance(it, str) and not it.isascii() else as_text(it) for it in set(values)}
            columns.setdefault(column, []).extend(map(texts.__getitem__, values))
    meant, notes = _meanings({cell for cells in columns.values() for cell in cells if not cell.isascii()}, encoding)
    rows = zip(*(map(meant.get, cells, cells) for cells in columns.values()), strict=True)
    names = [column.partition("_duplicated")[0] for column in columns]  # pyreadstat renames a second of one name
    return Dataset(name, names, enumerate(rows, 1), notes)


def _layout_of(content: bytes) -> _Layout:
    if len(content) % _CARD:
        raise _damaged("it does not end on a whole record")
    for card, titles in _HEADERS.items():
        if not content.startswith(tuple(_MARK + title for title in titles), card * _CARD):
            raise _damaged("a header is missing")
    variables = content[7 * _CARD + 53 : 7 * _CARD + 58]
    end = _FIRST_VARIABLE + _VARIABLE.size * int(variables) if variables.isdigit() else _FIRST_VARIABLE
    above_rows = _ROWS_HEADER.search(content, end)
    if end == _FIRST_VARIABLE or above_rows is None or above_rows.start() % _CARD:
        raise _damaged("its list of variables is not whole")
    start, width = above_rows.end(), _row_width(content[_FIRST_VARIABLE:end])
    if content.find(_MARK + b"MEMB", start) >= 0:
        raise InvalidInput("this transport file holds several datasets; export each domain to a file of its own")
    count = -((start - max(start, len(content.rstrip(b" ")))) // width)  # blanks fill the last card
    if not 0 <= len(content) - start - count * width < _CARD:
        raise _damaged(f"it ends in the middle of row {count:,}")
    stated = above_rows[1].strip()  # only version 8 says, and not always
    if stated.isdigit() and int(stated) not in (0, count):
        raise _damaged(f"it should have {int(stated):,} rows, and has {count:,}")
    return _Layout(_padded(content[:end]) + above_rows[0], start, width, count)


def _row_width(variables: bytes) -> int:
    total = 0
    for kind, width, start in _VARIABLE.iter_unpack(variables):
        if start != total or not ((kind == _TEXT and width > 0) or (kind == _NUMERIC and 3 <= width <= 8)):
            raise _damaged("its variables do not fit together")
        total += width
    return total


def _parse(content: bytes, layout: _Layout, first: int, count: int) -> tuple[str, dict[str, list[object]]]:
    """The dataset's name, and some of its rows by column. Text has one character for each of its bytes."""
    import pyreadstat

    start = layout.start + first * layout.width
    part = io.BytesIO(layout.headers + _padded(content[start : start + count * layout.width]))
    try:
        columns, about = pyreadstat.read_xport(part, encoding="ISO-8859-1", output_format="dict")
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as error:
        raise _damaged(str(error)) from None
    if any(not name or len(values) != count for name, values in columns.items()):
        raise _damaged("some of its rows or names are blank")
    return about.table_name or "", columns


def _meanings(cells: set[str], encoding: str | None) -> tuple[dict[str, str], list[str]]:
    """The file does not say its encoding, so all the text that is not ASCII is judged together."""
    ordered = sorted(cells)
    try:
        text, notes = decoded("".join(f" {cell}\0" for cell in ordered).encode("latin-1"), encoding)
    except InvalidInput:
        raise InvalidInput(f"its text is not {encoding or 'UTF-8'}; name its encoding with --encoding") from None
    return dict(zip(ordered, map(str.strip, text.split("\0")), strict=False)), notes


def _padded(content: bytes) -> bytes:
    return content + b" " * (-len(content) % _CARD)


def _damaged(sign: str) -> InvalidInput:
    return InvalidInput(f"this transport file is damaged or cut short: {sign}; export or copy it again, as binary")
