"""What is wrong with an input: where, and what to do about it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from trialwatch.protocol.limits import MEGABYTE

Path = tuple[str | int, ...]

_AMOUNT = re.compile(r"(\d+(?:[.,]\d+)?)[ _]?(mc?g|[uµnk]?g|ml|iu)\b")

_SHOWN = 10
_REWORDED = {
    "missing": "is required; add it",
    "missing_argument": "is required; add it",
    "model_type": "should be a mapping of keys to values",
    "dict_type": "should be a mapping of keys to values",
    "dataclass_type": "should be an object",
    "string_type": "should be text; put it in quotes",
    "string_unicode": "is not valid Unicode text",
    "bool_type": "should be true or false",
    "int_type": "should be a whole number",
    "float_type": "should be a number, with a decimal point and no quotes or % sign",
    "list_type": "should be a list, such as [a, b]",
}
_UNKNOWN_KEY = ("extra_forbidden", "unexpected_keyword_argument")


@dataclass(frozen=True, slots=True)
class Problem:
    path: Path
    message: str
    line: int | None = None

    @property
    def field(self) -> str:
        steps = (f"[{step}]" if isinstance(step, int) else f".{clipped(step)}" for step in self.path)
        return "".join(steps).removeprefix(".")

    def under(self, *path: str | int) -> "Problem":
        return Problem((*path, *self.path), self.message, self.line)

    def on_line(self, line: int | None) -> "Problem":
        return Problem(self.path, self.message, line)

    def __str__(self) -> str:
        return ": ".join(filter(None, [f"line {self.line}" if self.line else "", self.field, self.message]))


class InvalidInput(Exception):
    """The input was refused whole. `problems` names each fault."""

    def __init__(self, problems: str | Iterable[Problem], *, line: int | None = None) -> None:
        self.problems = [Problem((), problems, line)] if isinstance(problems, str) else list(problems)
        lines = [str(problem) for problem in self.problems[:_SHOWN]]
        more = [f"and {len(self.problems) - _SHOWN} more"] if len(self.problems) > _SHOWN else []
        super().__init__("\n".join(lines + more))


class TooLarge(InvalidInput):
    def __init__(self, what: str, limit: int, remedy: str, *, unit: str | None = None) -> None:
        self.limit = limit
        amount = f"{limit:,} {unit}" if unit else f"{limit // MEGABYTE} MB"
        super().__init__(f"{what} is over the limit of {amount}; {remedy}")


def refuse_if_any(problems: Iterable[Problem]) -> None:
    if found := list(problems):
        raise InvalidInput(found)


def problems_in(error: ValidationError) -> list[Problem]:
    """Pydantic's findings, reworded for the person who wrote the input."""
    details = error.errors(include_url=False)
    return [Problem(tuple(step for step in d["loc"] if step != "[key]"), reword(d)) for d in details]


def not_among(value: object, what: str, known: Iterable[object]) -> str:
    """Say that `value` is not `what` ("an arm"), and what would do instead."""
    names = [str(name).lower() if isinstance(name, bool) else str(name) for name in known]
    return f"{quoted(value)} is not {what}; {suggestion(str(value), names)}"


def suggestion(wrong: str, known: Sequence[str]) -> str:
    if not known:
        return "the protocol declares none"
    close = [name for name in get_close_matches(wrong[:100], known[:200], n=1, cutoff=0.75) if name != wrong]
    if close and not _are_other_amounts(wrong[:100], close[0]):
        return f"did you mean {close[0]!r}?"
    return f"use one of: {', '.join(known[:30])}"


def _are_other_amounts(*names: str) -> bool:
    """100 mg is no slip for 10 mg, and nor is 10 mcg."""
    first, second = (_AMOUNT.findall(name.lower()) for name in names)
    return bool(first and second) and first != second


def quoted(value: object) -> str:
    return clipped(repr(value))


def some_quoted(names: Sequence[str], most: int) -> str:
    return ", ".join(map(quoted, names[:most])) + (" and more" if len(names) > most else "")


def clipped(text: str) -> str:
    printable = text if text.isprintable() else ascii(text)
    return printable if len(printable) <= 60 else f"{printable[:57]}..."


def reword(detail: ErrorDetails) -> str:
    if detail["type"] in _UNKNOWN_KEY:
        return "is not a known key; check its spelling, or remove it"
    if detail["type"] == "value_error":
        return str(detail["ctx"]["error"])
    return _REWORDED.get(detail["type"]) or detail["msg"].removeprefix("Input ").replace("String ", "text ", 1)
