"""What the commands print. Text from files and servers is shown as text, never obeyed as terminal codes."""

import sys
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from trialwatch.protocol.problems import InvalidInput

WIDTH = 110


class Failed(Exception):
    """The input was fine, but the work could not be done. Exits 1."""


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Put this file's name on whatever is wrong with it."""
    try:
        yield
    except InvalidInput as error:
        raise InvalidInput("\n".join(f"{path}: {line}" for line in str(error).split("\n"))) from None
    except OSError as error:
        raise InvalidInput(f"{path}: {error.strerror or error}") from None


def say(text: str = "", *, indent: int = 0) -> None:
    margin = " " * indent
    lines = textwrap.wrap(
        _safe(text),
        WIDTH,
        initial_indent=margin,
        subsequent_indent=margin,
        break_long_words=False,
        break_on_hyphens=False,
    )
    print("\n".join(lines), flush=True)


def complain(text: str) -> None:
    for line in text.split("\n"):
        print(f"trialwatch: {_safe(line)}", file=sys.stderr)


def say_table(header: Sequence[str], rows: Sequence[Sequence[object]], *, indent: int = 0) -> None:
    cells = [[_safe(str(cell)) for cell in row] for row in (header, *rows)]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    for label, *figures in cells:
        print(" " * indent + label.ljust(first), *map(str.rjust, figures, widths), sep="  ")


def say_decision(decision: Mapping[str, Any], *, indent: int = 0) -> None:
    when = f"look {decision['look']}" if decision["look"] else "between looks"
    held = ", enrolment held" if decision["holds"] else ""
    say(f"{decision['rule']}, {when}, n = {decision['n']}: {decision['verdict'].upper()}{held}", indent=indent)
    say(decision["reason"], indent=indent + 2)


def _safe(text: str) -> str:
    shown = "".join(character if character.isprintable() else " " for character in text)
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)
