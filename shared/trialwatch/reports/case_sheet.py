"""A serious case under the items of the CIOMS I form. What nobody has recorded is said to be so."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from trialwatch.conduct.cases.case import Case
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.protocol.adverse_events.causality import CAUSES
from trialwatch.protocol.adverse_events.seriousness import is_fatal, is_life_threatening
from trialwatch.protocol.calendar import date_of, day_of
from trialwatch.protocol.events import LabResult
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.text import several
from trialwatch.reports import case_wording
from trialwatch.reports.case_lines import demographic, dose_by_onset, last_day_dosed
from trialwatch.reports.case_wording import expectedness, said
from trialwatch.reports.document import Block, Document, Facts, Section, Table, Text
from trialwatch.reports.wording import as_reported, day, local_time

NOT_RECORDED = "not recorded"

_AROUND_ONSET = timedelta(days=14)
_MOST_RESULTS = 40

Item = tuple[str, str | None]


@dataclass(frozen=True, slots=True)
class Subject:
    """The participant, as far as the sheet's reader may know them."""

    record: ParticipantRecord
    results: Sequence[LabResult]
    arm: str | None
    is_blind: bool
    arm_notes: Sequence[str] = ()
    not_sent: Sequence[str] | None = None


def case_sheet(case: Case, subject: Subject, now: datetime) -> Document:
    protocol = subject.record.protocol
    reaction = [_facts(_reaction(case, subject)), *_results(case, subject)]
    others = [
        ("22. Concomitant drugs, with dates", case.latest.concomitant),
        ("23. Other relevant history", case.latest.history),
    ]
    notes = [("Note", text) for text in case_wording.cautions(case, protocol)]
    shows_arm = " It shows the participant's arm: keep it from blinded staff." if subject.arm else ""
    return Document(
        title="Suspect adverse reaction report",
        trial=protocol.id,
        trial_title=protocol.title,
        closed=subject.arm is not None,
        cut=f"Case {case.id} of participant {case.participant}",
        cut_time=local_time(now, protocol),
        notice=f"Confidential. The items are numbered as on the CIOMS I form.{shows_arm} {case_wording.SENDS_NOTHING}",
        facts=_facts(iter([("Status", _status(case)), *notes])),
        sections=[
            Section("Reaction information", reaction),
            Section("Suspect drug information", [_facts(_drug(case, subject))]),
            Section("Concomitant drugs and history", [_facts(iter(others))]),
            Section("Manufacturer information", [_facts(_sponsor(case, protocol, now))]),
            Section("Assessment and reporting", [_facts(_assessment(case, subject))]),
        ],
    )


def _facts(items: Iterator[Item]) -> Facts:
    return Facts([(label, NOT_RECORDED if text is None else text) for label, text in items])


def _status(case: Case) -> str:
    if case.downgraded_to:
        return f"Downgraded: it is no longer serious. This is its latest version, which replaces {case.event.id}."
    if case.lapsed:
        return f"The event has since been {case.lapsed}. This is its last serious version."
    caveat = "" if case.is_assessed else " The sponsor has not assessed this version."
    return f"{case_wording.verdict(case)}.{caveat}"


def _reaction(case: Case, subject: Subject) -> Iterator[Item]:
    event, protocol = case.latest, subject.record.protocol
    site = f", at site {case.site}" if case.site else ""
    yield "1. Patient", f"{case.participant}{site} (initials are not recorded)"
    yield "1a. Country", demographic(subject.record, "country") or None
    yield "2. Date of birth", None
    yield "2a. Age at baseline", demographic(subject.record, "age") or None
    yield "3. Sex", demographic(subject.record, "sex") or None
    yield "4-6. Reaction onset", said(event, "occurred_at", protocol)
    yield "7. Reaction", event.term
    for field in ("organ_class", "grade", "outcome", "resolved_at", "action", "narrative"):
        yield f"7. {case_wording.LABELS[field]}", said(event, field, protocol)
    criteria = event.criteria
    met = {
        "Patient died": is_fatal(event) or case.followed_by_death,
        "Involved or prolonged hospitalisation": "hospitalisation" in (criteria or ()),
        "Persistent or significant disability": "disability" in (criteria or ()),
        "Life-threatening": is_life_threatening(event),
        "Congenital anomaly": "birth_defect" in (criteria or ()),
        "Otherwise medically important": "important" in (criteria or ()),
    }
    otherwise = NOT_RECORDED if criteria is None and not case.downgraded_to else "no"
    yield "8-12. Seriousness", "\n".join(f"{label}: {'YES' if it else otherwise}" for label, it in met.items())
    if met["Patient died"] or case.died_at:
        yield "Date of death", _date_of_death(case, protocol)
    if case.followed_by_death:
        yield "Death", "The participant has died, and no adverse event is reported as the cause."


def _date_of_death(case: Case, protocol: Protocol) -> str | None:
    if case.died_at == case.latest.resolved_at:
        return said(case.latest, "resolved_at", protocol)
    return as_reported(case.died_at, protocol, None) if case.died_at else None


