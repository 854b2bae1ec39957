"""Which of a participant's data are plotted, and on what scale. The tables have the rest."""

from collections.abc import Callable
from datetime import datetime
from functools import partial

from trialwatch.console.pages.timeline.phrases import MOST_TERMS, ORIGINS, numbers_of
from trialwatch.operations.data_entry.timeline import Timeline, TimelineAnalyte, TimelineEvent, TimelineResult
from trialwatch.plots import Plot
from trialwatch.plots.timeline import Episode, Panel, Point, timeline_plot
from trialwatch.protocol.calendar import DAY, Dated, Moment, days_between, has_time
from trialwatch.protocol.laboratory.units import converted
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.text import plain_term

_MOST_ANALYTES = 6

_Position = Callable[[Dated], float]


def plotted(timeline: Timeline, chosen: str | None) -> list[TimelineAnalyte]:
    """Those that a rule reads, then those furthest outside their ranges, and any that the reader chose."""
    analytes = [it for it in (*timeline.laboratory, *timeline.vital_signs) if numbers_of(it)]
    ranked = sorted(analytes, key=lambda it: (not it.watched, -max(map(_abnormality, it.results))))
    return [it for place, it in enumerate(ranked) if place < _MOST_ANALYTES or it.name == chosen]


def plot_of(timeline: Timeline, protocol: Protocol, chosen: str | None, *, wide: bool = False) -> Plot:
    position = partial(_position, timeline.day_zero, protocol)

    def ending(start: Dated, end: datetime) -> float:
        return max(position(start), position(Moment(end)))

    doses = [(position(it), ending(it, it.ended_at) if it.ended_at else position(it)) for it in timeline.doses]
    events = {
        own[0].term: [
            Episode(
                position(it), ending(it, it.resolved_at) if it.resolved_at else None, it.grade, it.serious, it.related
            )
            for it in own
        ]
        for own in _gravest_terms(timeline.adverse_events)
    }
    panels = [_panel(it, position) for it in plotted(timeline, chosen)]
    return timeline_plot(doses, events, panels, since=ORIGINS[timeline.day_zero.event], wide=wide)


def _position(zero: Dated, protocol: Protocol, fact: Dated) -> float:
    zone = protocol.zone
    timed = has_time(zero, zone) and has_time(fact, zone)
    return (fact.occurred_at - zero.occurred_at) / DAY if timed else days_between(zero, fact, zone)


def _gravest_terms(events: list[TimelineEvent]) -> list[list[TimelineEvent]]:
    """In order of onset."""
    by_term: dict[str, list[TimelineEvent]] = {}
    for event in events:
        by_term.setdefault(plain_term(event.term), []).append(event)
    ranked = sorted(by_term.values(), key=lambda own: max((it.serious, it.grade or 0) for it in own), reverse=True)
    return sorted(ranked[:MOST_TERMS], key=lambda own: own[0].occurred_at)


def _abnormality(result: TimelineResult) -> float:
    """How many times too high or too low it is."""
    if result.flag == "high":
        return max(result.times_upper_limit or 1, 1)
    if result.flag == "low":
        return max((result.lower_limit or 0) / result.value, 1) if result.value else 1
    return 0


def _panel(analyte: TimelineAnalyte, position: _Position) -> Panel:
    """In multiples of the upper limit, if every result has one. A vital sign is better known in its own unit."""
    results = numbers_of(analyte)
    if not analyte.is_vital_sign and all((it.upper_limit or 0) > 0 for it in results):
        points = [_point(it, position, partial(_as_multiple, it)) for it in results]
        return Panel(f"{analyte.name}, \N{MULTIPLICATION SIGN} upper limit", points)
    unit = results[-1].unit
    alike = [it for it in results if converted(0, it.unit, unit) is not None]
    points = [_point(it, position, partial(converted, unit=it.unit, to=unit)) for it in alike]
    others = f" (and {len(results) - len(alike)} in other units)" if len(alike) < len(results) else ""
    return Panel(f"{analyte.name}{f', {unit}' if unit else ''}{others}", points)


def _as_multiple(result: TimelineResult, number: float) -> float:
    return number / (result.upper_limit or 1)


def _point(result: TimelineResult, position: _Position, scale: Callable[[float], float | None]) -> Point:
    value, low, high = (
        None if it is None else scale(it) for it in (result.value, result.lower_limit, result.upper_limit)
    )
    return Point(position(result), value or 0, (low, high), abnormal=result.flag in ("low", "high"))
