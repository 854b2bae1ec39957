"""A safety rule: the latest posterior against the limit, and each look's probability against the cut-off."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import betainc, betaincinv

from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.rules.base import percent
from trialwatch.conduct.rules.bayes_safety import SafetySettings
from trialwatch.conduct.rules.counted import CONTROL, TREATED
from trialwatch.plots.evidence import Evidence, occasion
from trialwatch.plots.plot import Plot
from trialwatch.plots.style import BLUE, GREY, INK, ORANGE, RED, add_legend, short
from trialwatch.plots.track import Track, draw_cutoff, frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STEPS = 300


def safety_plot(settings: SafetySettings, evidence: Evidence) -> Plot:
    latest = evidence.latest
    amended = any(it.thresholds["limit"] != settings.limit for it in evidence.decisions)
    tracks = [Track.of(evidence, "p_limit", f"Pr(rate > {'the limit' if amended else percent(settings.limit)})")]
    if settings.margin is not None:
        amended = any(it.thresholds["margin"] != settings.margin for it in evidence.decisions)
        label = f"Pr(excess > {'the margin' if amended else percent(settings.margin)})"
        tracks.append(Track.of(evidence, "p_excess", label))
    heights = [2.1, 3.0] if latest else [3.0]

    def draw(figure: "Figure") -> None:
        panels = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
        if latest:
            _draw_posteriors(panels[0].subplots(), settings, latest)
        axes = panels[-1].subplots()
        sizes = [x for x, _ in tracks[0].everywhere]
        coming = settings.size_after(int(max(sizes, default=0))) or 0
        end = frame(axes, max([10, coming, *sizes]), "Treated participants counted")
        for track, colour, marker in zip(tracks, (BLUE, ORANGE), "os", strict=False):
            track.draw(axes, colour, marker, second=track is not tracks[0])
        used = [(float(it.n), it.thresholds["cutoff"]) for it in evidence.decisions]
        draw_cutoff(axes, used, settings.cutoff, end, f"Cut-off, {settings.cutoff:g}", color=RED, linestyle="--")
        axes.set(ylim=(0, 1.04), ylabel="Probability")
        for panel in panels:
            add_legend(panel)

    fires = f"The rule fires when {'both are' if len(tracks) > 1 else 'it is'} above {settings.cutoff:g}."
    description = " ".join([*(track.sentence(3) for track in tracks), fires])
    return Plot(f"The rate of {settings.endpoint} against its limit", description, draw, sum(heights))


def _draw_posteriors(axes: "Axes", settings: SafetySettings, decision: Decision) -> None:
    (a, b), limit = decision.thresholds["prior"], decision.thresholds["limit"]
    shapes = {arm: (a + it["events"], b + it["n"] - it["events"]) for arm, it in decision.inputs.items()}
    end = min(1.0, 1.15 * max(limit, *(float(betaincinv(*shape, 0.999)) for shape in shapes.values())))
    edges = np.linspace(0, end, _STEPS + 1)
    rates = 50 * (edges[1:] + edges[:-1])
    arms = {TREATED: (settings.treated or "treatment", INK, "-"), CONTROL: (settings.control or "", GREY, "-.")}
    for arm, (name, colour, line) in arms.items():
        if arm in shapes:
            # Each curve has its own scale: with no events a density has no peak, and would flatten the other.
            mass = np.diff(betainc(*shapes[arm], edges))
            height, counts = mass / (mass.max() or 1), decision.inputs[arm]
            label = f"On {short(name, 12)}, {counts['events']} of {counts['n']}"
            axes.plot(rates, height, color=colour, linestyle=line, label=label)
            if arm == TREATED:
                axes.fill_between(rates, height, where=list(rates >= 100 * limit), color=RED, alpha=0.25, linewidth=0)
    axes.axvline(100 * limit, color=RED, linewidth=1.4, label=f"Limit, {percent(limit)}")
    axes.set(xlim=(0, 100 * end), ylim=(0, 1.08), yticks=[])
    axes.set_title(f"Likely rate of {short(settings.endpoint, 16)} at {occasion(decision)}")
    axes.xaxis.set_major_formatter("{x:g}%")
    axes.spines["left"].set_visible(False)
