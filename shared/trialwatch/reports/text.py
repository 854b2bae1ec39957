"""A document as plain text, for a terminal. A plot leaves only its description."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from trialwatch.reports.document import Block, Document, Facts, Heading, Table, Text

WIDTH = 110


def as_text(document: Document) -> str:
    lines = [*wrapped(f"{document.title} ({document.marking}): {document.trial_title}"), *wrapped(document.notice)]
    lines += _lines(document.facts, indent=0)
    for section in document.sections:
        lines += ["", *wrapped(section.title), "=" * min(len(section.title), WIDTH)]
        for block in section.blocks:
            lines += ["", *_lines(block, indent=2)]
    return "\n".join(lines) + "\n"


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


def _lines(block: Block, indent: int) -> list[str]:
    match block:
        case Heading():
            return [*wrapped(block.text, indent), " " * indent + "-" * min(len(block.text), WIDTH - indent)]
        case Text():
            return wrapped(block.text, indent)
        case Facts():
            return [line for label, value in block.rows for line in wrapped(f"{label}: {value}", indent)]
        case Table():
            rows = aligned([block.header, *block.rows], indent + 2, numeric=block.numeric)
            return [*wrapped(block.title, indent), *rows, *wrapped(block.note, indent + 2)]
    return wrapped(f"Plot: {block.title}. {block.description}", indent)
