"""Who changed a record and why, by REDCap's log. The values that the log quotes are never kept."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from hashlib import sha256
from itertools import takewhile

from trialwatch.protocol.text import one_line

LogEntry = Mapping[str, str]

_FIELD = re.compile(r"(?:^|, |\n)(\w+)(?:\([^)]*\))? = ")


@dataclass(frozen=True, slots=True)
class Credit:
    author: str | None = None
    reason: str | None = None
    mark: str | None = None


def credit_for_edits(entries: Sequence[LogEntry], fields: Collection[str], mark: str | None) -> Credit:
    """Of one record's entries, newest first, those since `mark` that touch a mapped field."""
    relevant = [it for it in entries if any(name in fields for name in _FIELD.findall(it.get("details", "")))]
    return credit_for(list(takewhile(lambda it: _mark_of(it) != mark, relevant)))


def credit_for(entries: Sequence[LogEntry]) -> Credit:
    """Several edits can arrive as one change, and then all who made them are named."""
    if not entries:
        return Credit()
    authors, reasons = ([it.get(part, "") for it in reversed(entries)] for part in ("username", "reason"))
    return Credit(_joined(authors, ", ", 200), _joined(reasons, "; ", 2000), _mark_of(entries[0]))


def _joined(texts: Iterable[str], between: str, longest: int) -> str | None:
    return one_line(between.join(dict.fromkeys(filter(None, texts))), longest) or None


def _mark_of(entry: LogEntry) -> str:
    return sha256(ascii(sorted(entry.items())).encode()).hexdigest()[:16]
