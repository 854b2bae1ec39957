"""The plot for a kind that has none of its own: its figures at each decision, against the number counted."""

from typing import TYPE_CHECKING

from trialwatch.plots.history import RuleHistory, at_occasion, verdict_of
from trialwatch.plots.plot import Plot
from trialwatch.plots.style import BLUE, RED, add_legend, short
from trialwatch.plots.track import Track, draw_bound, frame
from trialwatch.protocol.model import RuleSettings
from trialwatch.protocol.variables import is_number
from trialwatch.rules.registry import KINDS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 4
_COUNTED = "Participants counted"


def values_plot(settings: RuleSettings, history: RuleHistory) -> Plot | None:
    kind = KINDS.for_display(settings.kind)
    readings = [it.values for it in (*history.decisions, history.now) if it and it.n]
    keys = [
        key
        for key in dict.fromkeys([*kind.terms, *(key for it in readings for key in it)])
        if _is_plottable(key, readings)
    ]
    tracks = {key: Track.of(history, key, kind.term(key).label) for key in keys[:_MOST_PANELS]}
    if not tracks:
        return _verdicts_plot(kind.title, history)
    largest = max(x for track in tracks.values() for x, _ in track.everywhere)

    def draw(figure: "Figure") -> None:
        panels = figure.subplots(len(tracks), squeeze=False)[:, 0]
        for (key, track), axes in zip(tracks.items(), panels, strict=True):
            frame(axes, largest, _COUNTED if axes is panels[-1] else "")
            track.draw(axes, named=False)
            axes.set(title=short(track.label, 55), ymargin=0.15)
            if against := kind.term(key).against:
                edges = ((it.n, (it.values | it.thresholds).get(against)) for it in history.decisions)
                draw_bound(
                    axes, [(n, edge) for n, edge in edges if isinstance(edge, int | float)], "Threshold", RED, "_"
                )
        add_legend(figure)

    description = " ".join(track.sentence(_digits(track)) for track in tracks.values())
    return Plot(f"{kind.title}: results so far", description, draw, height=0.9 + 1.7 * len(tracks))


def _is_plottable(key: str, readings: list[dict[str, object]]) -> bool:
    values = [it[key] for it in readings if it.get(key) is not None]
    return bool(values) and all(map(is_number, values))


def _digits(track: Track) -> int:
    return 0 if all(y == round(y) for _, y in track.everywhere) else 3


def _verdicts_plot(title: str, history: RuleHistory) -> Plot | None:
    if not (decisions := history.decisions):
        return None

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        frame(axes, max(it.n for it in decisions), _COUNTED)
        axes.plot([it.n for it in decisions], [verdict_of(it).label for it in decisions], "o", color=BLUE)
        axes.set(ymargin=0.3)

    said = ", then ".join(f"{verdict_of(it).said} {at_occasion(it)}" for it in decisions[-4:])
    return Plot(f"{title}: verdicts so far", f"The verdict is {said}.", draw, height=2.2)
