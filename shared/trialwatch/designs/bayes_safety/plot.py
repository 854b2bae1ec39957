"""A safety rule: the posterior against the limit, and each look's probability against the cut-off."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import betainc, betaincinv

from trialwatch.designs.bayes_safety.settings import SafetySettings
from trialwatch.plots.history import RuleHistory, at_occasion
from trialwatch.plots.plot import Plot
from trialwatch.plots.style import GREY, INK, RED, WIDTH, add_legend, arm_style, short
from trialwatch.plots.track import Track, draw_cutoff, frame
from trialwatch.protocol.model import Protocol
from trialwatch.rules.look_settings import CONTROL, TREATED
from trialwatch.rules.wording import percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_STEPS = 300
_LEFT, _RIGHT = 0.72, 0.28  # inches of margin


@dataclass(frozen=True, slots=True)
class Posteriors:
    counts: dict[str, Any]  # by arm
    prior: list[float]
    limit: float
    when: str

    @classmethod
    def of(cls, settings: SafetySettings, history: RuleHistory) -> "Posteriors | None":
        """From the running view or, where there is none, the latest decision."""
        if history.now and history.now.n:
            return cls(history.now.inputs, settings.prior, settings.limit, "on the current data")
        if latest := history.latest:
            return cls(latest.inputs, latest.thresholds["prior"], latest.thresholds["limit"], f"{at_occasion(latest)}")
        return None


def plot(settings: SafetySettings, history: RuleHistory) -> Plot:
    names = history.protocol.names.in_sentence
    posteriors = Posteriors.of(settings, history)
    amended = any(it.thresholds["limit"] != settings.limit for it in history.decisions)
    tracks = [Track.of(history, "p_limit", f"Pr(rate > {'the limit' if amended else percent(settings.limit)})")]
    if settings.margin is not None:
        amended = any(it.thresholds["margin"] != settings.margin for it in history.decisions)
        label = f"Pr(excess > {'the margin' if amended else percent(settings.margin)})"
        tracks.append(Track.of(history, "p_excess", label))
    heights = [2.1, 3.0] if posteriors else [3.0]

    def draw(figure: "Figure") -> None:
        panels = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
        if posteriors:
            _draw_posteriors(panels[0].subplots(), settings, posteriors, history.protocol)
            _finish(panels[0], heights[0], above=0.28, below=0.28)
        axes = panels[-1].subplots()
        sizes = [x for x, _ in tracks[0].everywhere]
        coming = settings.size_after(int(max(sizes, default=0))) or 0
        end = frame(axes, max([10, coming, *sizes]), "Treated participants counted")
        for track, colour, marker in zip(tracks, (INK, GREY), "os", strict=False):
            track.draw(axes, colour, marker, second=track is not tracks[0])
        used = [(float(it.n), it.thresholds["cutoff"]) for it in history.decisions]
        draw_cutoff(axes, used, settings.cutoff, end, f"Cut-off, {settings.cutoff:g}", color=RED, linestyle="--")
        axes.set(ylim=(0, 1.04), ylabel="Probability")
        _finish(panels[-1], heights[-1], above=0.16, below=0.5)

    fires = f"The stopping rule is met when {'both are' if len(tracks) > 1 else 'it is'} above {settings.cutoff:g}."
    description = " ".join([*(track.sentence(3) for track in tracks), fires])
    return Plot(
        f"The rate of {names.endpoint(settings.endpoint)} against its limit",
        description,
        draw,
        sum(heights),
        sets_margins=True,
    )


def _finish(panel: "SubFigure", height: float, *, above: float, below: float) -> None:
    """Add the legend, and leave these many inches for the axes' own words."""
    bottom = add_legend(panel) + below
    panel.axes[0].set_position(
        (_LEFT / WIDTH, bottom / height, 1 - (_LEFT + _RIGHT) / WIDTH, 1 - (bottom + above) / height)
    )


def _draw_posteriors(axes: "Axes", settings: SafetySettings, posteriors: Posteriors, protocol: Protocol) -> None:
    (a, b), limit = posteriors.prior, posteriors.limit
    shapes = {arm: (a + it["events"], b + it["n"] - it["events"]) for arm, it in posteriors.counts.items()}
    end = min(1.0, 1.15 * max(limit, *(float(betaincinv(*shape, 0.999)) for shape in shapes.values())))
    edges = np.linspace(0, end, _STEPS + 1)
    rates = 50 * (edges[1:] + edges[:-1])
    arms = {TREATED: (settings.treated or "treatment", "-"), CONTROL: (settings.control or "", "-.")}
    for arm, (name, line) in arms.items():
        if arm in shapes:
            colour = arm_style(protocol.arms.index(name))[0] if name in protocol.arms else INK
            # Each curve has its own scale: with no events a density has no peak, and would flatten the other.
            mass = np.diff(betainc(*shapes[arm], edges))
            height, counts = mass / (mass.max() or 1), posteriors.counts[arm]
            label = f"On {short(protocol.names.in_sentence.arm(name), 20)}, {counts['events']} of {counts['n']}"
            axes.plot(rates, height, color=colour, linestyle=line, label=label)
            if arm == TREATED:
                axes.fill_between(rates, height, where=list(rates >= 100 * limit), color=RED, alpha=0.25, linewidth=0)
    axes.axvline(100 * limit, color=RED, linewidth=1.4, label=f"Limit, {percent(limit)}")
    axes.set(xlim=(0, 100 * end), ylim=(0, 1.08), yticks=[])
    axes.set_title(f"Likely rate {posteriors.when}")
    axes.xaxis.set_major_formatter("{x:g}%")
    axes.spines["left"].set_visible(False)
