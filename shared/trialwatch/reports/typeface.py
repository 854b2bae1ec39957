"""The typeface of every PDF, and what becomes of the characters that it lacks."""

import unicodedata
from functools import cache
from importlib.resources import files
from threading import Lock
from typing import NamedTuple, cast

from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont


class Fonts(NamedTuple):
    regular: str
    bold: str


_FONTS = Fonts("DejaVuSans", "DejaVuSans-Bold")
_RIGHT_TO_LEFT = ("R", "AL")
_registering = Lock()


def register_fonts() -> Fonts:
    """Make DejaVu, which matplotlib ships, known to reportlab. It may be called any number of times."""
    with _registering:
        if _FONTS.bold not in pdfmetrics.getRegisteredFontNames():
            folder = files("matplotlib") / "mpl-data" / "fonts" / "ttf"
            for name in _FONTS:
                pdfmetrics.registerFont(TTFont(name, str(folder / f"{name}.ttf")))
            pdfmetrics.registerFontFamily(_FONTS.regular, normal=_FONTS.regular, bold=_FONTS.bold)
    return _FONTS


def printable(text: str) -> str:
    """The text, with `[U+4E2D]` for each character that would print as a box, as nothing, or in the wrong order.

    Line feeds are kept, and markup is not escaped.
    """
    if text.isascii() and text.isprintable():
        return text
    drawn = _drawn()
    return "".join(each if each in drawn else f"[U+{ord(each):04X}]" for each in text)


@cache
def _drawn() -> frozenset[str]:
    faces = (set(cast(TTFont, pdfmetrics.getFont(name)).face.charToGlyph) for name in register_fonts())
    shared = map(chr, set.intersection(*faces))
    legible = (each for each in shared if each.isprintable() and unicodedata.bidirectional(each) not in _RIGHT_TO_LEFT)
    return frozenset(legible) | {"\n", "\N{NO-BREAK SPACE}"}
