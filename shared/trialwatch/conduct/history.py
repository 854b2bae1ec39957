"""One participant's events. An ordinary new one is taken in without a look at those that are no longer in force."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

from trialwatch.conduct.corrections import Standing, samples_apart
from trialwatch.protocol.events import Event


class EventStore(Protocol):
    """Where the events that have been set aside can be read again."""

    def events(self, participant: str, count: int) -> Sequence[Event]:
        """The participant's first so many."""

    def event(self, participant: str, event_id: str, before: str) -> Event | None:
        """The participant's event with this id, if it came before that other one."""


@dataclass(slots=True)
class AfterLock:
    """Kept apart, so that nothing counts these events by mistake."""

    standing: Standing  # with those before the lock
    earlier: int  # how many those were
    ids: list[str] = field(default_factory=list)  # but for samples, as blinded people read them


@dataclass(slots=True)
class History:
    counted: Standing = field(default_factory=Standing)
    after_lock: AfterLock | None = None
    aside: int = 0  # so many of the first events are only in the store
    in_hand: dict[str, Event] = field(default_factory=dict)  # the rest, by id

    def add(self, event: Event, store: EventStore, *, locked: bool) -> None:
        count = self.aside + len(self.in_hand)
        if locked and self.after_lock is None:
            self.after_lock = AfterLock(self.counted.slimmed(), earlier=count)
        late = self.after_lock
        standing = late.standing if late else self.counted
        taken = standing.take(event, partial(self._find, store, event))
        self.in_hand[f"{event.id}\n{count}" if event.id in self.in_hand else event.id] = (
            event  # a replay may repeat one
        )
        if not taken:
            self._work_out(self.everything(event.participant, store))
        elif late and standing.latest == event.id:
            late.ids.append(event.id)

    def everything(self, participant: str, store: EventStore) -> list[Event]:
        """Every version and every sample, in order of arrival. None is held on to, as a trial may have millions."""
        return [*(store.events(participant, self.aside) if self.aside else ()), *self.in_hand.values()]

    def before_lock(self, participant: str, store: EventStore) -> list[Event]:
        return self.everything(participant, store)[: self.after_lock.earlier if self.after_lock else None]

    def set_aside(self) -> None:
        """For whoever saves this record, and can read its events again."""
        self.aside, self.in_hand = self.aside + len(self.in_hand), {}

    def rewrite(self, event: Event) -> None:
        """Put this in the place of the event that has its id, whose text has been erased."""
        if event.id in self.in_hand:
            self.in_hand[event.id] = event
        self.counted.rewrite(event)
        if self.after_lock:
            self.after_lock.standing.rewrite(event)

    def _find(self, store: EventStore, newcomer: Event, event_id: str) -> Event | None:
        if event_id in self.in_hand or not self.aside:
            return self.in_hand.get(event_id)
        return store.event(newcomer.participant, event_id, before=newcomer.id)

    def _work_out(self, events: list[Event]) -> None:
        standing = Standing.after(events).slimmed()
        if late := self.after_lock:
            unseen = {event.id for event in samples_apart(events)[1]}
            late.standing, late.ids = standing, [it.id for it in events[late.earlier :] if it.id not in unseen]
        else:
            self.counted = standing
