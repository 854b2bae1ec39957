"""Which version of each event is in force, once corrections and retractions are applied."""

from collections import defaultdict
from collections.abc import Sequence

from trialwatch.conduct.query import Query
from trialwatch.protocol.events import Event, Retraction, Sample


def in_force(events: Sequence[Event], queries: list[Query]) -> Sequence[Event]:
    """Of each event and its corrections, the last word, in the place of the first; none if that retracts it."""
    if not any(event.corrects for event in events):
        return events
    known = {event.id: event for event in events}
    versions: defaultdict[str, list[Event]] = defaultdict(list)
    for event in events:
        versions[_original_of(event, known, queries)].append(event)
    return [fact for history in versions.values() if (fact := _last_word(history))]


def _original_of(event: Event, known: dict[str, Event], queries: list[Query]) -> str:
    if event.corrects and event.corrects not in known:
        message = f"Event {event.id} corrects {event.corrects}, which is not on record for this participant."
        queries.append(Query("stray_correction", message, (event.id,)))
    trail = {event.id}
    while event.corrects in known:
        target = known[event.corrects]
        if target.id in trail or (target.type != event.type and "retraction" not in (target.type, event.type)):
            message = f"Event {event.id} cannot correct {target.id}; it stands alone."
            query = Query("stray_correction", message, (event.id,))
            queries += [query] if query not in queries else []
            return event.id
        trail.add(target.id)
        event = target
    return event.corrects or event.id


def samples_apart(events: Sequence[Event]) -> tuple[Sequence[Event], Sequence[Event]]:
    """The other events; and the samples, with whatever retracts one or brings it back."""
    ids = {event.id for event in events if isinstance(event, Sample)}
    if not ids:
        return events, ()
    retractions = [event for event in events if isinstance(event, Retraction)]
    while more := {it.id for it in retractions if it.corrects in ids} - ids:
        ids |= more
    return [it for it in events if it.id not in ids], [it for it in events if it.id in ids]


def _last_word(history: list[Event]) -> Event | None:
    by_id, corrected = {event.id: event for event in history}, {event.corrects for event in history}
    last: Event | None = next((event for event in reversed(history) if event.id not in corrected), history[-1])
    # Retracting a retraction brings back what it removed.
    retracted = False
    for _ in history:
        if isinstance(last, Retraction):
            last, retracted = by_id.get(last.corrects or ""), not retracted
    return None if retracted or isinstance(last, Retraction) else last
