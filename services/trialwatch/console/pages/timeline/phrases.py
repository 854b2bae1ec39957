"""A timeline's values, in words."""

from collections.abc import Collection

from trialwatch.operations.data_entry.timeline import Timeline, TimelineAnalyte, TimelineEvent, TimelineResult
from trialwatch.protocol.text import plain_term, several
from trialwatch.reports.result_wording import normal_range
from trialwatch.reports.wording import shown

MOST_TERMS = 15  # in the plot
ORIGINS = {"first_dose": "the first dose", "enrolment": "enrolment", "first_report": "the first report"}


def numbers_of(analyte: TimelineAnalyte) -> list[TimelineResult]:
    return [it for it in analyte.results if it.value is not None]


def quantity(value: float | None, unit: str | None = None) -> str:
    return shown(None) if value is None else f"{value:.6g} {unit or ''}".strip()


def result(it: TimelineResult) -> str:
    return (it.text or "") if it.value is None else f"{it.comparator or ''}{quantity(it.value, it.unit)}"


def multiple(it: TimelineResult) -> str:
    return shown(None) if it.times_upper_limit is None else f"{it.comparator or ''}{it.times_upper_limit:.2f}"


def limits(it: TimelineResult) -> str:
    return normal_range(it.lower_limit, it.upper_limit) or "none given"


def summary(analyte: TimelineAnalyte) -> str:
    high = [it for it in analyte.results if it.flag == "high" and it.times_upper_limit]
    peak = max(high, key=lambda it: it.times_upper_limit or 0, default=None)
    return f"latest {result(analyte.results[-1])}" + (f", peak {multiple(peak)}\N{MULTIPLICATION SIGN}" if peak else "")


def flags(analyte: TimelineAnalyte) -> list[tuple[str, int]]:
    counts = ((flag, sum(it.flag == flag for it in analyte.results)) for flag in ("high", "low"))
    return [(flag, count) for flag, count in counts if count]


def duration(event: TimelineEvent) -> str:
    return f" ({several(event.days, 'day')})" if event.days else ""


def left_out(timeline: Timeline, plotted: Collection[str]) -> str:
    terms = len({plain_term(it.term) for it in timeline.adverse_events})
    analytes = len(timeline.laboratory) + len(timeline.vital_signs)
    parts = [f"the {MOST_TERMS} gravest of {terms} terms"] if terms > MOST_TERMS else []
    parts += [f"{len(plotted)} of {analytes} tests"] if len(plotted) < analytes else []
    return f"The plot has {' and '.join(parts)}; all are listed below." if parts else ""
