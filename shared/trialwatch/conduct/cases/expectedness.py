"""Whether the reference safety information lists an event. That is a proposal: the sponsor decides."""

from dataclasses import dataclass

from trialwatch.protocol.adverse_events.seriousness import is_fatal, is_life_threatening, may_hide_death
from trialwatch.protocol.calendar import date_of
from trialwatch.protocol.events import AdverseEvent
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.safety import ExpectedReaction


@dataclass(frozen=True, slots=True)
class Proposal:
    expected: bool
    reason: str
    reference: str | None  # the version in force at onset


def propose(event: AdverseEvent, protocol: Protocol, *, died: bool, was_grave: bool) -> Proposal | None:
    """None if the protocol has no list."""
    if not protocol.safety.reference:
        return None
    reference = protocol.safety.reference_on(date_of(event, protocol.zone))
    if reference is None:
        return Proposal(expected=False, reason="No version of the list was in force at onset.", reference=None)
    term = event.term.casefold().split()
    listed = next((it for it in reference.expected if it.term.casefold().split() == term), None)
    if listed is None:
        expected, reason = False, "does not list this term"
    elif limit := _beyond(listed, event, died=died, was_grave=was_grave):
        expected, reason = False, f"lists {listed.term}, but {limit}"
    elif may_hide_death(event, protocol) and not listed.fatal:
        expected, reason = False, f"lists {listed.term}, but not as fatal, and the outcome's words are not known"
    else:
        expected, reason = True, f"lists {listed.term}"
        if event.criteria is None and not (was_grave or listed.life_threatening):
            reason += ", provided that it did not threaten life, which the site has not said"
    return Proposal(expected, f"{reference.version} {reason}.", reference.version)


def _beyond(listed: ExpectedReaction, event: AdverseEvent, *, died: bool, was_grave: bool) -> str | None:
    """A reaction that is graver than the list says is unexpected (ICH E2A, II.C)."""
    if is_fatal(event) or died:
        return None if listed.fatal else "not as fatal"
    if (is_life_threatening(event) or was_grave) and not listed.life_threatening:
        return "not as life-threatening"
    if listed.up_to_grade and (event.grade or 5) > listed.up_to_grade:
        return f"only up to grade {listed.up_to_grade}" + ("" if event.grade else ", and no grade is reported")
    return None
