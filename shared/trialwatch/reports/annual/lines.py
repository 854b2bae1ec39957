"""The line listing of the period's serious reactions: one line for each case."""

from datetime import date
from typing import NamedTuple

from trialwatch.protocol.calendar import day_of
from trialwatch.protocol.causality import CAUSES
from trialwatch.protocol.criteria import plain
from trialwatch.protocol.events import Dosing
from trialwatch.protocol.reported_dates import stated
from trialwatch.protocol.seriousness import CRITERIA, is_fatal
from trialwatch.reports.annual.listing import Listing, Serious
from trialwatch.reports.safety.terms import Terms, class_of
from trialwatch.reports.wording import shown


class Line(NamedTuple):
    """In words. What is not known is empty."""

    case: str
    participant: str
    site: str
    age: str
    sex: str
    group: str
    organ_class: str
    term: str
    onset: date | str  # or as much of it as was reported
    first_dose: date | str
    received: date
    seriousness: str
    grade: str
    site_view: str
    sponsor_view: str
    expectedness: str
    susar: str
    outcome: str
    comment: str


def lines_of(listing: Listing) -> list[Line]:
    """By organ class, and then by onset."""
    terms = Terms([it.case.event for it in listing.cumulative])

    def place(it: Serious) -> tuple[bool, str, date, str]:
        organ_class = class_of(it.case.event)
        return not organ_class, organ_class, listing.day_of(it.case.event), it.case.id

    return [_line(it, terms, listing) for it in sorted(listing.reactions, key=place)]


def _line(it: Serious, terms: Terms, listing: Listing) -> Line:
    case, event, record, protocol = it.case, it.case.event, it.record, listing.protocol
    age, sex = (record.baseline.get(name) for name in (protocol.safety.age or "age", protocol.safety.sex or "sex"))
    dose = record.first_dose if listing.shows_dosing and isinstance(record.first_dose, Dosing) else None
    onset, dosed = (
        stated("occurred_at", fact.occurred_at, fact.date_as_reported).partial or listing.day_of(fact) if fact else ""
        for fact in (event, dose)
    )
    return Line(
        case=case.id,
        participant=case.participant,
        site=case.site or "",
        age="" if age is None else shown(age),
        sex="" if sex is None else shown(sex),
        group=it.group,
        organ_class=terms.classes[class_of(event)],
        term=terms.names[plain(event.term)],
        onset=onset,
        first_dose=dosed,
        received=day_of(case.received_at, protocol.zone),
        seriousness=", ".join(CRITERIA[criterion] for criterion in event.criteria or ()),
        grade=str(event.grade or ""),
        site_view=CAUSES[case.site_cause] if case.site_cause else event.relation or "Not judged",
        sponsor_view=CAUSES[case.assessment.cause] if case.assessment else "Not judged",
        expectedness={True: "Expected", False: "Unexpected", None: "Not judged"}[case.expected],
        susar="No" if not case.is_susar else "Yes" if case.is_assessed else "Assumed, until assessed",
        outcome=event.outcome or ("Fatal" if is_fatal(event) else "Resolved" if event.resolved_at else ""),
        comment=" ".join(_comments(it, listing)),
    )


def _comments(it: Serious, listing: Listing) -> list[str]:
    earlier = listing.day_of(it.case.event) < listing.period.start
    comments = {
        "Began before the period, and became known as a reaction during it.": earlier,
        "Received no treatment.": listing.shows_dosing and bool(it.record.enrolment) and not it.record.treated,
        "The participant has died.": it.case.followed_by_death,
        "There has been news since the sponsor's assessment.": it.case.outdated,
    }
    return [comment for comment, holds in comments.items() if holds]
