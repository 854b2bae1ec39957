"""One statistic from look to look, and the lines that it is held against."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from trialwatch.conduct.outputs import Decision
from trialwatch.plots.history import RuleHistory, at_occasion, occasion, only_informs, verdict_of
from trialwatch.plots.style import BLUE, GREY, INK, RED, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Point = tuple[float, float]

_CROWD = 40  # looks


@dataclass(frozen=True, slots=True)
class Track:
    label: str
    points: Sequence[tuple[Point, Decision]]
    now: Point | None

    @classmethod
    def of(
        cls, history: RuleHistory, key: str, label: str, size: Callable[[Any], float] = lambda it: float(it.n)
    ) -> "Track":
        """The value under `key`. `size` places a decision, or the running view, along the bottom."""
        points = [((size(it), it.values[key]), it) for it in history.decisions if it.values.get(key) is not None]
        now = None
        if history.now and history.now.n and (value := history.current(key)) is not None:
            now = (size(history.now), value)
        repeats_a_look = any(point == now for point, _ in points)
        return cls(label, points, None if repeats_a_look else now)

    @property
    def everywhere(self) -> list[Point]:
        return [point for point, _ in self.points] + ([self.now] if self.now else [])

    def sentence(self, digits: int) -> str:
        said = [f"{y:.{digits}f} {at_occasion(decision)}" for (_, y), decision in self.points[-4:]]
        said += [f"{self.now[1]:.{digits}f} on the current data"] if self.now else []
        return f"{self.label} is {', then '.join(said)}." if said else f"{self.label} has no value yet."

    def draw(
        self, axes: "Axes", colour: str = BLUE, marker: str = "o", *, second: bool = False, named: bool = True
    ) -> None:
        """A `second` track lies behind the first with larger marks, so that both show where they meet."""
        depth, size = (3, 9.5) if second else (4, 6.5)

        def mark(points: list[Point], label: str | None, **style: Any) -> None:
            if points:
                axes.plot(*unzip(points), label=label, linestyle="none", clip_on=False, zorder=depth, **style)

        looks = [(point, decision) for point, decision in self.points if decision.look]
        settled = [(point, decision) for point, decision in looks if not decision.provisional]
        axes.plot(*unzip([point for point, _ in looks]), color=colour, zorder=depth - 0.5)
        axes.plot([], [], color=colour, marker=marker, label=self.label if named else None)
        if self.now:
            axes.plot(*unzip([*(point for point, _ in looks[-1:]), self.now]), color=GREY, linestyle=":")
            mark([self.now], "Current data", marker="P", mew=0, ms=8, color=GREY)
        tested = [point for point, it in settled if not only_informs(it)]
        mark(tested, None, marker=marker, color=colour, ms=size if len(looks) < _CROWD else 2)
        mark([point for point, it in settled if only_informs(it)], "Corrected since signing", marker="X", color=colour)
        mark([point for point, it in looks if it.provisional], "Provisional", marker=marker, color=colour, mfc="white")
        between = [(point, occasion(it).capitalize(), it.holds) for point, it in self.points if not it.look]
        for name, holds in sorted({it[1:] for it in between}):
            label = f"{name}, held enrolment" if holds and "hold" not in name else name
            points = [it[0] for it in between if it[1:] == (name, holds)]
            mark(points, label, marker="^", color=RED, mfc=RED if holds else "white")
        fired = [point for point, it in settled if not second and verdict_of(it).stops]
        mark(fired, "Stopping rule met", marker="o", ms=16, color=INK, mfc="none")


def unzip(points: Sequence[Point]) -> tuple[list[float], list[float]]:
    return [x for x, _ in points], [y for _, y in points]


def draw_bound(axes: "Axes", points: Sequence[Point], label: str, colour: str, marker: str) -> None:
    """A bound that applies at the looks alone. The line only leads the eye."""
    if points:
        axes.plot(*unzip(points), color=colour, linestyle="--", linewidth=1.2, marker=marker, ms=5.5, label=label)


def draw_cutoff(axes: "Axes", used: Sequence[Point], current: float, end: float, label: str, **line: Any) -> None:
    """A level that steps where an amendment changed it, so that each look is held against its own."""
    steps = sorted(used)
    levels = [(0.0, steps[0][1] if steps else current), *steps, (end, current)]
    axes.step(*unzip(levels), where="mid", linewidth=1.2, label=label, **line)


def frame(axes: "Axes", largest: float, label: str) -> float:
    """Set the bottom axis, and return where it ends."""
    end = 1.05 * max(largest, 2)
    axes.set(xlim=(0, end), xlabel=label)
    whole_ticks(axes, "x")
    return end
