"""The backup file, format 1: gzipped JSON Lines. Every later release must read it; docs/backup.md specifies it."""

import gzip
import json
import zlib
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime
from hashlib import sha256
from typing import IO, Any

from pydantic import AwareDatetime, BaseModel
from sqlalchemy import Date, LargeBinary, MetaData
from sqlmodel import UTCDateTime

from trialwatch.ledger.entries import timestamp
from trialwatch.storage.schema import revisions, tables_at
from trialwatch.storage.snapshots import Page, Snapshot

FORMAT = 1

_OPENING = b'{"trialwatch_backup":'
_GZIP = b"\x1f\x8b"
_DECODERS: dict[type, Callable[[str], object]] = {
    LargeBinary: b64decode,
    UTCDateTime: datetime.fromisoformat,
    Date: date.fromisoformat,
}


class BadBackup(Exception):
    """The file cannot be restored. The message says why."""


class Label(BaseModel):
    """The first line."""

    trialwatch_backup: int = FORMAT
    revision: str
    software_version: str
    taken_at: AwareDatetime
    key: str | None  # the public half of the signing key
    checkpoints: dict[str, str]  # the latest of each trial, as the data folder kept them


def write_backup(file: IO[bytes], label: Label, pages: Iterable[Page]) -> int:
    """Returns the number of rows."""
    digest, count = sha256(), 0
    # Hashes and salts do not compress, so trying harder would take twice as long and gain little.
    with gzip.GzipFile(filename="", mode="wb", fileobj=file, compresslevel=1, mtime=0) as packed:

        def put(content: object) -> None:
            line = json.dumps(content, default=_encoded, separators=(",", ":")).encode() + b"\n"
            digest.update(line)
            packed.write(line)

        put(label.model_dump())
        for page in pages:
            put({"table": page.table.name, "columns": page.table.columns.keys(), "rows": list(map(tuple, page.rows))})
            count += len(page.rows)
        put({"sha256": digest.hexdigest()})
    return count


def read_backup(file: IO[bytes]) -> tuple[Label, Snapshot]:
    """The whole file is checked first. Its pages are then read as they are wanted. Raises `BadBackup`."""
    with _lines(file) as lines:
        label = _label(first := next(lines))
        digest, last = sha256(), first
        for line in lines:
            digest.update(last)
            last = line
        if not (last.startswith(b'{"sha256":') and last.endswith(b"\n")):
            raise EOFError
        if json.loads(last)["sha256"] != digest.hexdigest():
            raise BadBackup("the backup is damaged: its content does not match its checksum")
    return label, Snapshot(label.revision, _pages(file, tables_at(label.revision)))


@contextmanager
def _lines(file: IO[bytes]) -> Iterator[Iterator[bytes]]:
    file.seek(0)
    is_packed = file.read(len(_GZIP)) == _GZIP
    file.seek(0)
    try:
        with gzip.GzipFile(fileobj=file, mode="rb") as packed:
            if not is_packed or packed.read(len(_OPENING)) != _OPENING:
                raise BadBackup("this is not a file that `trialwatch backup` wrote")
            packed.rewind()
            yield iter(packed)
    except EOFError:
        raise BadBackup("the backup is cut short: its end is missing") from None
    except (gzip.BadGzipFile, zlib.error):
        raise BadBackup("the backup is damaged: it cannot be unpacked") from None
    except (ValueError, LookupError, TypeError):
        raise BadBackup("the backup is damaged: one of its lines cannot be read") from None


def _label(line: bytes) -> Label:
    content = json.loads(line)
    if (found := content["trialwatch_backup"]) != FORMAT:
        raise BadBackup(f"the backup is in format {found}, which a newer trialwatch wrote; upgrade this one")
    label = Label.model_validate(content)
    if label.revision not in revisions():
        raise BadBackup(
            f"the backup is of schema revision {label.revision}, which a newer trialwatch "
            f"({label.software_version}) wrote; upgrade this one"
        )
    return label


def _pages(file: IO[bytes], schema: MetaData) -> Iterator[Page]:
    with _lines(file) as lines:
        yield from (_page(json.loads(line), schema) for line in lines if line.startswith(b'{"table":'))


def _page(content: dict[str, Any], schema: MetaData) -> Page:
    table = schema.tables[content["table"]]
    given = dict(zip(content["columns"], zip(*content["rows"], strict=True), strict=True))
    columns = [_decoded(given[column.name], _DECODERS.get(type(column.type))) for column in table.columns]
    return Page(table, list(zip(*columns, strict=True)))


def _decoded(values: Iterable[Any], decode: Callable[[str], object] | None) -> Iterable[object]:
    return [None if value is None else decode(value) for value in values] if decode else values


def _encoded(value: bytes | date) -> str:
    if isinstance(value, datetime):
        return timestamp(value)
    return value.isoformat() if isinstance(value, date) else b64encode(value).decode()
