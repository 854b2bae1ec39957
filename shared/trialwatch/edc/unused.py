"""What a message said that its source's mapping did not read."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from trialwatch.edc import cloudevents
from trialwatch.edc.mapping import Mapper
from trialwatch.edc.mapping.layout import Layout
from trialwatch.edc.mapping.settling import settle_in_place, trimmed
from trialwatch.edc.messages import parse_message, read_messages
from trialwatch.edc.misplaced import Misplaced, plain
from trialwatch.edc.odm import read_odm
from trialwatch.edc.records import Extract, Record
from trialwatch.protocol.problems import Problem, clipped, refuse_if_any

_MOST_PATHS = 200
_NAMED = 20


class Pushed(NamedTuple):
    extract: Extract  # what could be mapped, settled
    unused: list[str]
    losses: list[Problem]  # why the message must be kept until the mapping is mended, if it must


def read_pushed(body: bytes, mapper: Mapper) -> Pushed:
    """A message in JSON or ODM. A value that cannot be mapped is left for whoever maps the record."""
    layout, source = mapper.layout, mapper.layout.source
    if source.format == "odm":
        extract, unused = read_odm(body, source), []
    else:
        content = parse_message(body, source)
        extract, unused = read_messages(content, source), unused_paths(content, layout)
    extract = trimmed(extract, mapper)
    misplaced = _misplaced(extract, unused, layout)  # before settling, which drops an adverse event with no substance
    refuse_if_any(settle_in_place(extract, mapper))  # such as rows that disagree, which no later step could see
    extract.notes += [f"Sent, and not used: {listed(unused)}."] if unused else []
    return Pushed(extract, unused, _emptiness(extract, unused, layout) or misplaced)


def unused_paths(content: object, layout: Layout) -> list[str]:
    """The paths that hold a value and are not mapped, in the order sent. A CloudEvent's attributes are not data."""
    source = layout.source
    read = set(map(plain, (*layout.columns, source.participant.column)))
    records = re.compile(rf"^{re.escape(plain(source.records))}\.([0-9]+\.)?", re.I) if source.records else None
    unused: dict[str, None] = {}
    for message in content if isinstance(content, list) else [content]:
        for path in (path for part in cloudevents.as_messages(message) for path in _paths(part, "")):
            path = records.sub("", path) if records else path
            if not (plain(path) in read or layout.spelling(path) or path.startswith(cloudevents.PREFIX)):
                unused[path] = None
            if len(unused) >= _MOST_PATHS:
                return list(unused)
    return list(unused)


def _emptiness(extract: Extract, unused: list[str], layout: Layout) -> list[Problem]:
    telling = _telling_columns(layout)
    if (unused or layout.source.format == "odm") and any(_says_nothing(it, telling) for it in extract.records):
        paths = f"; these paths were not used: {listed(unused)}" if unused else ""
        return [Problem((), f"nothing but an id could be mapped{paths}. Correct the mapping, or dismiss the message")]
    return []


def _misplaced(extract: Extract, unused: list[str], layout: Layout) -> list[Problem]:
    if not unused:
        return []
    signs, found = Misplaced(unused, _telling_columns(layout), layout), dict[str, str]()
    rows = (row.cells for record in extract.records for row in record.rows)
    for cells in {frozenset((name, bool(cell)) for name, cell in it.items()): it for it in rows}.values():
        for path, wanted in signs.in_row(cells):
            found.setdefault(path, wanted)
    return [
        Problem((), f"{clipped(path)} was not used, and the mapping reads {wanted}. Correct it, or dismiss the message")
        for path, wanted in list(found.items())[:_NAMED]
    ]


def _telling_columns(layout: Layout) -> set[str]:
    """All but those that only say where a value belongs."""
    placing = {layout.site.name, *layout.row_key, *(measure.date.name for measure in layout.measures)}
    placing.update(name for field in layout.fields if field.choice for name in field.choice.where)
    placing.update(name for name in layout.columns if name.startswith(cloudevents.PREFIX))
    return layout.columns - placing - {layout.source.participant.column}


def _says_nothing(record: Record, telling: set[str]) -> bool:
    return not record.replaces and all(telling.isdisjoint(row.cells) for row in record.rows)


def _paths(content: object, path: str) -> Iterator[str]:
    if isinstance(content, dict | list):
        for step, value in content.items() if isinstance(content, dict) else enumerate(content):
            yield from _paths(value, f"{path}.{str(step).strip()}" if path else str(step).strip())
    elif path and content not in (None, ""):
        yield path


def listed(paths: list[str]) -> str:
    return ", ".join(map(clipped, paths[:_NAMED])) + (" and more" if len(paths) > _NAMED else "")
