"""Enrolment against the plan."""

from collections.abc import Mapping
from datetime import date, timedelta
from itertools import accumulate
from typing import TYPE_CHECKING

from trialwatch.plots.plot import Plot
from trialwatch.plots.style import BLUE, GREY, INK, add_legend, whole_ticks
from trialwatch.protocol.model import Protocol
from trialwatch.rules.doses import dose_rules_of
from trialwatch.rules.escalations import places_in
from trialwatch.rules.look_settings import LookSettings
from trialwatch.rules.staged import StagedSettings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DAY = timedelta(days=1)
_MOST_TICKS = 5

Curve = list[tuple[float, int]]  # days since the first enrolment, and participants by then


def enrolment_plot(
    protocol: Protocol, enrolled_by_day: Mapping[date, int], until: date | None = None, places: int | None = None
) -> Plot:
    """`until` carries the curve on to that day, so that a lull shows; later enrolments are left out."""
    days = sorted(day for day, count in enrolled_by_day.items() if count and (until is None or day <= until))
    totals = list(accumulate(enrolled_by_day[day] for day in days))
    actual: Curve = [((day - days[0]).days, total) for day, total in zip(days, totals, strict=True)]
    if actual and until:
        actual.append(((until - days[0]).days, totals[-1]))
    plan: Curve = [(milestone.after / _DAY, milestone.participants) for milestone in protocol.enrolment_plan]
    size = planned_size(protocol, places)

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        if actual:
            xs, ys = zip((0, 0), *actual, strict=True)
            axes.step(xs, ys, where="post", color=BLUE, linewidth=2, label="Enrolled", zorder=3, clip_on=False)
            axes.plot(*actual[-1], marker="o", ms=5, color=BLUE, clip_on=False)
        if plan:
            axes.plot(*zip((0, 0), *plan, strict=True), color=GREY, linestyle="--", label="Plan")
        if size:
            axes.axhline(size, color=INK, linestyle=":", linewidth=1.2, label=f"Planned size, {size:,}")
        span = max([7, *(x for x, _ in actual + plan)])
        top = max([4, size or 0, *(y for _, y in actual + plan)])
        axes.set(xlim=(-0.02 * span, 1.03 * span), ylim=(0, 1.06 * top), ylabel="Participants")
        whole_ticks(axes, "y")
        date_ticks(axes, days[0] if days else None, span)
        add_legend(figure)

    return Plot("Enrolment", _sentence(days, actual, plan, size), draw, height=3.1)


def planned_size(protocol: Protocol, places: int | None = None) -> int | None:
    """The protocol's maximum, or that of its dose rules or stages if that is lower. A default cap is no plan.

    `places` is the limit that a rule with `resize` has in force.
    """
    dose_rules = dose_rules_of(protocol)
    is_stated = all("max_participants" in it.model_fields_set for it in dose_rules.values())
    caps = (getattr(it, "max_participants", None) for name, it in protocol.rules.items() if name not in dose_rules)
    staged = (it for it in protocol.rules.values() if isinstance(it, StagedSettings) and not it.retired)
    stages = (it.looks[-1] for it in staged if it.limits_enrolment(protocol) and not it.population)
    first = (it.places(protocol) for it in protocol.rules.values() if isinstance(it, LookSettings) and not it.retired)
    most = places_in(protocol) if is_stated else protocol.max_participants
    return min(filter(None, [most, *caps, *stages, *([places] if places else first)]), default=None)


def _expected(plan: Curve, elapsed: float) -> int:
    for (start, low), (end, high) in zip([(0.0, 0), *plan], plan, strict=False):
        if elapsed < end:
            return round(low + (high - low) * (elapsed - start) / (end - start))
    return plan[-1][1]


def _sentence(days: list[date], actual: Curve, plan: Curve, size: int | None) -> str:
    if not actual:
        return "Nobody has been enrolled yet."
    elapsed, total = actual[-1]
    until = days[0] + timedelta(days=elapsed)
    first, last = _day(days[0]), _day(days[-1])
    period = f"on {first}" if first == last else f"from {first} to {last}"
    said = f"{total:,}{f' of {size:,}' if size else ''} enrolled {period}"
    by = "then" if until == days[-1] else _day(until)
    return f"{said}; the plan expects {_expected(plan, elapsed):,} by {by}." if plan else f"{said}."


def _day(day: date) -> str:
    return f"{day.day} {day:%b %Y}"


def date_ticks(axes: "Axes", first: date | None, span: float) -> None:
    if first is None:
        axes.set_xlabel("Days since the first enrolment")
        whole_ticks(axes, "x")
        return
    last = first + timedelta(days=min(span, (date.max - first).days))
    if span < 90:
        offsets = range(0, (last - first).days + 1, int(span // _MOST_TICKS) + 1)
        days = (first + timedelta(days=offset) for offset in offsets)
        axes.set_xticks(offsets, [f"{day.day} {day:%b}\n{day.year}" for day in days])
        return
    months = range(12 * first.year + first.month - (first.day == 1), 12 * last.year + last.month)
    steps = (step for step in (1, 2, 3, 6, 12) if len(months) <= step * _MOST_TICKS)
    step = next(steps, 12 * (len(months) // (12 * _MOST_TICKS) + 1))
    ticks = [date(month // 12, month % 12 + 1, 1) for month in months if month % step == 0]
    axes.set_xticks([(tick - first).days for tick in ticks], [f"{tick:%b}\n{tick.year}" for tick in ticks])
