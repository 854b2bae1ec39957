"""The corrections that no hold may keep from the safety monitor."""

from datetime import timedelta

from trialwatch.conduct.saved.serious_event import Gravity
from trialwatch.protocol.adverse_events.causality import rules_out
from trialwatch.protocol.adverse_events.seriousness import is_fatal, is_life_threatening, is_serious
from trialwatch.protocol.events import AdverseEvent, Event, Outcome
from trialwatch.protocol.model import Protocol


def worsens_a_case(new: Event, old: Event, protocol: Protocol) -> bool:
    """Whether it makes an adverse event serious or graver, or starts or advances a deadline."""
    if not (isinstance(new, AdverseEvent) and isinstance(old, AdverseEvent) and is_serious(new)):
        return False
    now, before = (Gravity.of(it, protocol, followed_by_death=False) for it in (new, old))
    return (
        not is_serious(old)
        or new.serious > old.serious
        or now.exceeds(before)
        or _time_to_report(new, protocol) < _time_to_report(old, protocol)
        or (new.aware_at or new.occurred_at) < (old.aware_at or old.occurred_at)
        or (new.received_at is not None and (old.received_at is None or new.received_at < old.received_at))
    )


def reports_a_death(new: Event, old: Event, protocol: Protocol) -> bool:
    """Which makes any serious event of that participant graver."""
    name = protocol.clocks.death or "death"
    if not (isinstance(new, Outcome) and isinstance(old, Outcome) and name in protocol.endpoints):
        return False
    is_its = new.endpoint == protocol.source_of(name)
    return is_its and protocol.value_of(name, new.value) is True and protocol.value_of(name, old.value) is not True


def _time_to_report(event: AdverseEvent, protocol: Protocol) -> timedelta:
    clocks = protocol.clocks
    if event.expected or rules_out(event.relation, protocol):
        return timedelta.max
    usual = clocks.device_report if event.device else clocks.serious_report
    may_be_grave = event.criteria is None or is_fatal(event) or is_life_threatening(event)
    return min(usual, clocks.fatal_report) if may_be_grave else usual
