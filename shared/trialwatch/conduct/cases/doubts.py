"""What is queried in an adverse event's own report. Blinded people read these, so none quotes it or names a death."""

from collections.abc import Iterator

from trialwatch.conduct.query import Query
from trialwatch.protocol.adverse_events.causality import is_unreadable
from trialwatch.protocol.adverse_events.emergence import lacks_onset, span_in
from trialwatch.protocol.adverse_events.outcome_words import is_fatal_term, says_alive
from trialwatch.protocol.adverse_events.seriousness import may_hide_death
from trialwatch.protocol.events import AdverseEvent
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.reported_dates import stated

_CAUSES = "not related, unlikely, possible, probable, definite"
_OUTCOMES = "recovered, recovering, recovered with sequelae, not recovered, fatal, unknown"


def unknown_words(event: AdverseEvent, protocol: Protocol) -> Iterator[Query]:
    if not protocol.lacks("words_for_cause") and is_unreadable(event.relation, protocol):
        fault = "its relation to the treatment is in words that are not known, so it counts as related"
        yield Query("unknown_cause", f"Event {event.id}: {fault}. Correct it to one of: {_CAUSES}.", (event.id,))
    if may_hide_death(event, protocol):
        fault = "its outcome is in words that are not known, so the worst cannot be ruled out"
        yield Query("unknown_outcome", f"Event {event.id}: {fault}. Correct it to one of: {_OUTCOMES}.", (event.id,))


def missing_onset(event: AdverseEvent, protocol: Protocol) -> Iterator[Query]:
    if lacks_onset(event) and not protocol.lacks("serious_cases"):
        fault = "it has no date of onset, so it counts as treatment-emergent unless it ended before the first dose"
        yield Query("no_onset", f"Event {event.id}: {fault}. Give the date, or as much of it as is known.", (event.id,))


def contradictions(event: AdverseEvent, protocol: Protocol) -> Iterator[Query]:
    if protocol.lacks("serious_cases"):
        return
    faults = [
        f"its `{name}` is before its onset" for name in ("aware_at", "received_at") if precedes(event, name, protocol)
    ]
    denies = says_alive(event.outcome) or (event.criteria is not None and "death" not in event.criteria)
    if denies and is_fatal_term(event.term):
        faults.append("its term is graver than its outcome or criteria, and the term is believed")
    for fault in faults:
        yield Query("conflict", f"Event {event.id}: {fault}; correct whichever is wrong.", (event.id,))


def precedes(event: AdverseEvent, name: str, protocol: Protocol) -> bool:
    """Whether the event's `aware_at` or `received_at` is surely before its onset."""
    if (moment := getattr(event, name)) is None:
        return False
    said, onset = stated(name, moment, event.date_as_reported), span_in(event, protocol.zone)[0]
    is_undated = onset is event and stated("occurred_at", event.occurred_at, event.date_as_reported).partial
    return not (said.partial or is_undated) and said.latest(protocol) < onset.occurred_at