def _results(case: Case, subject: Subject) -> Iterator[Block]:
    protocol, onset = subject.record.protocol, case.latest.occurred_at
    near = [it for it in subject.results if abs(it.occurred_at - onset) <= _AROUND_ONSET]
    abnormal = sorted(filter(_is_abnormal, near), key=lambda it: abs(it.occurred_at - onset))
    within = f"within {_AROUND_ONSET.days} days of onset"
    if not abnormal:
        found = f"none {within} is outside a stated normal range" if near else f"{NOT_RECORDED} {within}"
        yield Facts([("13. Tests and laboratory data", found)])
        return
    rows = [
        [
            as_reported(it.occurred_at, protocol, it.date_as_reported),
            it.analyte,
            f"{it.comparator or ''}{it.value:.10g} {it.unit or ''}".strip(),
            " to ".join(
                "\N{EN DASH}" if limit is None else f"{limit:.10g}" for limit in (it.lower_limit, it.upper_limit)
            ),
        ]
        for it in sorted(abnormal[:_MOST_RESULTS], key=lambda it: (it.occurred_at, it.analyte))
    ]
    yield Table(f"13. Results outside their normal range, {within}", ["Date", "Test", "Result", "Normal range"], rows)
    if left_out := len(abnormal[_MOST_RESULTS:]):
        yield Text(f"{left_out} more, further from onset, are on the participant's timeline.")


def _is_abnormal(result: LabResult) -> bool:
    value, low, high = result.value, result.lower_limit, result.upper_limit
    if value is None:
        return False
    is_high = high is not None and (value > high or (value == high and result.comparator == ">"))
    return is_high or (low is not None and (value < low or (value == low and result.comparator == "<")))


def _drug(case: Case, subject: Subject) -> Iterator[Item]:
    record, protocol = subject.record, subject.record.protocol
    yield "14. Product under study", protocol.safety.product
    if protocol.doses:
        yield "14. Dose level assigned", protocol.doses[record.dose - 1] if record.dose else None
    else:
        yield "14. Arm", "blinded" if subject.is_blind else subject.arm
        if subject.arm_notes:
            yield "14. Notes on the arm", " ".join(subject.arm_notes)
    if case.undosed:
        yield "14. Received", "no treatment"
    # In a double-blind trial, the arm is the one received.
    elif (treatment := record.treatment) and not (protocol.is_double_blind or subject.is_blind):
        yield "14. Received", protocol.doses[treatment.dose - 1] if treatment.dose else treatment.arm or "no treatment"
    yield "15. Last dose by onset", "blinded" if subject.is_blind else dose_by_onset(record, case.latest) or None
    yield "16. Route", protocol.safety.route
    yield "17. Indication", protocol.safety.indication
    dosing_tells = subject.is_blind and not protocol.is_double_blind  # the control may be no treatment at all
    yield from ((label, "blinded" if dosing_tells else text) for label, text in _therapy(record))
    yield "20. Did it abate after stopping?", said(case.latest, "dechallenge", protocol)
    yield "21. Did it reappear after reintroduction?", said(case.latest, "rechallenge", protocol)


def _therapy(record: ParticipantRecord) -> Iterator[Item]:
    dates = duration = None
    if end := last_day_dosed(record):
        protocol, first = record.protocol, record.dosings[0]
        began, days = (
            as_reported(first.occurred_at, protocol, first.date_as_reported),
            (end - date_of(first, protocol.zone)).days + 1,
        )
        dates, duration = f"From {began}; last recorded on {day(end)}", f"{several(days, 'day')}, as recorded"
    yield "18. Therapy dates", dates
    yield "19. Therapy duration", duration


def _sponsor(case: Case, protocol: Protocol, now: datetime) -> Iterator[Item]:
    yield "24a. Sponsor", protocol.safety.sponsor
    yield "24b. Control number", f"{protocol.id}/{case.id} (version {case.latest.id})"
    yield "24c. Date first received", as_reported(case.received_at, protocol, None)
    if case.news_at:
        yield "24c. Latest follow-up received", as_reported(case.news_at, protocol, None)
    yield "24d. Report source", f"Study {protocol.id}"
    yield "Date of this report", day(day_of(now, protocol.zone))
    first_is_due = any(it.report == "initial" for it in case.deadlines)
    yield "25a. Report type", "Follow-up" if case.reports and not first_is_due else "Initial"


def _assessment(case: Case, subject: Subject) -> Iterator[Item]:
    protocol = subject.record.protocol
    yield "The site's view of cause", case_wording.site_view(case, protocol)
    if last := case.assessment:
        against = f", against {last.reference}" if last.reference else ""
        stale = " It was made before the latest news." if case.outdated else ""
        yield "The sponsor's view of cause", CAUSES[last.cause]
        yield "Expectedness", f"{expectedness(last.expected)}{against}"
        yield "The sponsor's comment", last.text
        yield "Signed", f"By {last.by.name}, {local_time(last.at, protocol)}, on version {last.version}.{stale}"
    else:
        yield "The sponsor's assessment", None
    reports = (case_wording.sent(it, protocol, subject.not_sent) for it in case.reports)
    yield "Reports sent", "\n".join(reports) or "none recorded"
    for deadline in case.deadlines:
        yield (
            "Overdue" if deadline.overdue else "Due",
            f"{case_wording.owed(deadline)}, by {local_time(deadline.due_at, protocol)}",
        )
    if closing := case.closing:
        yield "Closed", f"By {closing.by.name}, {local_time(closing.at, protocol)}: {closing.reason}"
