"""Which version of each event is in force, once corrections and retractions are applied."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any, Self, TypeVar

from trialwatch.conduct.query import Query
from trialwatch.protocol.events import (
    AdverseEvent,
    AnyEvent,
    Dosing,
    Enrolment,
    Event,
    LabResult,
    Retraction,
    Sample,
    Treatment,
)
from trialwatch.protocol.laboratory.findings import QUERIED_AT_ONCE, LabFindings
from trialwatch.protocol.laboratory.results import Series, in_order

E = TypeVar("E", bound=AnyEvent)

_FEW = 32  # an index of so few facts costs more than it saves
_LONG_CHAIN = 8  # of versions of one result; beyond this it is quicker to read everything


@dataclass(frozen=True)
class Sieve:
    """How a participant's laboratory results were last sifted."""

    terms: str  # a digest of the conditions and the first dose
    kept: int  # any further results have come since
    dropped_until: datetime | None = None  # the latest that a rule reads, may follow the dose, and was not kept
    anchors: list[tuple[int, str]] = field(default_factory=list)  # those whose neighbours were kept, by condition
    heard: list[Series] = field(default_factory=list)  # those that a rule reads, and of which a result has come

    @cached_property
    def findings(self) -> dict[str, LabFindings]:
        """By condition, as far as they have been worked out. They are not saved."""
        return {}


