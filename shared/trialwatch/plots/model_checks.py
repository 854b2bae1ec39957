"""How well a population model fits: observed against predicted, residuals, and the visual predictive check."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from trialwatch.plots.plot import Plot
from trialwatch.plots.style import BLUE, GREY, INK, ORANGE, add_legend, plain_log_ticks, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from trialwatch.stats.population.predictive_check import Band, PredictiveCheck

Floats = NDArray[np.float64]

_WIDE = 50  # a range of this many times is drawn on a logarithmic scale
_DOTS: dict[str, Any] = {"linestyle": "", "marker": "o", "ms": 3, "mew": 0, "alpha": 0.5, "color": BLUE}
_GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 1}


@dataclass(frozen=True, slots=True)
class Quantified:
    """The samples that have a value, and what the model makes of each."""

    time: Floats
    observed: Floats
    population: Floats
    individual: Floats
    residual: Floats


def agreement_plot(samples: Quantified, unit: str | None) -> Plot:
    every = np.concatenate([samples.observed, samples.population, samples.individual])
    log = _is_wide(samples.observed)
    # A prediction of next to nothing would otherwise squeeze all the samples into a corner.
    low = max(every.min(), samples.observed.min() / 100) / 1.3 if log else min(every.min(), 0)
    limits = low, every.max() * (1.3 if log else 1.05)

    def draw(figure: "Figure") -> None:
        panels = figure.subplots(1, 2, sharey=True)
        for axes, name in zip(panels, ("population", "individual"), strict=True):
            axes.plot(np.maximum(getattr(samples, name), low), samples.observed, clip_on=False, **_DOTS)
            axes.plot(limits, limits, **_GUIDE)
            scale = "log" if log else "linear"
            axes.set(xscale=scale, yscale=scale, xlim=limits, ylim=limits, xlabel=f"{name.capitalize()} prediction")
            _ticks(axes, x=log, y=log)
        panels[0].set_ylabel(_with_unit("Observed", unit))

    description = (
        f"{len(samples.observed):,} quantified samples against the predictions from covariates alone, and from each "
        "participant's own parameters. They should scatter evenly about the line of equality."
    )
    return Plot("Observed against predicted concentrations", description, draw, height=2.9)


def residual_plot(samples: Quantified, time_unit: str | None) -> Plot:
    log, reach = _is_wide(samples.population), max(3, 1.08 * np.abs(samples.residual).max())

    def draw(figure: "Figure") -> None:
        by_time, by_level = figure.subplots(1, 2, sharey=True)
        for axes, across in (by_time, samples.time), (by_level, samples.population):
            axes.plot(across, samples.residual, **_DOTS)
            for level in (-2, 0, 2):
                axes.axhline(level, linestyle="--" if level else "-", **_GUIDE)
            axes.grid(visible=False)
        by_time.set(xlabel=_with_unit("Time", time_unit), ylabel="CWRES", ylim=(-reach, reach))
        by_level.set(xlabel="Population prediction", xscale="log" if log else "linear")
        _ticks(by_level, x=log)

    description = (
        f"Their mean is {samples.residual.mean():.2f} and their standard deviation {samples.residual.std():.2f}; "
        f"{np.mean(np.abs(samples.residual) > 2):.0%} are beyond 2. A good model gives about 0, 1 and 5%, and no trend."
    )
    return Plot("Conditional weighted residuals", description, draw, height=2.7)


def predictive_check_plot(check: "PredictiveCheck", unit: str | None, time_unit: str | None) -> Plot:
    log_time = check.times.max() > _WIDE * check.times.min() > 0
    log_level = _is_wide(check.corrected)

    def draw(figure: "Figure") -> None:
        ratios = [3, 1] if check.below_limit else [1]
        upper, *lower = figure.subplots(len(ratios), sharex=True, height_ratios=ratios, squeeze=False)[:, 0]
        upper.plot(check.since_dose, check.corrected, **_DOTS | {"color": GREY, "alpha": 0.35, "ms": 2.5})
        for percentile, band in check.percentiles.items():
            name, colour, line = ("median", ORANGE, "-") if percentile == 50 else ("5% and 95%", BLUE, "--")
            _draw_band(upper, check, band, name, colour, line)
        upper.set(ylabel=_with_unit("Corrected", unit), yscale="log" if log_level else "linear")
        if check.below_limit:
            _draw_band(lower[0], check, check.below_limit, None, GREY, "-")
            lower[0].set_ylabel("Below limit")
            lower[0].yaxis.set_major_formatter("{x:.0%}")
        last = lower[0] if lower else upper
        last.set(xlabel=_with_unit("Time since the latest dose", time_unit), xscale="log" if log_time else "linear")
        _ticks(upper, y=log_level)
        _ticks(last, x=log_time)
        add_legend(figure)

    outside, compared = check.outside
    description = (
        f"Lines are the observed percentiles, and bands hold 95% of those of {check.simulations} simulated data sets. "
        f"{outside} of {compared} observed figures are outside their bands; about 1 in 20 would be by chance."
    )
    return Plot("Prediction-corrected visual predictive check", description, draw, 4.6 if check.below_limit else 3.8)


def _draw_band(axes: "Axes", check: "PredictiveCheck", band: "Band", name: str | None, colour: str, line: str) -> None:
    simulated, observed = (f"{it} {name}" if name else None for it in ("Simulated", "Observed"))
    axes.fill_between(check.times, band.low, band.high, color=colour, alpha=0.25, linewidth=0, label=simulated)
    axes.vlines(check.times, band.low, band.high, color=colour, alpha=0.4, linewidth=2)  # one bin alone has no area
    axes.plot(check.times, band.observed, line, color=INK, marker="o", ms=3, linewidth=1.2, label=observed)


def _is_wide(levels: Floats) -> bool:
    return bool(levels.size and levels.max() > _WIDE * levels.min() > 0)


def _ticks(axes: "Axes", *, x: bool = False, y: bool = False) -> None:
    """Of the logarithmic axes. Across half a page there is room for only a few."""
    from matplotlib.ticker import LogLocator

    if y:
        plain_log_ticks(axes.yaxis)
    if x:
        plain_log_ticks(axes.xaxis)
        axes.xaxis.set_major_locator(LogLocator(numticks=4))


def _with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({short(unit, 14)})" if unit else name
