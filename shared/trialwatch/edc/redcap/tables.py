"""REDCap's CSV and JSON as one kind of table."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from trialwatch.edc.delimited import read_sheet
from trialwatch.protocol.documents import decode, parse_json
from trialwatch.protocol.problems import InvalidInput

Line = tuple[int | None, list[str]]


@dataclass(frozen=True, slots=True)
class RedcapTable:
    header: list[str]
    lines: list[Line]
    notes: Sequence[str] = ()


def read_table(content: bytes, key_columns: Collection[str], encoding: str | None = None) -> RedcapTable:
    text = decode(content, encoding, fallback="cp1252")
    if not text or text.isspace():  # how REDCap exports a project with no records
        return RedcapTable([], [])
    if text.lstrip().startswith(("[", "{")):
        return table_of(parse_json(text))
    sheet = read_sheet(text, key_columns)
    return RedcapTable(sheet.header.cells, [(row.line, row.cells) for row in sheet.rows], sheet.notes)


def table_of(content: object) -> RedcapTable:
    """A list of objects that all have the same keys."""
    if not isinstance(content, list) or not all(isinstance(item, dict) for item in content):
        raise InvalidInput("this is not a list of REDCap's rows; export the records again, as flat JSON or CSV")
    header = list(content[0]) if content else []
    for number, item in enumerate(content, 1):
        if item.keys() != content[0].keys():
            raise InvalidInput(f"row {number} has other fields than the first; export the records again")
    return RedcapTable(header, [(None, [_text(item[name]) for name in header]) for item in content])


def _text(value: object) -> str:
    if isinstance(value, list | dict):
        raise InvalidInput("a field holds a list or an object; export the records again, as flat JSON or CSV")
    return "" if value is None else str(value).strip()
