"""What the safety monitor is told of serious cases, other than a version of the event itself."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime

from trialwatch.conduct.cases.case import Case
from trialwatch.conduct.outputs import Notice
from trialwatch.protocol.calendar import day_of
from trialwatch.protocol.events import AdverseEvent, as_json
from trialwatch.protocol.model import Protocol

_FIELDS = {
    "occurred_at": "onset",
    "aware_at": "time of awareness",
    "received_at": "receipt",
    "resolved_at": "end",
    "serious": "seriousness",
    "expected": "expectedness",
    "concomitant": "other medicines",
}


def to_monitor(topic: str, summary: str, case: str, participant: str, *, urgent: bool = True) -> Notice:
    about = {"case": case, "participant": participant}
    return Notice(topic, "urgent" if urgent else "routine", ("safety_monitor",), summary, about, participant)


def naming(topic: str, summary: str, case: str, event: AdverseEvent) -> Notice:
    """For a summary that has the event's term. It carries the event, so that an erasure finds it."""
    about = {"case": case, "participant": event.participant, "event": as_json(event)}
    return Notice(topic, "urgent", ("safety_monitor",), summary, about, event.participant)


def changed(fields: Sequence[str]) -> str:
    """Their earlier values are not quoted, as a correction may have been made to take personal details out."""
    return f"This follow-up changes its {', '.join(_FIELDS.get(it, it.replace('_', ' ')) for it in fields)}."


def deadlines_ended(ended: Sequence[Case]) -> Iterator[Notice]:
    """One alert for all the cases whose cause an upgrade reads as ruled out, however many they are."""
    if ended:
        named = "; ".join(f"event {case.event.id} of {case.participant}" for case in ended)
        summary = (
            "This release reads more spellings of a cause, such as NONE and N, as not related. So a regulatory report "
            f"is no longer shown as due on: {named}. Assess each under Serious cases. If you find one to be a SUSAR, "
            "its deadline returns."
        )
        yield Notice("no_longer_due", "urgent", ("safety_monitor",), summary)


def deadlines_postponed(
    before: Mapping[tuple[str, str], datetime], after: Mapping[tuple[str, str], datetime], protocol: Protocol
) -> Iterator[Notice]:
    """One alert for all the cases, by participant and id, that an upgrade gives a later due date or none."""
    moved = []
    for (participant, case), was in sorted(before.items()):
        now = after.get((participant, case))
        if now is None or day_of(now, protocol.zone) > day_of(was, protocol.zone):
            change = f"to {local(now, protocol)}" if now else "to none"
            moved.append(f"event {case} of {participant}, from {local(was, protocol)} {change}")
    if moved:
        summary = (
            "This release runs a deadline from the news that sets it, and assumes no reaction in someone who was "
            f"never dosed. So these deadlines have moved: {'; '.join(moved)}. Check each under Serious cases."
        )
        yield Notice("no_longer_due", "urgent", ("safety_monitor",), summary)


def local(moment: datetime, protocol: Protocol) -> str:
    return f"{moment.astimezone(protocol.zone):%Y-%m-%d %H:%M %Z}"
