"""The line listing of the period's serious reactions: one line for each case."""

from datetime import date
from typing import NamedTuple

from trialwatch.protocol.adverse_events.causality import CAUSES
from trialwatch.protocol.adverse_events.seriousness import CRITERIA
from trialwatch.protocol.calendar import day_of
from trialwatch.protocol.events import Dosing
from trialwatch.protocol.reported_dates import stated
from trialwatch.protocol.text import plain_term
from trialwatch.reports import case_lines, case_wording
from trialwatch.reports.annual.listing import NOT_TREATED, Listing, Serious
from trialwatch.reports.safety.terms import Terms, class_of
from trialwatch.reports.wording import day

_GROUNDS = {
    "new": "Became known as a reaction on {}.",
    "follow_up": "Belongs to an earlier period too. A follow-up was received on {}.",
    "carried_over": "Known as a reaction since {}, but recorded after the previous listing's lock point.",
}


class Line(NamedTuple):
    """In words. What is not known is empty."""

    case: str
    participant: str
    site: str
    country: str
    age: str
    sex: str
    group: str
    dose: str  # the last by the onset
    organ_class: str
    term: str
    onset: date | str  # or as much of it as was reported
    first_dose: date | str
    last_dose: date | str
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
    terms = Terms([it.case.event for it in listing.events])

    def place(it: Serious) -> tuple[bool, str, date, str]:
        organ_class = class_of(it.case.event)
        return not organ_class, organ_class, listing.day_of(it.case.event), it.case.id

    return [_line(it, terms, listing) for it in sorted(listing.reactions, key=place)]


def _line(it: Serious, terms: Terms, listing: Listing) -> Line:
    case, event, record, protocol = it.case, it.case.event, it.record, listing.protocol
    dose = record.first_dose if listing.shows_dosing and isinstance(record.first_dose, Dosing) else None
    onset, dosed = (
        stated("occurred_at", fact.occurred_at, fact.date_as_reported).partial or listing.day_of(fact) if fact else ""
        for fact in (event, dose)
    )
    return Line(
        case=case.id,
        participant=case.participant,
        site=case.site or "",
        country=case_lines.demographic(record, "country"),
        age=case_lines.demographic(record, "age"),
        sex=case_lines.demographic(record, "sex"),
        group=it.group,
        dose=case_lines.dose_by_onset(record, event) if it.group in listing.groups else "",  # it shows the arm
        organ_class=terms.classes[class_of(event)],
        term=terms.names[plain_term(event.term)],
        onset=onset,
        first_dose=dosed,
        last_dose=(listing.shows_dosing and case_lines.last_day_dosed(record)) or "",
        received=day_of(case.received_at, protocol.zone),
        seriousness=", ".join(CRITERIA[criterion] for criterion in event.criteria or ()),
        grade=str(event.grade or ""),
        site_view=case_wording.site_view(case, protocol),
        sponsor_view=CAUSES[case.assessment.cause] if case.assessment else "Not judged",
        expectedness=case_wording.expectedness(case.expected),
        susar=case_lines.susar(case),
        outcome=case_lines.outcome(event),
        comment=" ".join(_comments(it, listing)),
    )


def _comments(it: Serious, listing: Listing) -> list[str]:
    assert it.placing
    ground, received = it.placing
    is_plain = ground == "new" and received == day_of(it.case.received_at, listing.protocol.zone)
    came_first = isinstance(it.record.first_dose, Dosing) and not it.record.is_emergent(it.case.event)
    comments = {
        _GROUNDS[ground].format(day(received)): not is_plain,
        "Received no treatment.": it.group == NOT_TREATED and not it.record.treated,
        "Began before the first dose.": listing.shows_dosing and came_first,
        "The participant has died.": it.case.followed_by_death,
        "There has been news since the sponsor's assessment.": it.case.outdated,
    }
    return [comment for comment, holds in comments.items() if holds]
