"""The trail on paper. It is drawn line by line: a layout engine would take far too long over a whole trial."""

from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from io import BytesIO
from itertools import accumulate

from reportlab.lib.pagesizes import A4
from reportlab.pdfbase.pdfmetrics import stringWidth
from reportlab.pdfgen.canvas import Canvas

from trialwatch.reports.trail_rows import Row
from trialwatch.reports.typeface import printable, register_fonts

_WIDTH, _HEIGHT = A4
_MARGIN = 42
_TEXT_LEFT = _MARGIN + 44
_TEXT_WIDTH = _WIDTH - _MARGIN - _TEXT_LEFT
_TOP, _BOTTOM = _HEIGHT - 72, 56
_GAP = 7
_MOST_IN_A_LINE = 200
_INK, _MUTED, _RULE = 0.1, 0.35, 0.82  # greys


@dataclass(frozen=True, slots=True)
class Volume:
    trial: str
    marking: str  # who may read it, printed on every page
    number: int
    count: int


@dataclass(frozen=True, slots=True)
class _Style:
    font: str
    size: float
    grey: float

    @property
    def leading(self) -> float:
        return self.size * 1.35


def pdf_of(rows: Sequence[Row], volume: Volume) -> bytes:
    file = BytesIO()
    sheets = _Sheets(Canvas(file, A4, pageCompression=1, lang="en"), volume, f"{rows[0].seq:,} to {rows[-1].seq:,}")
    for row in rows:
        sheets.add(row)
    sheets.save()
    return file.getvalue()


class _Sheets:
    def __init__(self, canvas: Canvas, volume: Volume, entries: str) -> None:
        fonts = register_fonts()
        self._strong, self._plain = _Style(fonts.bold, 8, _INK), _Style(fonts.regular, 8, _INK)
        self._small = _Style(fonts.regular, 6.5, _MUTED)
        self._style: _Style | None = None  # the one in use
        self._canvas, self._volume = canvas, volume
        self._place = f"Volume {volume.number} of {volume.count}, entries {entries}"
        canvas.setTitle(f"Audit trail of {volume.trial}. {self._place}")
        canvas.setAuthor("trialwatch")
        self._begin_page()

    def add(self, row: Row) -> None:
        lines = [(style, line) for style, text in self._paragraphs(row) if text for line in _wrapped(text, style)]
        height = sum(style.leading for style, _ in lines)
        # An entry stays on one page, unless it is too long for that to be worth the empty space.
        if self._y - min(height, (_TOP - _BOTTOM) / 4) < _BOTTOM:
            self._turn_page()
        self._number(row)
        for style, line in lines:
            if self._y - style.leading < _BOTTOM:
                self._turn_page()
                self._number(row)
                self._y -= self._strong.leading
                self._write("continued", self._small, _TEXT_LEFT, self._y)
            self._y -= style.leading
            self._write(line, style, _TEXT_LEFT, self._y)
        self._y -= _GAP
        self._rules.append((_MARGIN, round(self._y + 2), round(_WIDTH - _MARGIN), round(self._y + 2)))

    def save(self) -> None:
        self._end_page()
        self._canvas.save()

    def _paragraphs(self, row: Row) -> Iterator[tuple[_Style, str]]:
        heading = f"{row.recorded_at[:10]} {row.recorded_at[11:19]} UTC"
        yield self._strong, f"{heading} \xb7 {row.kind} \xb7 {row.actor} ({row.role})" if row.kind else heading
        yield self._plain, row.signature or row.summary
        yield self._small, row.details
        yield self._small, f"Hash {row.hash}"

    def _number(self, row: Row) -> None:
        self._write(str(row.seq), self._strong, _MARGIN, self._y - self._strong.leading)

    def _write(self, line: str, style: _Style, x: float, y: float) -> None:
        if style is not self._style:
            self._style = style
            self._text.setFont(style.font, style.size)
            self._text.setFillGray(style.grey)
        self._text.setTextOrigin(x, round(y, 1))
        self._text.textLine(line)

    def _turn_page(self) -> None:
        self._end_page()
        self._begin_page()

    def _begin_page(self) -> None:
        self._text, self._y = self._canvas.beginText(), float(_TOP)
        self._style = None
        self._rules: list[tuple[float, float, float, float]] = [(_MARGIN, _TOP + 2, _WIDTH - _MARGIN, _TOP + 2)]

    def _end_page(self) -> None:
        canvas, volume = self._canvas, self._volume
        canvas.setFillGray(_INK)
        canvas.setFont(self._strong.font, 10)
        canvas.drawString(_MARGIN, _HEIGHT - 46, f"Audit trail of {volume.trial}")
        canvas.setFont(self._plain.font, 8)
        canvas.drawString(_MARGIN, _HEIGHT - 60, volume.marking)
        canvas.drawString(_MARGIN, 34, self._place)
        canvas.drawRightString(_WIDTH - _MARGIN, 34, f"Page {canvas.getPageNumber()}")
        canvas.setStrokeGray(_RULE)
        canvas.setLineWidth(0.4)
        canvas.lines(self._rules)
        canvas.drawText(self._text)
        canvas.showPage()


def _wrapped(text: str, style: _Style) -> Iterator[str]:
    """Lines that fit, broken at a space where there is one and within a word where there is not."""
    widths, room = _widths(style.font), _TEXT_WIDTH / style.size
    for line in printable(text.replace("\r\n", "\n").expandtabs(4)).split("\n"):
        start = 0
        while start < len(line):
            reach = list(accumulate(map(widths.__getitem__, line[start : start + _MOST_IN_A_LINE])))
            end = start + bisect(reach, room)
            if end < len(line) and (space := line.rfind(" ", start, end + 1)) > start:
                end = space + 1
            yield line[start:end]
            start = end


class _Widths(dict[str, float]):
    """Each character's width at size 1, looked up once."""

    def __init__(self, font: str) -> None:
        self._font = font

    def __missing__(self, character: str) -> float:
        self[character] = stringWidth(character, self._font, 1)
        return self[character]


_widths = cache(_Widths)
