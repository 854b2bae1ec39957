"""The alert that tells the safety monitor of a serious adverse event, or of news of one."""

from collections.abc import Iterable

from trialwatch.conduct.cases.appraisal import Appraisal
from trialwatch.conduct.cases.doubts import unknown_words
from trialwatch.conduct.cases.notices import local
from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.query import Query
from trialwatch.protocol.adverse_events.seriousness import is_fatal, is_life_threatening
from trialwatch.protocol.events import as_json

_GRAVITY_ASSUMED = (
    "The site has not said why it is serious, so this deadline assumes that it was fatal or life-threatening. "
    "Ask which seriousness criteria it meets."
)
_RECEIPT_ASSUMED = (
    "Its receipt is taken to be the time at which it was logged. If the sponsor had it sooner, the clocks started "
    "then, and a report may be due sooner: correct the event with its `received_at`."
)
_UNSURE = "The site calls it expected, but that is not taken while its outcome is not understood."
REPORT_NAMES = {"initial": "A regulatory report", "follow_up": "A follow-up report", "complete": "The complete report"}


def case_alert(case: Appraisal, news: Iterable[str], doubts: Iterable[Query]) -> Notice:
    event, protocol, late = case.event, case.protocol, case.lateness
    gravity = (
        ", which was fatal"
        if is_fatal(event, protocol)
        else ", which is life-threatening"
        if is_life_threatening(event)
        else ""
    )
    remarks = [f"Serious adverse event for {event.participant}: {event.term}{gravity}.", *news]
    remarks += [late.remark] if late else []
    if not event.serious:
        remarks.append("It is marked not serious, but it was fatal or meets a criterion.")
    remarks += (it.message for it in (*unknown_words(event, protocol), *doubts))
    if case.memory.gravity.perhaps_fatal:
        remarks.append("Until then it is treated as possibly fatal.")
    if case.memory.closed and not case.deadlines:
        remarks.append("The case has been reported or closed, and stays so unless you find this news significant.")
    if event.expected and not case.expected and not case.assessment:
        remarks.append("The site calls it expected, but the protocol's list does not." if case.proposal else _UNSURE)
    if deadline := case.deadline:
        remarks.append(f"{REPORT_NAMES[deadline.report]} may be due by {local(deadline.due_at, protocol)}.")
        if event.criteria is None and not case.memory.was_grave and not case.as_released:
            remarks.append(_GRAVITY_ASSUMED)
    if late and late.is_queried and case.start == case.memory.logged_at != event.received_at:
        remarks.append(_RECEIPT_ASSUMED)
    summary, about = " ".join(remarks), {"event": as_json(event)}
    return Notice("serious_adverse_event", "urgent", ("safety_monitor",), summary, about, event.participant)
