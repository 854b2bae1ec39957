"""Writes YAML with comments. Whatever a file says stays within its own value or comment."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.text import one_line

_BARE = re.compile(r"[^\W\d][\w./-]*( [\w./-]+)*")
_WHOLE = re.compile(r"0|[1-9][0-9]{0,8}")
_RESERVED = {"true", "false", "null", "yes", "no", "on", "off"}
_LONGEST_COMMENT = 300


@dataclass(slots=True)
class Line:
    """A key with its value, or with the lines under it. One that is not `live` is commented out, with all of those."""

    key: str | None  # None makes it an item of a list
    value: str = ""  # as YAML
    comment: str = ""
    under: list["Line"] = field(default_factory=list)
    live: bool = True

    def written(self, margin: str = "") -> Iterator[str]:
        margin += "" if self.live or "#" in margin else "# "
        empty = self.under and not any(line.live for line in self.under) and "#" not in margin
        key = "-" if self.key is None else f"{self.key if _WHOLE.fullmatch(self.key) else scalar(self.key)}:"
        value = self.value or ("{}" if empty else "")
        yield f"{margin}{key}{value and f' {value}'}{self.comment and f'  {comment(self.comment)}'}"
        for line in self.under:
            yield from line.written(margin + "  ")


def scalar(value: Scalar) -> str:
    if isinstance(value, str) and _BARE.fullmatch(value) and value.isprintable() and value.lower() not in _RESERVED:
        return value
    return json.dumps(value, ensure_ascii=not str(value).isprintable())


def listed(values: list[str]) -> str:
    return f"[{', '.join(map(scalar, values))}]"


def comment(text: str) -> str:
    shown = one_line(text, longest=None)
    return f"# {shown}" if len(shown) <= _LONGEST_COMMENT else f"# {shown[: _LONGEST_COMMENT - 3]}..."
