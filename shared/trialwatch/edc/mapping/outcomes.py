"""An endpoint's reports: one value, or one for each date on which it was assessed."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from trialwatch.edc.mapping.cells import Moment
from trialwatch.edc.mapping.facts import key_of
from trialwatch.edc.mapping.fields import OWN_FORM, Fault, disagreement
from trialwatch.edc.mapping.follow_up import FollowUp
from trialwatch.edc.mapping.measures import Measure
from trialwatch.edc.records import Row
from trialwatch.protocol.fields import Scalar, format_instant


class Report(NamedTuple):
    row: Row
    value: Scalar
    moment: Moment | None
    key: str  # tells it from the endpoint's other reports


def reports_of(measure: Measure, rows: list[Row], faults: list[Fault], follow_up: FollowUp | None) -> list[Report]:
    """A row that cannot be read adds to `faults`, and keeps back no other dated report."""
    reports = []
    dated = [row for row in rows if row.cells.get(measure.date.name)] if len(rows) > 1 else []
    for row in measure.value.rows_in(rows):
        try:
            if (value := measure.value.read(row)) is not None:
                moment = follow_up.ended(row, happened=value) if follow_up else measure.date.date_of(row, dated)
                reports.append(Report(row, value, moment, _key(measure, row, value, moment)))
            elif follow_up:
                follow_up.check_blank(row)
        except Fault as fault:
            faults.append(fault)
    if measure.timing and measure.timing.by_dates_alone and not (reports or faults):
        reports = list(_contacts(measure, rows, faults))
    if measure.endpoint.repeated:
        return _every_one(measure, reports, faults)
    if faults:  # an undated value is the only one, and the unreadable row may say otherwise
        reports = [report for report in reports if report.moment]
    return list(_consistent(measure, reports, faults)) if len(reports) > 1 else reports


def _contacts(measure: Measure, rows: list[Row], faults: list[Fault]) -> Iterator[Report]:
    assert measure.timing is not None
    field = measure.timing.last_contact
    for row in rows if field else ():
        try:
            if field and (moment := field.read(row)):
                yield Report(row, value=False, moment=moment, key=_key(measure, row, value=False, moment=moment))
        except Fault as fault:
            faults.append(fault)


def _key(measure: Measure, row: Row, value: Scalar, moment: Moment | None) -> str:
    if measure.timing and moment:
        # The next export will have later follow-up, which is a new fact and no clash with this one.
        return f"{format_instant(moment.at)}/{'yes' if value else 'no'}"
    event, form, instance = row.place
    if moment is None or not (event or instance):
        return ""
    if form.startswith(OWN_FORM):
        return instance
    # By place, not date: a mended date then corrects its report, and a second report does not rename the first.
    pinned = measure.value.choice and measure.value.choice.event
    return key_of(filter(None, ("" if pinned else event, instance)))


def _every_one(measure: Measure, reports: list[Report], faults: list[Fault]) -> list[Report]:
    """Measurements that differ are no contradiction. The same value at the same time is one, unless it is a cost."""
    distinct: dict[tuple[Moment | None, Scalar] | int, Report] = {}
    for index, report in enumerate(reports):
        distinct.setdefault(index if measure.is_added_up and report.moment else (report.moment, report.value), report)
    reports, undated = list(distinct.values()), [it for it in distinct.values() if it.moment is None]
    if undated and len(reports) > 1 and measure.endpoint.repeated not in ("worst", "best"):
        advice = f"has no date, which is needed to find the {measure.endpoint.repeated}; give it in {measure.date.name}"
        faults += [Fault(it.row, measure.value.name, advice) for it in undated]
        reports = [it for it in reports if it.moment]
    seen = Counter[str]()
    for index, report in enumerate(reports):
        place = report.row.place
        key = report.key or (
            "" if place.form.startswith(OWN_FORM) else key_of(filter(None, (place.event, place.instance)))
        )
        seen[key] += 1
        reports[index] = report._replace(key=key if seen[key] == 1 else f"{key}#{seen[key]}")
    return reports


def _consistent(measure: Measure, reports: list[Report], faults: list[Fault]) -> Iterator[Report]:
    by_time: dict[datetime | None, Report] = {}
    by_key: dict[str, Report] = {}
    clashing: set[datetime | None] = set()
    for report in sorted(reports, key=lambda it: it.moment is None):
        at = report.moment.at if report.moment else None
        if at is None and by_time and None not in by_time:
            latest = by_time[max(filter(None, by_time))]
            if latest.value != report.value:
                faults.append(disagreement(measure.value.name, latest.row, report.row, "give this one its date"))
            continue
        rival = by_time.get(at) or by_key.get(report.key)
        if rival is None:
            by_time[at] = by_key[report.key] = report
        elif rival.value != report.value:
            clashing.add(rival.moment.at if rival.moment else None)
            remedy = "correct one, date each, or choose by `event`, `form` or `where`"
            faults.append(disagreement(measure.value.name, rival.row, report.row, remedy))
        elif at not in by_time:
            by_time[at] = report._replace(key=key_of(filter(None, report.row.place)))
    return (report for at, report in by_time.items() if at not in clashing)
