"""Lines and columns of plain text."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import zip_longest

WIDTH = 110


def printable(text: str) -> str:
    """So that a terminal shows the text, and obeys none of it."""
    return "".join(character if character.isprintable() else " " for character in text)


def wrapped(text: str, indent: int = 0) -> list[str]:
    margin = " " * indent
    return textwrap.wrap(
        printable(text),
        WIDTH,
        initial_indent=margin,
        subsequent_indent=margin,
        break_long_words=False,
        break_on_hyphens=False,
    )


def aligned(rows: Sequence[Sequence[str]], indent: int = 0, *, numeric: bool = True) -> Iterator[str]:
    """The first column to the left, and figures to the right. A row of one cell is a heading, and sets no width."""
    cells = [[printable(cell) for cell in row] for row in rows]
    columns = zip_longest(*(row for row in cells if len(row) > 1), fillvalue="")
    first, *widths = [max(map(len, column)) for column in columns] or [0]
    for label, *rest in cells:
        line = "  ".join([label.ljust(first), *map(str.rjust if numeric else str.ljust, rest, widths)])
        yield (" " * indent + line).rstrip()
