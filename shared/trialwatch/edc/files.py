"""Reads a whole file of trial data, and checks all of it before any is used."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from trialwatch.edc.delimited import Sheet, folded, read_sheet
from trialwatch.edc.table import TableReader
from trialwatch.protocol import limits
from trialwatch.protocol.documents import decode, parse_json
from trialwatch.protocol.events import Event, parse_event
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput, Path, Problem, TooLarge, not_among, refuse_if_any
from trialwatch.protocol.sources import Source

_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")  # ZIP and XLSX, XLS, gzip
_MOST_PROBLEMS = 100
_LINE_END = re.compile(r"\r\n?|\n")


@dataclass(frozen=True, slots=True)
class EventFile:
    events: list[Event]
    notes: list[str] = field(default_factory=list)  # what was assumed or passed over, for the user to see


def read_events(
    content: bytes, protocol: Protocol, *, source: str | None = None, overrides: Mapping[str, str] | None = None
) -> EventFile:
    """Events from JSON, JSON Lines or a delimited table. `overrides` replace the source's own settings."""
    if len(content) > limits.FILE_BYTES:
        raise TooLarge("the file", limits.FILE_BYTES, "split it")
    if content.startswith(_NOT_TEXT):
        raise InvalidInput("this is a workbook or an archive; save the table as CSV")
    if source is not None and source not in protocol.sources:
        raise InvalidInput(not_among(source, "a source", protocol.sources))
    sources = [protocol.sources[source]] if source else [*protocol.sources.values(), Source()]
    sources = [it.model_copy(update=overrides) for it in sources]
    encoding = next((it.encoding for it in sources if it.encoding), None)
    text, notes = _text(content, encoding)
    if not text.strip():
        raise InvalidInput("the file is empty")
    if text.lstrip().startswith(("{", "[")):
        return EventFile(_json_events(text, protocol), notes)
    sheet = read_sheet(text, list(dict.fromkeys(it.participant.column for it in sources)))
    if not sheet.rows:
        raise InvalidInput("the file has a header and no rows")
    reader = TableReader(sheet, max(sources, key=lambda it: _fit(it, sheet)), protocol)
    return EventFile(reader.events(), notes + reader.notes)


def _text(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    try:
        return decode(content, encoding), []
    except InvalidInput:
        text = decode(content, encoding, fallback="cp1252")
        return text, ["The file is not UTF-8, and was read as Windows-1252. If that is wrong, say --encoding."]


def _fit(source: Source, sheet: Sheet) -> tuple[bool, int]:
    """Prefer a source whose columns are all there, and then the one that maps the most."""
    header = set(map(folded, sheet.header.cells))
    present = [folded(column.column) in header for column in source.columns]
    return all(present), sum(present)


def _json_events(text: str, protocol: Protocol) -> list[Event]:
    events: dict[str, Event] = {}
    problems: list[Problem] = []
    for path, line, content in _json_items(text):
        try:
            event = parse_event(content, protocol)
            if events.setdefault(event.id, event) != event:
                raise InvalidInput([Problem(("id",), f"{event.id} is used twice, with other content; change one")])
        except InvalidInput as error:
            problems += [problem.under(*path).on_line(line) for problem in error.problems]
            if len(problems) >= _MOST_PROBLEMS:
                break
    refuse_if_any(problems)
    return list(events.values())


def _json_items(text: str) -> Iterator[tuple[Path, int | None, object]]:
    lines = [(number, line) for number, line in enumerate(_LINE_END.split(text), 1) if line.strip()]
    first = lines[0][1].strip()
    if first.startswith("[") or not first.endswith("}"):
        whole = parse_json(text)
        yield from (((index,), None, item) for index, item in enumerate(whole if isinstance(whole, list) else [whole]))
        return
    for number, line in lines:
        try:
            yield (), number, parse_json(line)
        except InvalidInput as error:
            raise InvalidInput(problem.on_line(number) for problem in error.problems) from None
