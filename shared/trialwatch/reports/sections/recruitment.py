"""Who was screened and enrolled, and where."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta

from trialwatch.plots import enrolment_plot
from trialwatch.protocol.calendar import date_of, day_of
from trialwatch.reports.cases import Case
from trialwatch.reports.document import Block, Table, Text
from trialwatch.reports.dossier import Dossier
from trialwatch.reports.sections.counting import NOTHING
from trialwatch.reports.wording import day, heading, share

_NO_SITE = "Not given"
_RECENT = timedelta(days=28)


def enrolment(dossier: Dossier) -> Iterator[Block]:
    dates = [case.enrolled_at for case in dossier.enrolled if case.enrolled_at]
    if not dates:
        yield Text("Nobody has been enrolled yet.")
        return
    zone = dossier.protocol.zone
    until = day_of(max(dossier.trial_time, *dates), zone)
    yield enrolment_plot(dossier.protocol, Counter(day_of(moment, zone) for moment in dates), until, dossier.places)
    if dossier.protocol.enrolment_plan:
        yield _against_plan(dossier, dates)
    if not dossier.for_sites:
        yield _by_site(dossier)


def screening(dossier: Dossier) -> Iterator[Block]:
    screened = [(case, case.screening) for case in dossier.cases if case.screening]
    if not screened:
        yield Text("No screening has been reported.")
        return
    failures = [(case, fact) for case, fact in screened if not case.enrolled_at and not fact.goes_on]
    enrolled = sum(bool(case.enrolled_at) for case, _ in screened)
    results = Counter(fact.result for _, fact in failures)
    counts = {"Enrolled": enrolled, "Not yet enrolled": len(screened) - enrolled - len(failures)}
    counts |= {heading(result): results[result] for result in ("ineligible", "declined", "not_randomised")}
    rows = [[label, share(count, len(screened))] for label, count in counts.items()]
    note = "Percentages are of the N with a screening record."
    if despite := sum(bool(case.enrolled_at) and not fact.goes_on for case, fact in screened):
        note += f" Of those enrolled, {despite:,} had a result that should have kept them out."
    yield Table("Results of screening", ["Result", f"N = {len(screened):,}"], rows, note)
    reasons = Counter((heading(fact.result), fact.reason or NOTHING) for _, fact in failures)
    if reasons:
        ranked = sorted(reasons.items(), key=lambda item: (-item[1], item[0]))
        rows = [[result, f"{count:,}", reason] for (result, reason), count in ranked]
        yield Table("Why patients were not enrolled", ["Result", "Patients", "Reason"], rows, numeric=False)
    if failures and dossier.site:
        zone = dossier.protocol.zone
        rows = [[case.id, day(date_of(it, zone)), heading(it.result), it.reason or NOTHING] for case, it in failures]
        yield Table("Patients not enrolled", ["Patient", "Screened", "Result", "Reason"], rows, numeric=False)


def crossovers(dossier: Dossier) -> Iterator[Block]:
    crossed = [(case, it) for case in dossier.enrolled if (it := case.received) and it.what != "as assigned"]
    yield Text(f"{len(crossed):,} of {len(dossier.enrolled):,} enrolled did not receive the treatment assigned.")
    if crossed and dossier.site:
        zone = dossier.protocol.zone
        rows = [[case.id, day(day_of(it.at, zone)), heading(it.what), it.reason or NOTHING] for case, it in crossed]
        yield Table("Crossovers", ["Participant", "Date", "Received", "Reason"], rows, numeric=False)


def sites(dossier: Dossier) -> Iterator[Block]:
    def counts(cases: list[Case]) -> Iterator[int]:
        yield sum(bool(case.screening) for case in cases)
        yield sum(bool(case.screening and not case.screening.goes_on and not case.enrolled_at) for case in cases)
        yield sum(bool(case.enrolled_at) for case in cases)
        yield sum(bool(case.received and case.received.what != "as assigned") for case in cases)

    rows = [[site, *(f"{count:,}" for count in counts(cases))] for site, cases in _sites([*dossier.cases], dossier)]
    yield Table(
        "Screening and crossovers by site", ["Site", "Screened", "Not enrolled", "Enrolled", "Crossovers"], rows
    )


def _against_plan(dossier: Dossier, dates: list[datetime]) -> Table:
    zone, rows = dossier.protocol.zone, []
    days, today = [day_of(moment, zone) for moment in dates], day_of(dossier.trial_time, zone)
    for milestone in dossier.protocol.enrolment_plan:
        due = min(days) + milestone.after
        actual = share(sum(date <= due for date in days), milestone.participants)
        rows.append([day(due), f"{milestone.participants:,}", actual if due <= today else f"{actual} so far"])
    return Table("Enrolment against the plan", ["By", "Planned", "Enrolled"], rows, "Percentages are of the plan.")


def _by_site(dossier: Dossier) -> Table:
    groups, zone = [label for label, _ in dossier.columns[:-1]], dossier.protocol.zone

    def row(site: str, cases: list[Case]) -> list[str]:
        dates = [day_of(case.enrolled_at, zone) for case in cases if case.enrolled_at]
        split = Counter(dossier.label(case.group, case.baseline) for case in cases)
        recent = sum(date > day_of(dossier.trial_time, zone) - _RECENT for date in dates)
        counts = [*(f"{split[label]:,}" for label in groups), share(len(cases), len(dossier.enrolled))]
        return [site, *counts, f"{recent:,}", day(min(dates)), day(max(dates))]

    header = ["Site", *groups, "Enrolled", f"Last {_RECENT.days} days", "First", "Latest"]
    rows = [row(site, cases) for site, cases in _sites(dossier.enrolled, dossier)]
    return Table("Enrolment by site", header, rows, "Percentages are of all who are enrolled.")


def _sites(cases: list[Case], dossier: Dossier) -> list[tuple[str, list[Case]]]:
    found = defaultdict(list)
    for case in cases:
        found[case.site or _NO_SITE].append(case)
    codes = sorted(found, key=lambda code: (len(code) if code.isdigit() else 999, code))
    return [*((dossier.site_names.get(code, code), found[code]) for code in codes), ("All sites", cases)]
