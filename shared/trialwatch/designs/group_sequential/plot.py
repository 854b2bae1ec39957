"""A group-sequential rule: z against the bounds that were used, and those still to come."""

from math import inf, isfinite
from typing import TYPE_CHECKING

from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.status import RuleStatus
from trialwatch.designs.group_sequential.schedule import BoundSchedule, LookBounds
from trialwatch.designs.group_sequential.settings import SequentialSettings
from trialwatch.plots.history import RuleHistory
from trialwatch.plots.plot import Plot
from trialwatch.plots.style import GREEN, GREY, ORANGE, RED, add_legend, short
from trialwatch.plots.track import Point, Track, draw_bound, frame
from trialwatch.rules.judgement import NOT_EVALUABLE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HIGHEST_BOUND = 8  # an early bound can be 20, which would flatten everything else


def plot(settings: SequentialSettings, history: RuleHistory) -> Plot:
    def size(it: Decision | RuleStatus) -> int:
        planned = it.thresholds["planned_size"] if isinstance(it, Decision) else settings.planned_size
        return int(it.values.get("size", round(float(it.values["information"] * planned))))

    names = history.protocol.names.in_sentence
    track = Track.of(history, "z", "z", size)
    tests = [look for look in history.looks if "information" in look.values]  # the others were for safety only
    taken = [
        LookBounds(size(it), it.values["bound"], it.values["futility_bound"], whole_bound=it.values.get("whole_bound"))
        for it in tests
    ]
    benefit: list[Point] = [(it.size, it.bound) for it in taken if it.bound is not None]
    futility: list[Point] = [(it.size, it.futility_bound) for it in taken if it.futility_bound is not None]
    schedule = BoundSchedule(settings.with_share(history.alpha_share), taken)
    latest = history.now or next(reversed(tests), None)
    ahead = [] if _finished(history, tests) else (latest and latest.values.get("ahead")) or _planned_ahead(schedule)
    benefit += [(x, z) for x, z, _, _ in ahead if z is not None and isfinite(z)]
    futility += [(x, z) for x, _, z, _ in ahead if z is not None and isfinite(z)]
    whole = [*((it.size, it.bound) for it in schedule.with_whole_alpha.taken), *((x, z) for x, _, _, z in ahead)]
    mirror = [(x, z or inf) for x, z in whole] if settings.boundary.sided == 2 else []
    harm: list[Point] = [(x, -z) for x, z in mirror if isfinite(z)]
    counts_events = history.protocol.endpoints[settings.endpoint].type == "time_to_event"
    unit = "events" if counts_events else "participants"
    margin, arms = settings.noninferiority, (settings.treated, settings.control)
    aim = "non-inferiority" if margin else "benefit"

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        frame(
            axes,
            max([settings.planned_size, *(x for x, _ in benefit + track.everywhere)]),
            f"{unit.capitalize()} counted",
        )
        axes.axhline(0, color=GREY, linewidth=0.8)
        track.draw(axes)
        draw_bound(axes, benefit, f"Boundary for {aim}", GREEN, "^")
        draw_bound(axes, harm, "Boundary for harm", RED, "v")
        draw_bound(axes, futility, "Boundary for futility", ORANGE, "s")
        bounds = (max(-_HIGHEST_BOUND, min(z, _HIGHEST_BOUND)) for _, z in benefit + harm + futility)
        heights = [0, *bounds, *(z for _, z in track.everywhere)]
        axes.set(ylim=(min(heights) - 0.6, max(heights) + 0.6), ylabel="z")
        treated = short(names.arm(settings.treated))
        axes.set_title(f"Above zero, {treated} seems within the margin" if margin else f"Above zero favours {treated}")
        add_legend(figure)

    bounds = ", ".join(f"{z:.2f} at {x:,.0f}" for x, z in benefit[:6]) + (", and so on" if len(benefit) > 6 else "")
    description = track.sentence(2) + (
        f" By the {unit} counted, the stopping boundary for {aim} is {bounds}." if bounds else ""
    )
    if margin:
        description += f" {margin.for_readers(history.protocol, settings.endpoint, *arms)}"
    tested = history.protocol.names.endpoint(settings.endpoint)
    if decided_on := next((it.values["decided_on"] for it in tests if "decided_on" in it.values), None):
        tested += f" (interim) and {names.analysis(decided_on)} (final)"
    return Plot(f"{tested}: z against its stopping boundaries", description, draw, height=3.7)


def _planned_ahead(schedule: BoundSchedule) -> list[tuple[int, float, float, float]]:
    coming = [it for it in schedule.settings.looks if it > schedule.reached]
    held, whole = (it.stages_from(coming[0]) if coming else () for it in (schedule, schedule.with_whole_alpha))
    return [(x, it.upper, it.lower, other.upper) for x, it, other in zip(coming, held, whole, strict=True)]


def _finished(history: RuleHistory, tests: list[Decision]) -> bool:
    if history.now and history.now.next_look_at is None:
        return True
    # Only the last look, even a short one, has a verdict but no power to come.
    return any(it.verdict != NOT_EVALUABLE and it.values["conditional_power"] is None for it in tests)
