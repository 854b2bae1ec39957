"""Strict readers for JSON and YAML: bounded in size and depth, with no duplicate keys and no surprising types."""

import codecs
import json
import re
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

import yaml

from trialwatch.protocol import limits
from trialwatch.protocol.problems import InvalidInput, Path, clipped, quoted

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TOO_DEEP = f"nesting is over the limit of {limits.NESTING} levels; flatten it"
_NOT_LATIN = re.compile(rb"[\x80-\xff]{4}")
_NOT_A_BRACKET = re.compile(r"[^][{}]+")
_NUMBER = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_MOST_VALUES = 200_000


def decode(content: bytes, encoding: str | None = None, *, fallback: str | None = None) -> str:
    """Text by its byte-order mark, else by `encoding`, else as UTF-8, else as `fallback`."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    unmarked_utf16 = {(False, True): "utf-16-le", (True, False): "utf-16-be"}.get(
        (content[:1] == b"\0", content[1:2] == b"\0")
    )
    chosen = marked or encoding or unmarked_utf16
    try:
        return content.decode(chosen or "utf-8")
    except UnicodeDecodeError as error:
        # The fallback would garble a file that also has sound UTF-8, or has whole words in another script.
        if fallback and not chosen and content.decode(errors="ignore").isascii() and not _NOT_LATIN.search(content):
            return decode(content, fallback)
        line = content.count(b"\n", 0, error.start) + 1
        raise InvalidInput(f"this is not {chosen or 'UTF-8'} text; save it as UTF-8", line=line) from None
    except (LookupError, ValueError):
        raise InvalidInput(f"{quoted(encoding)} is not a text encoding; try utf-8 or cp1252") from None


def parse_json(text: str) -> Any:
    _refuse_deep_json(text)
    try:
        return _JSON.decode(text)
    except json.JSONDecodeError as error:
        message = f"this is not valid JSON: {error.msg} (column {error.colno})"
        raise InvalidInput(message, line=error.lineno) from None


@dataclass
class Document:
    """Plain data, and the line on which each part of it was written."""

    content: Any = None
    lines: dict[Path, int] = field(default_factory=dict)

    def line_of(self, path: Path) -> int | None:
        """The line of this part or, if it is missing, of the nearest part that holds it."""
        return next((self.lines[path[:end]] for end in range(len(path), 0, -1) if path[:end] in self.lines), None)


def parse_document(text: str) -> Document:
    """Read YAML or JSON. Only `true`, `false`, `null` and plain decimals are typed: `no` and `010` stay text."""
    if text.lstrip().startswith("{"):
        with suppress(InvalidInput):
            document = Document(parse_json(text))
            with suppress(InvalidInput):  # a little JSON is not YAML, and then goes without line numbers
                document.lines = _YamlReader(text).read().lines
            return document
    return _YamlReader(text).read()


class _YamlReader:
    """Builds data from parser events, so that depth and alias expansion are bounded as it goes."""

    def __init__(self, text: str) -> None:
        self._events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self._document = Document()
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._values = self._deepest = 0

    def read(self) -> Document:
        try:
            starts = (event for event in self._events if isinstance(event, yaml.DocumentStartEvent))
            for count, start in enumerate(starts):
                if count:
                    raise InvalidInput("a second document starts here; keep one to a file", line=_line(start))
                self._document.content = self._value(next(self._events), ())
        except yaml.MarkedYAMLError as error:
            message = f"this is not valid YAML: {error.problem}; check the indentation, brackets and quotes"
            message = _TOO_DEEP if "nesting depth" in message else message  # the parser looks ahead, and may be first
            raise InvalidInput(message, line=error.problem_mark.line + 1 if error.problem_mark else None) from None
        except (yaml.YAMLError, UnicodeError):
            raise InvalidInput("this holds control characters; save it as plain text") from None
        return self._document

    def _value(self, event: Any, path: Path) -> Any:
        self._document.lines.setdefault(path, _line(event))
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InvalidInput(f"*{event.anchor} refers to nothing; define it first", line=_line(event))
            value, size, height = self._anchors[event.anchor]
            self._account(event, size, len(path) + height)
            return value
        if event.tag:
            raise InvalidInput("YAML tags are not supported; write the plain value", line=_line(event))
        before, outer_deepest, self._deepest = self._values, self._deepest, 0
        self._account(event, 1, len(path))
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event)
        else:
            value = self._mapping(path) if isinstance(event, yaml.MappingStartEvent) else self._sequence(path)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before, self._deepest - len(path)
        self._deepest = max(self._deepest, outer_deepest)
        return value

    def _scalar(self, event: yaml.ScalarEvent) -> Any:
        if event.style:
            return event.value
        if _NUMBER.fullmatch(event.value):
            try:
                return _whole(event.value) if event.value.lstrip("+-").isdigit() else _decimal(event.value)
            except InvalidInput as error:
                raise InvalidInput(str(error), line=_line(event)) from None
        return _WORDS.get(event.value.lower(), event.value)

    def _sequence(self, path: Path) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            items.append(self._value(event, (*path, len(items))))
        return items

    def _mapping(self, path: Path) -> dict[str, Any]:
        items: dict[str, Any] = {}
        while not isinstance(key := next(self._events), yaml.MappingEndEvent):
            if not isinstance(key, yaml.ScalarEvent):
                raise InvalidInput("a key must be plain text", line=_line(key))
            if key.value in items:
                raise InvalidInput(f"the key {quoted(key.value)} appears twice; keep one", line=_line(key))
            self._document.lines[*path, key.value] = _line(key)
            items[key.value] = self._value(next(self._events), (*path, key.value))
        inherited = items.pop("<<", {})
        if not isinstance(inherited, dict):
            raise InvalidInput("<< takes one mapping, as in <<: *name", line=self._document.line_of((*path, "<<")))
        return inherited | items

    def _account(self, event: yaml.Event, values: int, depth: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if depth > limits.NESTING:
            raise InvalidInput(_TOO_DEEP, line=_line(event))
        if self._values > _MOST_VALUES:
            raise InvalidInput(f"this expands past the limit of {_MOST_VALUES:,} values", line=_line(event))


def _line(event: yaml.Event) -> int:
    return int(event.start_mark.line) + 1 if event.start_mark else 1


def _refuse_deep_json(text: str) -> None:
    if text.count("[") + text.count("{") <= limits.NESTING:
        return
    outside_strings = "".join(text.replace("\\\\", "").replace('\\"', "").split('"')[::2])
    steps = (1 if bracket in "[{" else -1 for bracket in _NOT_A_BRACKET.sub("", outside_strings))
    if any(depth > limits.NESTING for depth in accumulate(steps)):
        raise InvalidInput(_TOO_DEEP)


def _decimal(text: str) -> float:
    if abs(number := float(text)) < limits.MAGNITUDE:
        return number
    raise InvalidInput(f"the number {clipped(text)} is not finite and below 1e15; send a value that is, or quote it")


def _whole(text: str) -> int:
    return int(_decimal(text))


def _without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    items: dict[str, Any] = {}
    for key, value in pairs:
        if key in items:
            raise InvalidInput(f"the key {quoted(key)} appears twice in one object; keep one")
        items[key] = value
    return items


_JSON = json.JSONDecoder(
    parse_float=_decimal, parse_int=_whole, parse_constant=_decimal, object_pairs_hook=_without_duplicates
)
