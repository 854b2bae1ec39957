"""Splits delimited text into records, and tells a quoted cell of several lines from rows that a stray quote joined."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from trialwatch.protocol.problems import InvalidInput

DITTO = '"'

_REMEDY = 'remove it, or put the cell in quotes and write the mark twice, as in "5"" wide"'
_STRETCH = 1 << 16
_LINE_END = re.compile(r"\r\n?|\n")
_BACKSLASHED = re.compile(r'\\[\\"]')
_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)+")
_DIGIT = re.compile(r"\d")
_LETTERS, _DIGITS = re.compile(r"[^\W\d]+"), re.compile(r"\d+")


class StrayQuote(InvalidInput):
    def __init__(self, fault: str, lines: list[str], line: int) -> None:
        hint = "; a backslash does not escape one in this file" if any('\\"' in it for it in lines) else ""
        super().__init__(f"a quotation mark here {fault}; {_REMEDY}{hint}", line=line)


def records_in(text: str, delimiter: str, first_line: int = 1) -> Iterator[tuple[int, list[str], list[str]]]:
    """Each record's line, its cells, and the lines that it was written on."""
    source, taken, ended = islice(_lines_in(text), first_line - 1, None), list[str](), False

    def lines() -> Iterator[str]:
        nonlocal ended
        for it in source:
            taken.append(it)
            yield it
        ended = True

    line = first_line
    try:
        for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True):
            if ended:  # the reader looks past a record's last line only from within quotes
                raise StrayQuote("opens a cell and never closes", taken[:1], line)
            yield line, cells, taken
            line += len(taken)
            taken = []
    except csv.Error:
        if '"' in taken[0]:
            raise StrayQuote("opens a cell that goes on too long", taken[:1], line) from None
        raise InvalidInput(
            f"a cell here has over {csv.field_size_limit():,} characters; shorten it", line=line
        ) from None


def _lines_in(text: str) -> Iterator[str]:
    """A stretch at a time, as StringIO takes four bytes for each character."""
    start = 0
    while start < len(text):
        end = found.end() if (found := _LINE_END.search(text, start + _STRETCH)) else len(text)
        yield from io.StringIO(text[start:end], newline=None)
        start = end


def respellings(text: str, delimiter: str) -> Iterator[tuple[str, str]]:
    """The text in standard quoting, by each other convention that it could follow, with a note on that."""
    if '\\"' in text:
        doubled = _BACKSLASHED.sub(lambda it: '""' if it[0] == '\\"' else it[0], text)
        yield doubled, "A quotation mark after a backslash was read as part of its cell."
    edge = rf"[^{re.escape(delimiter)}\r\n]"
    quoted, count = re.subn(rf'(?<!{edge}) *" *(?!{edge})', '""""', text) if '"' in text else (text, 0)
    if count:
        yield quoted, "A quotation mark alone in a cell was read as text, such as a ditto mark."


class QuoteCheck:
    """Two stray quotes make valid CSV, so only the look of what lies between them gives them away."""

    def __init__(self, delimiter: str, header: str, width: int) -> None:
        self._delimiter, self._width = delimiter, width
        # Prose has a space after a comma. A table does not, unless its header has.
        is_prose = delimiter in ",;" and header.count(delimiter) > header.count(f"{delimiter} ")
        self._separator = re.compile(re.escape(delimiter) + (r"(?! )" if is_prose else ""))

    def check(self, line: int, cells: list[str], lines: list[str]) -> None:
        if len(lines) > 1:
            holds_rows = any(self._holds_rows(cells, index) for index, cell in enumerate(cells) if "\n" in cell)
            if holds_rows or len(cells) > self._width or self._are_rows(lines) or self._closes_badly(lines):
                last = line + len(lines) - 1
                raise StrayQuote(f"opens a cell that takes in the rows down to line {last}", lines, line)
        elif '"' in lines[0]:
            if self._closes_badly(lines):
                raise StrayQuote("ends in the middle of a cell", lines, line)
            joined = sum(self._separators(cell) for cell in cells if not _NUMBER.fullmatch(cell))
            if len(cells) < self._width <= len(cells) + joined:
                raise StrayQuote(f"leaves this row with {len(cells)} cells for {self._width} columns", lines, line)

    def _closes_badly(self, lines: list[str]) -> bool:
        tight = (re.sub(rf'" +(?={re.escape(self._delimiter)}|$)', '"', it) for it in lines)
        try:
            next(csv.reader(tight, delimiter=self._delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            return True
        return False

    def _are_rows(self, lines: list[str]) -> bool:
        """Whether each line would be a whole row if quotes meant nothing, with digits in some column of them all."""
        if any(self._separators(it) != self._width - 1 for it in lines):
            return False
        return any(all(map(_DIGIT.search, it)) for it in zip(*map(self._separator.split, lines), strict=True))

    def _holds_rows(self, cells: list[str], index: int) -> bool:
        """Whether a later line of this cell begins as the record itself does, or is as wide as a row."""
        first, *later = cells[index].split("\n")
        before, full = cells[:index], self._width - 1
        if len(cells) < self._width and self._separators(first) + index >= full:
            return True
        for number, piece in enumerate(later, 1):
            count, start = self._separators(piece), piece.split(self._delimiter)[:index]
            if _has_digit(before) and not _has_digit(start):
                continue
            after = len(cells) - 1 - index if number == len(later) else 0
            if count >= full or (count + after >= full and self._separators(first) + index >= full):
                return True
            if count >= index > 1 and _has_digit(before) and all(map(_alike, before, start)):
                return True
        return False

    def _separators(self, text: str) -> int:
        return len(self._separator.findall(text))


def _has_digit(cells: list[str]) -> bool:
    return any(map(_DIGIT.search, cells))


def _alike(one: str, other: str) -> bool:
    shapes = {_DIGITS.sub("9", _LETTERS.sub("a", cell.strip())) for cell in (one, other)}
    return len(shapes - {""}) < 2 or not _has_digit([one, other])
