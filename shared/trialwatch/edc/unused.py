"""What a message said that its source's mapping did not read."""

import re
from collections.abc import Iterator
from difflib import get_close_matches

from trialwatch.edc import cloudevents
from trialwatch.edc.mapping.layout import Layout
from trialwatch.edc.records import Extract, Record
from trialwatch.protocol.problems import Problem, clipped

_MOST_PATHS = 200
_NAMED = 20
_ALIKE = 0.85
_INDEX = re.compile(r"\[([0-9]+)\]")


def unused_paths(content: object, layout: Layout) -> list[str]:
    """The paths that hold a value and are not mapped, in the order sent. A CloudEvent's attributes are not data."""
    source = layout.source
    read = set(map(_plain, (*layout.columns, source.participant.column)))
    records = re.compile(rf"^{re.escape(_plain(source.records))}\.([0-9]+\.)?", re.I) if source.records else None
    unused: dict[str, None] = {}
    for message in content if isinstance(content, list) else [content]:
        for path in (path for part in cloudevents.as_messages(message) for path in _paths(part, "")):
            path = records.sub("", path) if records else path
            if not (_plain(path) in read or layout.spelling(path) or path.startswith(cloudevents.PREFIX)):
                unused[path] = None
            if len(unused) >= _MOST_PATHS:
                return list(unused)
    return list(unused)


def note_on(unused: list[str]) -> list[str]:
    return [f"Sent, and not used: {_listed(unused)}."] if unused else []


def losses_in(extract: Extract, unused: list[str], layout: Layout) -> list[Problem]:
    """Why the message must be kept until the mapping is mended, if it must. `extract` has only its mapped cells."""
    telling = _telling_columns(layout)
    if (unused or layout.source.format == "odm") and any(_says_nothing(it, telling) for it in extract.records):
        paths = f"; these paths were not used: {_listed(unused)}" if unused else ""
        return [Problem((), f"nothing but an id could be mapped{paths}. Mend the mapping, or dismiss the message")]
    absent = telling.difference(*(row.cells for record in extract.records for row in record.rows))
    return [
        Problem((), f"{clipped(path)} was not used, and the mapping reads {match}. Mend it, or dismiss the message")
        for path in unused
        for match in get_close_matches(path, absent, n=1, cutoff=_ALIKE)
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


def _plain(path: str) -> str:
    return _INDEX.sub(r".\1", path).removeprefix(".").casefold()


def _listed(paths: list[str]) -> str:
    return ", ".join(map(clipped, paths[:_NAMED])) + (" and more" if len(paths) > _NAMED else "")
