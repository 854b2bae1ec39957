"""A document as a PDF. The same document always gives the same bytes."""

from collections.abc import Iterator, Sequence
from functools import partial
from io import BytesIO
from typing import Any
from xml.sax.saxutils import escape

from reportlab import rl_config
from reportlab.lib.colors import HexColor, white
from reportlab.lib.pagesizes import A4, landscape
from reportlab.lib.styles import ParagraphStyle
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import (
    BaseDocTemplate,
    CondPageBreak,
    Flowable,
    Frame,
    HRFlowable,
    Image,
    KeepTogether,
    PageTemplate,
    Paragraph,
    Spacer,
)

from trialwatch.plots import Plot
from trialwatch.reports.document import Block, Document, Facts, Heading, Table, Text
from trialwatch.reports.pdf_tables import clipped, lay_out, lay_out_facts
from trialwatch.reports.typeface import printable, register_fonts

_MARGIN, _BANNER = 46, 20
_WIDEST_PLOT = A4[0] - 2 * _MARGIN
_POINTS_PER_INCH = 58  # a plot is shrunk a little, to bring its type to the size of the text
_TALLEST_PLOT = 480
_INK, _MUTED, _OPEN, _CLOSED = map(HexColor, ("#17262e", "#55666f", "#0b6671", "#a3201b"))

rl_config.useA85 = 0  # writing pictures as ASCII is slow, and makes them a quarter larger


class _Bookmark(Flowable):
    def __init__(self, title: str) -> None:
        super().__init__()
        self._title = title

    def draw(self) -> None:
        self.canv.bookmarkHorizontal(self._title, 0, 0)
        self.canv.addOutlineEntry(self._title, self._title)


def as_pdf(document: Document) -> bytes:
    file = BytesIO()
    page = landscape(A4) if document.landscape else A4
    width = page[0] - 2 * _MARGIN
    frame = Frame(_MARGIN, _MARGIN + 6, width, page[1] - 2 * _MARGIN - 26, 0, 0, 0, 0)
    BaseDocTemplate(
        file,
        pagesize=page,
        pageTemplates=[PageTemplate(frames=[frame], onPage=partial(_mark_page, document, page))],
        title=f"{document.marking}: {document.title}, {document.cut}",
        subject=document.trial,
        author="trialwatch",
        creator="trialwatch",
        lang="en",
        invariant=True,  # no date, and no random id
        initialFontName=register_fonts().regular,
    ).build(list(_story(document, width)), canvasmaker=partial(_NumberedCanvas, page[0] - _MARGIN))
    return file.getvalue()


class _NumberedCanvas(Canvas):
    def __init__(self, right: float, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._right_margin = right

    def save(self) -> None:
        """Only now is the number of pages known. Each page has left a place for it."""
        pages = self.getPageNumber() - 1
        self.beginForm("pages")
        self.setFont(register_fonts().regular, 7)
        self.setFillColor(_MUTED)
        self.drawString(self._right_margin - 14, 30, str(pages))
        self.endForm()
        super().save()


def _mark_page(document: Document, page: tuple[float, float], canvas: Canvas, _: object) -> None:
    fonts, right, top = register_fonts(), page[0] - _MARGIN, page[1] - _MARGIN
    width = right - _MARGIN
    canvas.saveState()
    canvas.setFillColor(_colour(document))
    canvas.rect(_MARGIN, top - 6, width, _BANNER, stroke=0, fill=1)
    canvas.setFillColor(white)
    canvas.setFont(fonts.bold, 9)
    canvas.drawString(_MARGIN + 7, top + 1, document.marking)
    canvas.setFont(fonts.regular, 8)
    canvas.drawString(_MARGIN + 62, top + 1, clipped(printable(document.cut), fonts.regular, 8, width - 220))
    if document.cut_time:
        canvas.drawRightString(right - 7, top + 1, f"Data to {document.cut_time}")
    canvas.setFillColor(_MUTED)
    canvas.setFont(fonts.regular, 7)
    footer = printable(f"{document.trial} \N{MIDDLE DOT} {document.title}")
    canvas.drawString(_MARGIN, 30, clipped(footer, fonts.regular, 7, width - 90))
    canvas.drawRightString(right - 16, 30, f"Page {canvas.getPageNumber()} of")
    canvas.doForm("pages")
    canvas.restoreState()


def _story(document: Document, width: float) -> Iterator[Flowable]:
    yield _paragraph(document.title, 19, bold=True, spaceAfter=2)
    yield _paragraph(document.trial_title, 11.5, textColor=_MUTED, spaceAfter=10)
    yield _paragraph(document.notice, 8.5, bold=True, textColor=_colour(document), spaceAfter=8)
    yield from _flowables(document.facts, width)
    for number, section in enumerate(document.sections, 1):
        title = f"{number}. {section.title}"
        # Not `keepWithNext`, which would send the whole of a long table to the next page.
        yield CondPageBreak(45 + _room_to_begin(section.blocks))
        yield _Bookmark(title)
        yield _paragraph(title, 12.5, bold=True, spaceBefore=18, spaceAfter=2)
        yield HRFlowable(width="100%", thickness=1, color=_colour(document), spaceAfter=6)
        for index, block in enumerate(section.blocks):
            yield CondPageBreak(_room_to_begin(section.blocks[index : index + 2]))
            yield from _flowables(block, width)


def _room_to_begin(blocks: Sequence[Block]) -> float:
    """So that no title is left at the foot of a page, away from what it names."""
    match blocks:
        case [Heading() | Text(stressed=True), following, *_]:
            return 40 + _room_to_begin([following])
        case [Plot() as plot, *_]:
            return 45 + plot.height * _scale(plot)
        case [Table() | Facts(), *_]:
            return 85
    return 20


def _scale(plot: Plot) -> float:
    return min(_POINTS_PER_INCH, _WIDEST_PLOT / plot.width, _TALLEST_PLOT / plot.height)


def _flowables(block: Block, width: float) -> Iterator[Flowable]:
    match block:
        case Heading():
            yield _paragraph(block.text, 10, bold=True, spaceBefore=11, spaceAfter=3)
        case Text():
            yield _paragraph(block.text, 8.5, bold=block.stressed, spaceBefore=2, spaceAfter=4)
        case Facts():
            yield lay_out_facts(block, width)
            yield Spacer(0, 5)
        case Table():
            yield _paragraph(block.title, 8.5, bold=True, spaceBefore=7, spaceAfter=3)
            yield from lay_out(block, width)
            if block.note:
                yield _paragraph(block.note, 7, textColor=_MUTED, spaceAfter=4)
        case Plot():
            scale = _scale(block)
            box = block.width * scale, block.height * scale  # a picture that stands in for it may have another shape
            picture = Image(BytesIO(block.png()), *box, kind="proportional")
            caption = _paragraph(f"{block.title}. {block.description}", 7, textColor=_MUTED, spaceAfter=6)
            yield KeepTogether([Spacer(0, 4), picture, caption])


def _paragraph(text: str, size: float, *, bold: bool = False, **more: Any) -> Paragraph:
    fonts = register_fonts()
    looks: dict[str, Any] = {
        "fontName": fonts.bold if bold else fonts.regular,
        "fontSize": size,
        "textColor": _INK,
    } | more
    markup = escape(printable(text.expandtabs(4))).replace("\n", "<br/>")
    return Paragraph(markup, ParagraphStyle("text", leading=1.35 * size, **looks))


def _colour(document: Document) -> Any:
    return _CLOSED if document.closed else _OPEN
