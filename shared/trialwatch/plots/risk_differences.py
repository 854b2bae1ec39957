"""Adverse events in two arms: each term's two risks as dots, beside their difference and its interval."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from trialwatch.plots.plot import Plot
from trialwatch.plots.style import GREY, INK, add_legend, arm_style, legend_label, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH, _ROW, _AROUND = 8.0, 0.23, 1.2  # inches


class Risks(NamedTuple):
    """As fractions."""

    term: str
    treated: float
    control: float
    interval: tuple[float, float]  # of the difference

    @property
    def difference(self) -> float:
        return self.treated - self.control


def risk_difference_plot(
    arms: Sequence[str], treated: str, control: str, terms: Sequence[Risks], description: str
) -> Plot:
    draw, height = partial(_draw, arms, treated, control, terms), _ROW * len(terms) + _AROUND
    return Plot(f"Risk differences: {treated} minus {control}", description, draw, height, _WIDTH)


def _draw(arms: Sequence[str], treated: str, control: str, terms: Sequence[Risks], figure: "Figure") -> None:
    risks, differences = figure.subplots(1, 2, sharey=True)
    rows = range(len(terms))
    sides = (treated, [it.treated for it in terms], "full"), (control, [it.control for it in terms], "none")
    for arm, fractions, fill in sides:
        colour, marker = arm_style(arms.index(arm))
        percents = [100 * it for it in fractions]
        risks.plot(percents, rows, marker, color=colour, fillstyle=fill, label=legend_label(arm), clip_on=False)
    risks.set(xlabel="Participants, %", ylim=(len(terms) - 0.4, -0.6))
    risks.set_xlim(left=0)
    risks.set_yticks(rows, [short(it.term, 34) for it in terms], size=9)
    differences.axvline(0, color=GREY, linewidth=1)
    differences.hlines(rows, *([100 * it.interval[end] for it in terms] for end in (0, 1)), color=INK, linewidth=1.2)
    differences.plot([100 * it.difference for it in terms], rows, "s", color=INK, markersize=4)
    differences.set_xlabel("Difference, percentage points")
    differences.spines["left"].set_visible(False)
    differences.tick_params(axis="y", length=0)
    add_legend(figure)
