import re
from io import BytesIO

import pytest
from pypdf import PdfReader
from reportlab.lib.pagesizes import A4
from reportlab.pdfbase.pdfmetrics import stringWidth

from support.reports import Html, pdf_pages
from trialwatch.reports.document import Document, Facts, Heading, Section, Table, Text
from trialwatch.reports.html import as_html
from trialwatch.reports.pdf import as_pdf

MARKUP = '<img src="x"><b>&amp; =1+1 {{ 7 }}'


def document(*blocks, words="Plain"):
    return Document(
        words, "trial", words, True, words, "1 Jan 2025", words, Facts([(words, words)]), [Section("A", blocks)]
    )


def test_markup_stays_text_in_both_forms():
    table = Table(MARKUP, [MARKUP, MARKUP], [[MARKUP], [MARKUP, MARKUP]], MARKUP)
    marked = document(Heading(MARKUP), Text(MARKUP), table, words=MARKUP)
    page = Html(as_html(marked))
    assert page.tags.isdisjoint({"img", "b"})
    assert page.tables == {MARKUP: [[MARKUP, MARKUP], [MARKUP], [MARKUP, MARKUP]]}
    assert " ".join(pdf_pages(as_pdf(marked))[0].split()).count(MARKUP) == 16


def test_every_page_has_the_marking_the_cut_its_number_and_the_tables_header():
    pages = pdf_pages(as_pdf(document(Table("Long", ["Who", "Count"], [[f"row{n}", "1"] for n in range(200)]))))
    assert len(pages) > 3
    for number, page in enumerate(pages, 1):
        assert all(words in page for words in ("CLOSED", "Plain", "1 Jan 2025", "Who", "Count"))
        assert re.search(rf"Page {number} of\s*{len(pages)}\b", page)
    assert re.findall(r"row(\d+)", " ".join(pages)) == [str(n) for n in range(200)]


@pytest.mark.slow
def test_no_cell_leaves_the_page_or_loses_a_letter_however_large():
    header = ["H" * 200, *(f"arm{n} " + "H" * 190 for n in range(21))]
    wide = Table("Wide", header, [["Ж" * 3000, *(f"cell{n}" for n in range(21))]])
    tall = Table("Tall", ["a", "b"], [["Ю\n" * 500, "Я" * 10_000]], numeric=False)
    content, text = as_pdf(document(wide, tall)), []

    def inside(piece, matrix, line, font, size):
        if piece.strip():
            left, height = matrix[4] + line[4], matrix[5] + line[5]
            assert 0 < left < left + stringWidth(piece.strip().split("\n")[0], "DejaVuSans", size) < A4[0] - 20
            assert 20 < height < A4[1]
            text.append(piece)

    for page in PdfReader(BytesIO(content)).pages:
        page.extract_text(visitor_text=inside)
    printed = "".join("".join(text).split())
    assert printed.count("Ж") % 3000 == 0 < printed.count("Ж")
    assert (printed.count("Ю"), printed.count("Я")) == (500, 10_000)
    assert re.findall(r"cell(\d+)", printed) == [str(n) for n in range(21)]
