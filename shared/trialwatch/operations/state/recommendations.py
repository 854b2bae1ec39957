"""Whether a recommendation still awaits its answer. Pages, alerts and reports all ask here."""

from collections.abc import Sequence
from typing import Any, Literal

from sqlmodel import col

from trialwatch.conduct.enrolment import EnrolmentStatus
from trialwatch.ledger.entries import Sealed
from trialwatch.ledger.log import Log
from trialwatch.storage.tables import Entry

Content = dict[str, Any]
State = Literal["awaiting", "accepted", "declined", "replaced", "outdated"]

AWAITS = "This awaits your decision."
OUTCOMES: dict[State, str] = {
    "accepted": "It has been accepted.",
    "declined": "It has been declined.",
    "replaced": "It has lapsed, because a later one replaced it.",
    "outdated": "It has lapsed, because the trial moved on before it was answered.",
}

_REOPENING = ("resume", "close_population", "override", "expand")
_STEERING = ("hold", "stop", "close", "reopen", *_REOPENING)


def state_of(log: Log, entry: Sealed, enrolment: EnrolmentStatus) -> State:
    content = entry.content()
    name, rule = content["data"]["id"], content["data"].get("rule")
    if answer := log.get("sponsor_decision", name):
        return "accepted" if answer.content()["data"]["accepted"] else "declined"
    kinds = col(Entry.kind).in_(("recommendation", "decision", "action"))
    on_this = log.read(kinds, col(Entry.seq) > entry.seq, col(Entry.rule) == rule)
    anywhere = log.read(col(Entry.kind) == "recommendation", col(Entry.seq) > entry.seq)
    return state_unanswered(content, [it.content() for it in on_this], [it.content() for it in anywhere], enrolment)


def state_unanswered(
    content: Content, since: Sequence[Content], later_advice: Sequence[Content], enrolment: EnrolmentStatus
) -> State:
    """`since` has the later recommendations, decisions and actions on the same rule."""
    if any(_replaces(it, content) for it in since):
        return "replaced"
    # Advice to go on was given on what the committee had seen. It must not outlive any news that bears on it.
    advice, was = content["data"]["advice"], content["data"].get("enrolment")
    overtaken = any(it["data"]["advice"] in ("hold", "stop", "close") for it in later_advice)
    overtaken |= (was, enrolment.status) == ("open", "hold") or (was in ("open", "hold") and enrolment.stopped)
    # Continuing puts nothing in force, so a closed result does not outdate it: that would only tell the sponsor.
    overtaken |= advice != "continue" and any(map(_is_news, since))
    return "outdated" if overtaken and advice in ("continue", *_REOPENING) else "awaiting"


def _replaces(later: Content, advice: Content) -> bool:
    """One meeting may advise closing several arms, each in a recommendation of its own."""
    arms = {later["data"].get("arm"), advice["data"].get("arm")}
    is_for_another_arm = len(arms - {None}) == 2
    return (later["kind"], later["role"]) == ("recommendation", advice["role"]) and not is_for_another_arm


def _is_news(content: Content) -> bool:
    data = content["data"]
    return bool(data.get("fired") or data.get("supersedes") or data.get("action") in _STEERING)
