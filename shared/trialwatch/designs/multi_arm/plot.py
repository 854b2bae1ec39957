"""Each arm's z against the bounds that were used, and those still to come."""

from dataclasses import replace
from itertools import cycle
from typing import TYPE_CHECKING, Any

from trialwatch.designs.multi_arm.schedule import Schedule, SharedBounds
from trialwatch.designs.multi_arm.settings import MultiArmSettings
from trialwatch.plots.history import RuleHistory
from trialwatch.plots.plot import Plot
from trialwatch.plots.style import BLUE, GREEN, GREY, INK, ORANGE, RED, add_legend, short
from trialwatch.plots.track import Point, draw_bound, frame, unzip

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HIGHEST_BOUND = 8  # an early bound can be 20, which would flatten everything else


def plot(settings: MultiArmSettings, history: RuleHistory) -> Plot:
    protocol, names = history.protocol, history.protocol.names.in_sentence

    def size(it: Any) -> int:
        return round(
            float(it.values["information"] * getattr(it, "thresholds", {}).get("planned_size", settings.looks[-1]))
        )

    def track(arm: str, key: str, sources: Any) -> list[Point]:
        found = ((it, it.values.get("arms", {}).get(arm, {}).get(key)) for it in sources)
        return [(size(it), value) for it, value in found if value is not None]

    held = settings if history.alpha_share is None else settings.with_share(history.alpha_share)
    schedule, looks = Schedule(held, protocol.seen_by(settings)), list[SharedBounds]()
    for decision in history.looks:
        look = schedule.look_at(looks, size(decision), short=bool(decision.final))
        looks.append(replace(look, bound=decision.values["bound"], futility_bound=decision.values["futility_bound"]))
    for planned in settings.looks:
        if not (looks and (looks[-1].final or looks[-1].size >= planned)):
            looks.append(schedule.look_at(looks, planned))
    benefit: list[Point] = [(it.size, it.bound) for it in looks if it.bound is not None]
    futility: list[Point] = [(it.size, it.futility_bound) for it in looks if it.futility_bound is not None]
    harm: list[Point] = [(it.size, -it.whole_bound) for it in looks if it.whole_bound and settings.boundary.sided == 2]
    tested = {arm: track(arm, "z", history.looks) for arm in settings.treated_arms}
    now = {arm: track(arm, "z", filter(None, [history.now])) for arm in tested}
    own_bounds = {arm: track(arm, "bound", history.looks) for arm in settings.added}
    everywhere = [point for arm in tested for point in (*tested[arm], *now[arm])]
    unit = "events on the control arm" if settings.counts_events(protocol) else "controls"

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        frame(axes, max([settings.looks[-1], *(x for x, _ in everywhere)]), f"{unit.capitalize()} counted")
        axes.axhline(0, color=GREY, linewidth=0.8)
        for arm, colour, marker in zip(tested, cycle((BLUE, INK, GREY)), cycle("oDPX*")):
            axes.plot(*unzip(tested[arm]), color=colour, marker=marker, label=short(names.arm(arm)))
            if now[arm] and now[arm][0] not in tested[arm]:
                axes.plot(*unzip([*tested[arm][-1:], *now[arm]]), color=colour, linestyle=":")
                axes.plot(*unzip(now[arm]), color=colour, marker=marker, mfc="white")
            draw_bound(axes, own_bounds.get(arm, ()), f"Boundary for {short(names.arm(arm))}", GREEN, marker)
        draw_bound(axes, benefit, "Boundary for benefit", GREEN, "^")
        draw_bound(axes, harm, "Boundary for harm", RED, "v")
        draw_bound(axes, futility, "Boundary for futility", ORANGE, "s")
        bounds = (max(-_HIGHEST_BOUND, min(z, _HIGHEST_BOUND)) for _, z in benefit + harm + futility)
        heights = [0, *bounds, *(z for _, z in everywhere)]
        axes.set(ylim=(min(heights) - 0.6, max(heights) + 0.6), ylabel="z")
        axes.set_title(f"Above zero is better than {short(names.arm(settings.control))}; hollow marks are current data")
        add_legend(figure)

    latest = [f"{points[-1][1]:.2f} for {names.arm(arm)}" for arm in tested if (points := now[arm] or tested[arm])]
    description = f"The latest z is {', '.join(latest)}." if latest else "No arm has a z yet."
    if benefit:
        bounds = ", ".join(f"{z:.2f} at {x:,.0f}" for x, z in benefit)
        description += f" By the {unit} counted, the stopping boundary for benefit is {bounds}."
    elif history.alpha_share == 0:
        description += " It holds no alpha, and so has no boundary for benefit."
    title = f"{protocol.names.endpoint(settings.endpoint)}: each arm's z against its stopping boundaries"
    return Plot(title, description, draw, height=3.7)
