"""A picture with its words. It is drawn, and matplotlib is loaded, only when its bytes are asked for."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from io import BytesIO
from textwrap import fill
from typing import TYPE_CHECKING, Any
from xml.dom import minidom

from trialwatch.plots.style import RED, STYLE, WIDTH

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Matplotlib keeps its settings and its fonts in globals, so one figure is drawn at a time.
_DRAWING = threading.Lock()
_LIGHTLY_PACKED = {"compress_level": 1}  # a PDF unpacks the picture, and packs it again


@dataclass(frozen=True, slots=True)
class Plot:
    title: str
    description: str  # stands in for the picture
    draw: Callable[["Figure"], None] = field(repr=False)
    height: float = 3.4  # inches
    width: float = WIDTH
    sets_margins: bool = False  # matplotlib takes longer to find them than to draw

    def svg(self) -> bytes:
        metadata = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        return _without_inline_style(self._render(format="svg", metadata=metadata))

    def png(self) -> bytes:
        return self._render(format="png", dpi=300, metadata={"Software": None}, pil_kwargs=_LIGHTLY_PACKED)

    def _render(self, **options: Any) -> bytes:
        picture = BytesIO()
        with _DRAWING:
            from matplotlib import style
            from matplotlib.figure import Figure

            with style.context(["default", STYLE]):
                figure = Figure(figsize=(self.width, self.height), layout=None if self.sets_margins else "constrained")
                self.draw(figure)
                figure.savefig(picture, **options)
        return picture.getvalue()


@dataclass(frozen=True, slots=True, kw_only=True)
class GuardedPlot(Plot):
    """If it cannot be drawn, another is. Its caption has been sent by then, so the picture itself must say so."""

    instead: Callable[[Exception], Plot] | None = field(repr=False, compare=False)

    @classmethod
    def of(cls, plot: Plot, note: str, instead: Callable[[Exception], Plot] | None) -> "GuardedPlot":
        def draw(figure: "Figure") -> None:
            plot.draw(figure)
            if note:
                from matplotlib import rcParams

                rcParams["savefig.bbox"] = "tight"  # for this drawing only: it takes in the note, above any layout
                figure.text(0.01, 1.01, fill(note, 75), va="bottom", fontsize=9, color=RED)

        description, size = f"{note} {plot.description}".strip(), (float(plot.height), float(plot.width))
        return cls(plot.title, description, draw, *size, plot.sets_margins, instead=instead)

    def svg(self) -> bytes:
        try:
            return Plot.svg(self)
        except Exception as error:
            return self._stand_in(error).svg()

    def png(self) -> bytes:
        try:
            return Plot.png(self)
        except Exception as error:
            return self._stand_in(error).png()

    def _stand_in(self, error: Exception) -> Plot:
        if self.instead is None:
            raise error
        return self.instead(error)


def _without_inline_style(svg: bytes) -> bytes:
    """The same picture in attributes alone, so that it survives a strict content policy."""
    root = minidom.parseString(svg).documentElement
    assert root is not None
    root.setAttribute("stroke-linejoin", "round")  # all that matplotlib's style sheet says
    for element in root.getElementsByTagName("*"):
        if element.tagName == "style" and element.parentNode:
            element.parentNode.removeChild(element)
        elif element.hasAttribute("style"):
            for declaration in filter(None, element.getAttribute("style").split(";")):
                name, _, value = declaration.partition(":")
                element.setAttribute(name.strip(), value.strip())
            element.removeAttribute("style")
    return root.toxml().encode()
