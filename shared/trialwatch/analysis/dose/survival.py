"""Kaplan-Meier curves for each dose or arm."""

from dataclasses import asdict
from datetime import timedelta
from typing import Any

from trialwatch.analysis.data import Data
from trialwatch.analysis.dose.counting import DoseOrArm, groups_of, nothing_reported, with_total
from trialwatch.analysis.dose.wording import NOTHING, figure, interval, name_of, who_counts, with_span
from trialwatch.analysis.groups import group_heading
from trialwatch.analysis.results import Result
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.plots.survival import risk_times, survival_plot
from trialwatch.protocol.analyses.dose import LENGTHS, KaplanMeier
from trialwatch.protocol.model import Protocol
from trialwatch.reports.document import Table
from trialwatch.rules.participant import FollowUp
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.kaplan_meier import Curve, kaplan_meier


def survival_curves(settings: KaplanMeier, data: Data) -> Result:
    protocol, groups = data.protocol, with_total([_started(group, settings) for group in groups_of(settings, data)])
    if not groups[-1].records:
        start = name_of(settings.since or "", protocol)
        raise NotEstimable(f"Nobody in this analysis set has had {start}, which starts the time.")
    curves = [_curve(group, settings) for group in groups]
    if not curves[-1].exits:
        raise nothing_reported(settings.endpoint, protocol)
    times = risk_times(curves[-1].end)
    summaries = [_summary(group, curve, settings, times) for group, curve in zip(groups, curves, strict=True)]
    ends = " or ".join(name_of(name, protocol) for name in (settings.endpoint, *settings.also))
    start = name_of(settings.since, protocol) if settings.since else "enrolment"
    title = f"Time from {start} to {ends}"
    drawn = [(group.label, curve) for group, curve in zip(groups[:-1], curves, strict=False)]
    return Result(
        {"unit": settings.unit, "groups": summaries[:-1], "all": summaries[-1]},
        [_table(title, groups, summaries, settings, protocol), survival_plot(title, settings.unit, drawn, times)],
    )


def _start(record: ParticipantRecord, settings: KaplanMeier) -> timedelta | None:
    if settings.since is None:
        return timedelta(0)
    start = record.follow_up(settings.since)
    return start.time if start and start.event else None


def _started(group: DoseOrArm, settings: KaplanMeier) -> DoseOrArm:
    return DoseOrArm(
        group.key, group.label, [record for record in group.records if _start(record, settings) is not None]
    )


def _exit(record: ParticipantRecord, settings: KaplanMeier) -> FollowUp | None:
    """None with no report of the endpoint and no other event, or if the event came before the time began."""
    start, own = _start(record, settings) or timedelta(0), record.follow_up(settings.endpoint)
    window = record.protocol.timing_of(settings.endpoint).window or timedelta.max
    events = [it.time for it in (own, *map(record.follow_up, settings.also)) if it and it.event and it.time <= window]
    if events:
        return FollowUp(min(events) - start, event=True) if min(events) >= start else None
    return FollowUp(max(own.time - start, timedelta(0)), event=False) if own else None


def _curve(group: DoseOrArm, settings: KaplanMeier) -> Curve:
    exits = filter(None, (_exit(record, settings) for record in group.records))
    return kaplan_meier([(it.time / LENGTHS[settings.unit], it.event) for it in exits], settings.level)


def _summary(group: DoseOrArm, curve: Curve, settings: KaplanMeier, times: list[float]) -> dict[str, Any]:
    def at(time: float) -> dict[str, float | None]:
        step = curve.at(time)
        return (asdict(step) if step else dict.fromkeys(("survival", "lower", "upper"))) | {"time": time}

    return {
        "group": group.key,
        "n": len(curve.exits),
        "events": curve.events,
        "not_evaluable": len(group.records) - len(curve.exits),
        "median": curve.median,
        "median_interval": list(curve.median_interval),
        "at": [at(time) for time in settings.at],
        "at_risk": [{"time": time, "n": curve.at_risk(time)} for time in times],
        "curve": [asdict(step) | {"at_risk": curve.at_risk(step.time)} for step in curve.steps],
    }


def _table(
    title: str, groups: list[DoseOrArm], summaries: list[dict[str, Any]], settings: KaplanMeier, protocol: Protocol
) -> Table:
    def time(value: float | None) -> str:
        return "NE" if value is None else figure(value)

    rows = [
        [
            group.label,
            f"{it['events']} of {it['n']}",
            str(it["not_evaluable"]),
            with_span(it["median"], it["median_interval"], time) if it["n"] else NOTHING,
            *(with_span(at["survival"], [at["lower"], at["upper"]] if at["upper"] else None) for at in it["at"]),
        ]
        for group, it in zip(groups, summaries, strict=True)
    ]
    header = [group_heading(protocol), "Events", "Not evaluable", f"Median, {settings.unit}"]
    header += [f"Event-free at {moment:g} {settings.unit}" for moment in settings.at]
    note = (
        f"In brackets are {interval(settings.level)}s, on the log-log scale. NE: not reached, or not estimable. "
        f"Those without an event are censored at their last report of {name_of(settings.endpoint, protocol)}. "
        f"{who_counts(settings, protocol)}"
    )
    return Table(title, header, rows, note)