@dataclass
class Standing:
    """What one participant's events amount to.

    A concentration gives away the arm, and blinded people read queries and causes, so neither may come of a sample.
    """

    # Of each event and its corrections, the last word, in the place of the first. It may be a retraction.
    words: list[Event] = field(default_factory=list)
    originals: dict[str, str] = field(default_factory=dict)  # the id of a correction's first version
    queries: list[Query] = field(default_factory=list)
    awaited: list[str] = field(default_factory=list)  # ids that a correction names, and that have not come
    latest: str | None = None  # the id of the last to arrive
    furthest: datetime | None = None  # no date in any version is later
    samples: tuple[Event, ...] = ()  # those in force. The fold does without them.
    results: list[LabResult] = field(default_factory=list)  # those in force; with a `sieve`, only the ones that matter
    sieve: Sieve | None = None

    @classmethod
    def after(cls, events: Sequence[Event]) -> Self:
        others, samples = samples_apart(events)
        rest, results = _apart(others, LabResult)
        standing = cls._after(rest)
        standing.furthest = max(map(_last_date_in, rest), default=None)
        if results:
            laboratory = standing.take_results_from(results)
            standing.queries += laboratory.queries
            standing.awaited, standing.latest = sorted({*standing.awaited, *laboratory.awaited}), others[-1].id
        standing.samples = tuple(cls._after(samples).facts) if samples else ()
        return standing

    @classmethod
    def _after(cls, events: Sequence[Event]) -> Self:
        latest = events[-1].id if events else None
        if not any(event.corrects for event in events):
            return cls(list(events), latest=latest)
        known, queries = {event.id: event for event in events}, list[Query]()
        firsts, traced = dict[str, str](), dict[str, str]()
        versions: defaultdict[str, list[Event]] = defaultdict(list)
        for event in events:
            firsts[event.id] = _original_of(event, known, traced, queries)
            versions[firsts[event.id]].append(event)
        awaited = sorted({it.corrects for it in events if it.corrects and it.corrects not in known})
        originals = {name: first for name, first in firsts.items() if name != first}
        return cls([_last_word(history) for history in versions.values()], originals, queries, awaited, latest)

    @property
    def facts(self) -> list[Event]:
        return [*(word for word in self.words if not isinstance(word, Retraction)), *self.results, *self.samples]

    @property
    def first_dose(self) -> Dosing | Enrolment | None:
        """Until a dose is reported, treatment is taken to have begun at enrolment. None if nothing was received."""
        if dosings := self.of(Dosing):
            return min(dosings, key=lambda dosing: dosing.occurred_at)
        given = [it.arm or it.dose or it.code for it in self.of(Treatment)]
        return None if given and not any(given) else next(iter(self.of(Enrolment)), None)

    def of(self, kind: type[E]) -> list[E]:
        """The facts of one kind, which is not `Sample` or `LabResult`."""
        if len(self.words) > _FEW:
            return [*self._by_kind[kind]]
        return [word for word in self.words if type(word) is kind]

    def original_of(self, event_id: str) -> str:
        """The id of an event's first version. The fold knows it only for last words and for the latest event."""
        return self.originals.get(event_id, event_id)

    def slimmed(self) -> Self:
        """A copy with only what the fold needs."""
        wanted = (*(word.id for word in (*self.words, *self.results)), self.latest)
        originals = {name: self.originals[name] for name in wanted if name in self.originals}
        return replace(self, words=[*self.words], originals=originals, samples=(), results=[*self.results])

    def take(self, event: Event, find: Callable[[str], Event | None]) -> bool:
        """Take in a further event, as `after` would. It changes nothing, and says no, if that needs all the others.

        `find` gives an earlier event of the participant's by its id.
        """
        if event.id in self.awaited:
            return False
        if isinstance(event, Sample):
            return True
        if isinstance(event, LabResult):
            return self._take_result(event, find)
        if event.corrects is None:
            self.words.append(event)
            if "_by_kind" in vars(self):
                self._by_kind[type(event)].append(event)
            self._note(event)
            return True
        place, target = self._word_that(lambda name: name == event.corrects), None
        if place is not None:
            target = self.words[place]
        elif target := find(event.corrects):
            if isinstance(event, Retraction) and isinstance(target, Sample):
                return True
            if isinstance(event, Retraction) and isinstance(target, LabResult):
                return self._take_result(event, find)
            if target.corrects is None:  # some systems name the first version in every correction
                place = self._word_that(lambda name: self.original_of(name) == event.corrects)
        if place is None or target is None or not _may_correct(event, target):
            return False
        if isinstance(event, Retraction) and isinstance(target, Retraction):
            return False
        outdated = self.words[place].id
        self.originals[event.id] = self.originals.pop(outdated, outdated)
        self._put(place, event)
        self._note(event)
        return True

    def dated_after(self, moment: datetime) -> list[Event]:
        """The facts, other than samples, that have any date after this."""
        words = self.words if self.furthest and self.furthest > moment else ()
        ahead = (it for it in words if not isinstance(it, Retraction) and _last_date_in(it) > moment)
        return [*ahead, *self.results_after(moment)]

    def results_after(self, moment: datetime) -> list[LabResult]:
        """Only the last few, however many there are."""
        return sorted((it for it in self.results if it.occurred_at > moment), key=in_order)[-QUERIED_AT_ONCE:]

    def take_results_from(self, events: Sequence[Event]) -> "Standing":
        """Have every result in force again. Gives what the results alone amount to."""
        laboratory = self._after(_apart(events, LabResult)[1])
        self.results, self.sieve = laboratory.of(LabResult), None
        self.originals |= {it.id: laboratory.originals[it.id] for it in self.results if it.id in laboratory.originals}
        return laboratory

    def keep_results(self, ids: Container[str]) -> None:
        for result in self.results:
            if result.id not in ids:
                self.originals.pop(result.id, None)
        self.results = [result for result in self.results if result.id in ids]

    def rewrite(self, event: Event) -> None:
        if isinstance(event, LabResult):
            self.results = [event if it.id == event.id else it for it in self.results]
        elif (place := self._word_that(lambda name: name == event.id)) is not None:
            self._put(place, event)

    def _take_result(self, event: LabResult | Retraction, find: Callable[[str], Event | None]) -> bool:
        """To outdate a result that was not kept changes nothing, so such a correction is like a new result."""
        first: Event | None = event
        for _ in range(_LONG_CHAIN):
            if first and first.corrects and isinstance(first, LabResult | Retraction):
                first = find(first.corrects)
        if not isinstance(first, LabResult) or first.corrects:
            return False
        if first is not event and any(self.original_of(it.id) == first.id for it in self.results):
            return False
        if isinstance(event, LabResult):
            self.results.append(event)
            self.originals |= {event.id: first.id} if event.corrects else {}
        self.latest = event.id
        return True

    def _note(self, event: Event) -> None:
        last = _last_date_in(event)
        self.latest, self.furthest = event.id, max(last, self.furthest or last)

    def _put(self, place: int, event: Event) -> None:
        self.words[place] = event
        vars(self).pop("_by_kind", None)

    @cached_property
    def _by_kind(self) -> defaultdict[type, list[Any]]:
        found: defaultdict[type, list[Any]] = defaultdict(list)
        for word in self.words:
            found[type(word)].append(word)
        return found

    def _word_that(self, is_it: Callable[[str], bool]) -> int | None:
        return next((place for place in reversed(range(len(self.words))) if is_it(self.words[place].id)), None)


