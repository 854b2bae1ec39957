from io import BytesIO

import pytest
from pypdf import PdfReader
from reportlab.pdfgen.canvas import Canvas

from trialwatch.reports.typeface import printable, register_fonts


@pytest.mark.parametrize("font", register_fonts())
def test_european_letters_and_signs_are_printed_as_they_are(font):
    text = "Łódź Ελλάδα Москва ≥ 5 µg ± 2"
    file = BytesIO()
    canvas = Canvas(file)
    canvas.setFont(font, 10)
    canvas.drawString(50, 50, printable(text))
    canvas.save()
    assert PdfReader(file).pages[0].extract_text().strip() == text


def test_a_character_that_would_be_lost_is_written_as_its_code():
    assert printable("a中\u202e\x00\nא") == "a[U+4E2D][U+202E][U+0000]\n[U+05D0]"
