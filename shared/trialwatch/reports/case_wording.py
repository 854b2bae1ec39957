"""A serious case in words, alike on its page, on its sheet and in the audit trail."""

from collections.abc import Collection, Iterator
from datetime import datetime

from trialwatch.conduct.cases.case import Case, Deadline
from trialwatch.conduct.saved.case_file import ReportSent
from trialwatch.protocol.adverse_events.causality import CAUSES, is_unreadable
from trialwatch.protocol.adverse_events.seriousness import CRITERIA, may_hide_death
from trialwatch.protocol.events import AdverseEvent
from trialwatch.protocol.model import Protocol
from trialwatch.reports.trail_values import Data
from trialwatch.reports.wording import as_reported, heading, shown, when

LABELS = {
    "term": "Event",
    "organ_class": "Organ class",
    "serious": "Marked serious",
    "criteria": "Seriousness criteria",
    "grade": "Grade",
    "occurred_at": "Onset",
    "aware_at": "Known to the site",
    "received_at": "Known to the sponsor",
    "resolved_at": "Resolved",
    "outcome": "Outcome",
    "relation": "Relation to treatment",
    "expected": "Expected",
    "device": "Involves a device",
    "action": "Action taken",
    "dechallenge": "Abated when treatment stopped",
    "rechallenge": "Came back when it was given again",
    "narrative": "Narrative",
    "concomitant": "Other medicines",
    "history": "Relevant history",
}
REPORTS = {"initial": "Initial report", "follow_up": "Follow-up report", "complete": "Complete report"}
SENDS_NOTHING = "trialwatch sends nothing to a regulator or an ethics committee. The sponsor does, by its own means."


def said(event: AdverseEvent, field: str, protocol: Protocol) -> str | None:
    """One of an event's fields, or None if it was not given."""
    match value := getattr(event, field):
        case None:
            return None
        case datetime():
            return as_reported(value, protocol, event.date_as_reported, field)
        case tuple():
            return ", ".join(CRITERIA[it] for it in value) or "none"
        case "not_applicable":
            return "not applicable"
    return shown(value)


def verdict(case: Case) -> str:
    if case.lapsed:
        return heading(case.lapsed)
    if case.is_susar:
        return "SUSAR" if case.is_assessed else "Possible SUSAR"
    return "Related, expected" if case.related else "Not related"


def cautions(case: Case, protocol: Protocol) -> Iterator[str]:
    """What a reader must know that the event itself does not say."""
    if case.undosed:
        yield "No treatment was received, so it is no reaction unless the site or the sponsor judges it related."
    if may_hide_death(case.latest, protocol):
        yield "The outcome is in words that are not known, so it is treated as possibly fatal until it is corrected."
    if left := case.withdrawal:
        when_left = as_reported(left.occurred_at, protocol, left.date_as_reported)
        check = " Check whether that bears on this case." if case.needs else ""
        yield f"The participant withdrew on {when_left}. Reason: {(left.reason or 'none given').rstrip('.')}.{check}"
    if case.duplicates and not case.lapsed:
        yield f"It may be a duplicate: case {', '.join(case.duplicates)} has the same term and day of onset."
    if case.untold:
        yield f"These have had a report, and must be told that it was {case.lapsed}: {', '.join(case.untold)}."


def site_view(case: Case, protocol: Protocol) -> str:
    relation = case.event.relation
    if is_unreadable(relation, protocol):
        return f"\u201c{relation}\u201d: these words are not known, so it counts as related"
    return CAUSES[case.site_cause] if case.site_cause else "Not judged"


def expectedness(expected: bool | None) -> str:
    return {True: "Expected", False: "Unexpected", None: "Not judged"}[expected]


def owed(deadline: Deadline) -> str:
    return REPORTS[deadline.report] + (f" to {', '.join(deadline.awaited_by)}" if deadline.awaited_by else "")


def sent(report: ReportSent, protocol: Protocol, not_sent: Collection[str] | None = None) -> str:
    """Under a double blind, whether it went can show the arm, so that is said only if `not_sent` is given."""
    if not_sent is None:
        fate = "dealt with" if protocol.is_double_blind else "sent"
    else:
        fate = "found needless for this arm" if report.id in not_sent else "sent"
    when_sent = as_reported(report.sent_at, protocol, None)
    went = f"{REPORTS[report.kind]} to {', '.join(report.recipients)}, {fate} {when_sent}"
    return went + (", late" if report.late else ", in time" if report.due_at else "")


def step_taken(data: Data) -> str:
    """A `case` entry of the log, to follow the name of whoever made it."""
    which = f"serious event {data['event']} of {data['participant']}"
    match data["step"]:
        case "assessment":
            news = ", with significant new information" if data["significant"] else ""
            view = f"{CAUSES[data['cause']]} and {expectedness(data['expected'])}"
            return f"assessed {which} as {view.lower()}{news}"
        case "question":
            return f"asked the site about {which}"
        case "answer":
            return f"answered question {data['question']} on {which}"
        case "report" if not data.get("was_sent", True):
            return f"recorded that the arm made the {REPORTS[data['kind']].lower()} on {which} needless"
        case "report":
            went = f"went to {', '.join(data['recipients'])} at {when(datetime.fromisoformat(data['sent_at']))}"
            return f"recorded that the {REPORTS[data['kind']].lower()} on {which} {went}"
        case "withdrawal":
            return f"withdrew the last record of a report on {which}"
    return f"added a note to {which}"
