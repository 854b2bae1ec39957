"""A picture with its words. It is drawn, and matplotlib is loaded, only when its bytes are asked for."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from io import BytesIO
from typing import TYPE_CHECKING, Any

from trialwatch.plots.style import STYLE, WIDTH

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Matplotlib keeps its settings and its fonts in globals, so one figure is drawn at a time.
_DRAWING = threading.Lock()


@dataclass(frozen=True, slots=True)
class Plot:
    title: str
    description: str  # stands in for the picture
    draw: Callable[["Figure"], None] = field(repr=False)
    height: float = 3.4  # inches
    width: float = WIDTH

    def svg(self) -> bytes:
        metadata = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        return self._render(format="svg", metadata=metadata)

    def png(self) -> bytes:
        return self._render(format="png", dpi=300, metadata={"Software": None})

    def _render(self, **options: Any) -> bytes:
        picture = BytesIO()
        with _DRAWING:
            from matplotlib import style
            from matplotlib.figure import Figure

            with style.context(["default", STYLE]):
                figure = Figure(figsize=(self.width, self.height), layout="constrained")
                self.draw(figure)
                figure.savefig(picture, **options)
        return picture.getvalue()