def samples_apart(events: Sequence[Event]) -> tuple[Sequence[Event], Sequence[Event]]:
    """The other events; and the samples, with whatever retracts one or brings it back."""
    return _apart(events, Sample)


def _apart(events: Sequence[Event], kind: type[Sample | LabResult]) -> tuple[Sequence[Event], Sequence[Event]]:
    found = [event.id for event in events if isinstance(event, kind)]
    if not found:
        return events, ()
    retracting: defaultdict[str | None, list[str]] = defaultdict(list)
    for event in events:
        if isinstance(event, Retraction):
            retracting[event.corrects].append(event.id)
    for name in found:  # which grows meanwhile
        found += retracting.pop(name, ())
    ids = set(found)
    return [it for it in events if it.id not in ids], [it for it in events if it.id in ids]


def _last_date_in(event: Event) -> datetime:
    if isinstance(event, AdverseEvent):
        return max(filter(None, (event.occurred_at, event.aware_at, event.received_at, event.resolved_at)))
    return max(event.occurred_at, event.ended_at) if isinstance(event, Dosing) and event.ended_at else event.occurred_at


def _may_correct(event: Event, target: Event) -> bool:
    return target.type == event.type or "retraction" in (target.type, event.type)


def _original_of(event: Event, known: dict[str, Event], firsts: dict[str, str], queries: list[Query]) -> str:
    """`firsts` has the answers so far, and gains those found on the way, so that no chain is walked twice."""
    if event.corrects and event.corrects not in known:
        message = f"Event {event.id} corrects {event.corrects}, which is not on record for this participant."
        queries.append(Query("stray_correction", message, (event.id,)))
    trail = {event.id}
    while event.corrects in known and event.id not in firsts:
        target = known[event.corrects]
        if target.id in trail or not _may_correct(event, target):
            message = f"Event {event.id} cannot correct {target.id}; it stands alone."
            query = Query("stray_correction", message, (event.id,))
            queries += [query] if query not in queries else []
            # In a ring, the answer depends on where one enters it.
            return event.id if target.id in trail else _noted(event.id, trail, firsts)
        trail.add(target.id)
        event = target
    return _noted(firsts.get(event.id) or event.corrects or event.id, trail, firsts)


def _noted(first: str, versions: Iterable[str], firsts: dict[str, str]) -> str:
    firsts |= dict.fromkeys(versions, first)
    return first


def _last_word(history: list[Event]) -> Event:
    by_id, corrected = {event.id: event for event in history}, {event.corrects for event in history}
    newest = next((event for event in reversed(history) if event.id not in corrected), history[-1])
    # Retracting a retraction brings back what it removed.
    last: Event | None = newest
    retracted = False
    for _ in history:
        if not isinstance(last, Retraction):
            break
        last, retracted = by_id.get(last.corrects or ""), not retracted
    return newest if last is None or retracted or isinstance(last, Retraction) else last
