"""Refuses a file that would not fit in memory, before any of it is parsed."""

import re

from trialwatch.edc.archives import is_workbook
from trialwatch.edc.delimited import column_key
from trialwatch.edc.mapping.layout import Layout
from trialwatch.protocol import limits
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import TooLarge
from trialwatch.protocol.sources import Source

_OPENING = 2**16
_BETWEEN_CELLS = re.compile(r'["\r\n\t,;|]')
_NOT_IN_LINES = ("<", "HEADER RECORD")  # XML and SAS transport files are streamed, and only what is mapped is kept
_REMEDY = "import it in parts, each with all the rows of its participants"


def check_size(content: bytes, protocol: Protocol) -> None:
    """`content` is unpacked. Its rows are only counted roughly: they are its lines, or its JSON objects."""
    opening = content[:_OPENING].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").decode(errors="replace")
    if is_workbook(content) or opening.startswith(_NOT_IN_LINES):
        return
    if opening.startswith(("{", "[")):
        rows, columns = content.count(b"{"), 0
    else:
        names = set(map(column_key, _BETWEEN_CELLS.split(opening)))
        layouts = (Layout(source, protocol) for source in (*protocol.sources.values(), Source()))
        rows = max(content.count(b"\n"), content.count(b"\r")) - 1
        columns = max(len(names.intersection(map(column_key, _held_at_once(layout)))) for layout in layouts)
    if rows > limits.IMPORTED_ROWS:
        raise TooLarge(f"the file, with {rows:,} rows,", limits.IMPORTED_ROWS, _REMEDY, unit="rows")
    check_values(rows * columns)


def _held_at_once(layout: Layout) -> set[str]:
    """A table of results is read in parts."""
    return layout.outside_series if layout.source.format in ("table", "sdtm") else layout.columns


def check_values(values: int) -> None:
    if values > limits.IMPORTED_VALUES:
        raise TooLarge(f"the file, with {values:,} mapped cells,", limits.IMPORTED_VALUES, _REMEDY, unit="cells")
