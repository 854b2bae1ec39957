"""Orders what is sent together, so that no rule judges half a sample, or takes what preceded a dose to follow it."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime
from typing import TypeVar

from trialwatch.protocol.calendar import date_of
from trialwatch.protocol.events import AdverseEvent, Dosing, Enrolment, Event, LabResult
from trialwatch.protocol.laboratory.results import meets_by_itself, series_in, series_of
from trialwatch.protocol.model import Protocol

T = TypeVar("T")


def in_judging_order(items: Sequence[T], event_of: Callable[[T], Event], protocol: Protocol) -> Sequence[T]:
    if not protocol.safety_criteria:
        return items
    return list(_after_their_dose(_by_sample(items, event_of, protocol), event_of, protocol))


def _after_their_dose(items: Sequence[T], event_of: Callable[[T], Event], protocol: Protocol) -> Iterator[T]:
    """Until a dose is known, the enrolment stands for it. So what comes between the two waits for the dose."""
    events, waiting = list(map(event_of, items)), defaultdict[str, dict[int, str]](dict)
    undosed = {it.participant for it in events if isinstance(it, Dosing)}
    enrolling = {it.participant for it in events if isinstance(it, Enrolment)}
    # Where events move the clock, only a dose that is surely the first may keep others waiting.
    enrolled = undosed - enrolling if protocol.clock == "recorded" else set()
    for place, event in enumerate(events):
        name = event.participant
        is_judged = isinstance(event, AdverseEvent | LabResult) or event.corrects in waiting[name].values()
        if is_judged and name in undosed and name in enrolled:
            waiting[name][place] = event.id
            continue
        yield items[place]
        if isinstance(event, Enrolment):
            enrolled.add(name)
        elif isinstance(event, Dosing):
            undosed.discard(name)
            yield from (items[it] for it in waiting.pop(name, ()))


def _by_sample(items: Sequence[T], event_of: Callable[[T], Event], protocol: Protocol) -> Sequence[T]:
    """Each participant's results change places with each other, and nothing else moves.

    They go by date. Within a day, provisos such as Hy's law's ALP come first, and those that meet a test come last.
    """
    if not (conditions := protocol.lab_conditions.values()):
        return items
    provisos = {series for condition in conditions for test in condition.provisos for series in series_in(test)}
    events = list(map(event_of, items))
    # The order of one result's versions says which is in force, so those stay where they are.
    mentions = Counter(name for it in events for name in (it.id, it.corrects) if name)
    turns: defaultdict[str, dict[int, tuple[date, bool, bool, datetime]]] = defaultdict(dict)
    for place, it in enumerate(events):
        if isinstance(it, LabResult) and mentions[it.id] == mentions[it.corrects or it.id] == 1:
            is_finding = any(meets_by_itself(condition, it) for condition in conditions)
            day = date_of(it, protocol.zone)
            turns[it.participant][place] = day, series_of(it) not in provisos, is_finding, it.occurred_at
    ordered = list(items)
    for theirs in turns.values():
        for place, source in zip(theirs, sorted(theirs, key=theirs.__getitem__), strict=True):
            ordered[place] = items[source]
    return ordered
