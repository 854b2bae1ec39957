"""Dataset-JSON 1.1: one document, a line for each row (NDJSON), or those lines compressed (DSJC)."""

import io
import re
import zlib
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

from trialwatch.edc.sdtm.datasets import Dataset, as_text
from trialwatch.protocol import limits
from trialwatch.protocol.documents import parse_json
from trialwatch.protocol.problems import InvalidInput, Problem, TooLarge, quoted

_STARTS = (b"\x1f\x8b", b"\x78\x01", b"\x78\x5e", b"\x78\x9c", b"\x78\xda")  # gzip, and zlib at each level
_ZLIB_OR_GZIP = zlib.MAX_WBITS | 32
_OWN_KEY = re.compile(r'"(datasetJSONVersion|itemGroupData)"\s*:')

Lines = Iterator[tuple[int, Any]]


def is_dataset_json(opening: str) -> bool:
    return opening.lstrip().startswith("{") and _OWN_KEY.search(opening) is not None


def is_compressed(content: bytes) -> bool:
    return content.startswith(_STARTS)


def unpacked_opening(content: bytes, size: int) -> bytes:
    try:
        return zlib.decompressobj(_ZLIB_OR_GZIP).decompress(content[:size], size)
    except zlib.error:
        return b""


def unpacked(content: bytes) -> bytes:
    stream = zlib.decompressobj(_ZLIB_OR_GZIP)
    try:
        whole = stream.decompress(content, limits.FILE_BYTES + 1)
    except zlib.error:
        whole = b""
    if len(whole) > limits.FILE_BYTES:
        raise TooLarge("the file, once unpacked,", limits.FILE_BYTES, "split it by participant")
    if not stream.eof or stream.unused_data.strip(b"\0"):
        raise InvalidInput("this compressed file is damaged or cut short; export or copy it again, as binary")
    return whole


def read_dataset_json(text: str, notes: list[str]) -> Dataset:
    about, rows = _parts(text)
    version = about.get("datasetJSONVersion", "1.0")
    if str(version).split(".")[:2] != ["1", "1"]:
        raise InvalidInput(f"this is Dataset-JSON {quoted(version)}; export it as version 1.1, or as XPT")
    columns, records = about.get("columns"), about.get("records")
    if not isinstance(columns, list) or not all(isinstance(it, dict) and it.get("name") for it in columns):
        raise InvalidInput([Problem(("columns",), "should list the columns, each with a `name`; export it again")])
    if type(records) is not int:
        raise InvalidInput([Problem(("records",), "should be the number of rows; export the file again")])
    names = [str(it["name"]) for it in columns]
    return Dataset(str(about.get("name", "")), names, _checked(rows, len(names), records), notes)


def _parts(text: str) -> tuple[dict[str, Any], Lines]:
    """What the file says of itself, and its rows."""
    first, _, rest = text.lstrip().partition("\n") if "\n" in text else text.lstrip().partition("\r")
    if first.rstrip().endswith("}") and rest.lstrip().startswith("["):
        lines = _lines(text)
        return next(lines)[1], lines
    about = parse_json(text)
    if not isinstance(rows := about.get("rows", []), list):
        raise InvalidInput([Problem(("rows",), "should be a list of rows; export the file again")])
    return about, enumerate(rows, 1)


def _lines(text: str) -> Lines:
    for number, line in enumerate(io.StringIO(text, newline=None), 1):
        try:
            if line.strip():
                yield number, parse_json(line)
        except InvalidInput as error:
            raise InvalidInput(problem.on_line(number) for problem in error.problems) from None


def _checked(rows: Iterable[tuple[int, Any]], width: int, records: int) -> Iterator[tuple[int, list[str]]]:
    count, spelled = 0, lru_cache(maxsize=None, typed=True)(as_text)  # most values repeat, and so are held once
    for line, row in rows:
        if not isinstance(row, list) or len(row) != width or {list, dict}.intersection(map(type, row)):
            raise InvalidInput(f"this row should be a list of {width} values, one for each column", line=line)
        count += 1
        yield line, list(map(spelled, row))
    if count != records:
        raise InvalidInput(f"`records` says {records:,} rows, and the file has {count:,}; export or copy it again")
