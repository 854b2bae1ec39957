"""A batch of simulated participants. Every array is [trial, participant], in order of enrolment, unless it says.

A moment is a whole number of microseconds since the trial opened, held exactly in a float, and NEVER is infinity.
No two participants' moments coincide, so whoever counts by a moment is never in doubt.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, timedelta, tzinfo
from functools import cache
from math import inf
from typing import Any, TypeVar

import numpy as np

from trialwatch.protocol.calendar import day_of, start_of
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.variables import Condition, Variable
from trialwatch.rules.look_settings import LookSettings, With
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.safety.adverse_events import Term
from trialwatch.simulation.timing import START

NEVER = inf
SECOND = 1e6
DAY = 86_400 * SECOND

T = TypeVar("T")


def ticks(duration: timedelta) -> float:
    return duration / timedelta(microseconds=1)


@cache
def _midnights(zone: tzinfo, days: int) -> Array:
    first = day_of(START, zone)
    return np.array([ticks(start_of(first + timedelta(days=it), zone) - START) for it in range(days)])


def _midnights_until(zone: tzinfo, moments: Array, beyond: int = 0) -> Array:
    needed = int(np.max(moments, where=moments < NEVER, initial=0) // DAY) + beyond + 3
    return _midnights(zone, 1 << needed.bit_length())


def holds(condition: Condition, variable: Variable, values: Array) -> Array:
    """`Condition.holds`, for values as they are kept here."""
    if variable.levels or variable.yes_or_no:
        return np.array([condition.holds(it) for it in variable.levels or (False, True)]).take(values)
    met = np.ones(values.shape, bool)
    if condition.one_of is not None:
        met &= np.isin(values, condition.one_of)
    tests = np.greater, np.greater_equal, np.less_equal, np.less
    limits = condition.above, condition.at_least, condition.at_most, condition.below
    for test, limit in zip(tests, limits, strict=True):
        if limit is not None:
            met &= test(values, limit)
    return met


def as_numbers(variable: Variable, values: Array) -> Array:
    """The values of a numeric or yes-or-no variable themselves, in place of the places of their levels."""
    return np.array(variable.levels, float).take(values) if variable.levels else values.astype(float)


def belongs(protocol: Protocol, population: str, baseline: Mapping[str, Array]) -> Array:
    alternatives = [
        np.all([holds(condition, protocol.baseline[name], baseline[name]) for name, condition in each.items()], axis=0)
        for each in protocol.populations[population]
    ]
    return np.asarray(np.any(alternatives, axis=0))


def reporting_order(people: "Participants") -> list[str]:
    """Of a participant's reports at one moment, that which may bring on a look comes last, so the look has them all."""
    protocol = people.protocol
    counted = (it for it in protocol.rules.values() if isinstance(it, LookSettings))
    paces_looks = {
        name for it in counted if not isinstance(it.looks, With) for name in protocol.sources_of(it.endpoint)
    }
    return sorted(people.values, key=paces_looks.__contains__)


@dataclass(frozen=True)
class Participants:
    """A value is a bool for a yes or no, a float for a number, and otherwise the place of its level, from 0.

    Those enrolled come first in each row. For the rest, every moment is NEVER and the values mean nothing.
    """

    protocol: Protocol
    seed: int  # of each place's site, allocation and outcomes
    enrolled_at: Array
    site: Array
    baseline: dict[str, Array]
    arm: Array  # its place in the protocol's list
    values: dict[str, Array]  # by reported endpoint; for a time to event, whether it came within the window
    reported_at: dict[str, Array]  # by reported endpoint: when the final value arrives; NEVER if it is missing
    adverse_events: dict[Term, Array]  # when
    serious_at: Array  # the first serious adverse event
    full_at: Array  # [trial]: when enrolment closes
    closed_at: dict[str, Array]  # by population, [trial]: when enrolment closes to it; absent if it never does
    contact_every: dict[str, float]  # by time to event: how often those without one are heard from
    visits: dict[str, list[tuple[Array, Array]]] = field(
        default_factory=dict
    )  # by endpoint: each one's values, and when
    particulars: dict[Term, Array] = field(
        default_factory=dict
    )  # of a term that `varies`: its two draws, as a last axis
    arm_closed_at: dict[str, Array] = field(default_factory=dict)  # by arm, [trial]; absent if it never closes
    ended_early_at: Array | float = NEVER  # [trial]: when the committee closed enrolment, if it did
    _remembered: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    @classmethod
    def of(
        cls, protocol: Protocol, enrolled_at: Array, site: Array, baseline: dict[str, Array], arm: Array, **known: Any
    ) -> "Participants":
        """Of whom nothing more has been reported than is `known`."""
        none: dict[str, Any] = {"seed": 0, "values": {}, "reported_at": {}, "adverse_events": {}, "contact_every": {}}
        return cls(
            protocol=protocol,
            enrolled_at=enrolled_at,
            site=site,
            baseline=baseline,
            arm=arm,
            serious_at=np.broadcast_to(NEVER, arm.shape),
            full_at=np.max(enrolled_at, axis=1, where=enrolled_at < NEVER, initial=0),
            closed_at={},
            **none | known,
        )

    def __len__(self) -> int:
        return len(self.enrolled_at)

    @property
    def enrolled(self) -> Array:
        return self.enrolled_at < NEVER

    def on(self, arm: str | None) -> Array:
        """Who is enrolled on this arm, or on any."""
        return self.enrolled if arm is None else self.enrolled & (self.arm == self.protocol.arms.index(arm))

    def within(self, population: str | None) -> Array:
        """Who is enrolled and belongs to this population, or is enrolled at all."""
        if population is None:
            return self.enrolled
        return self.remember(
            ("within", population), lambda: self.enrolled & belongs(self.protocol, population, self.baseline)
        )

    def value(self, endpoint: str) -> Array:
        """Of a reported or a derived endpoint, whether or not it ever becomes known."""
        if parts := self.protocol.composites.get(endpoint):
            return np.asarray(np.any([self.value(part) & (self.known_at(part) < NEVER) for part in parts], axis=0))
        source, where = self.protocol.source_of(endpoint), self.protocol.endpoints[endpoint].where
        values = self.values[source]
        return values if where is None else holds(where, self.protocol.measured[source], values)

    def known_at(self, endpoint: str) -> Array:
        """From when `ParticipantRecord.value` gives a value."""
        if parts := self.protocol.composites.get(endpoint):
            first = np.min([np.where(self.value(part), self.known_at(part), NEVER) for part in parts], axis=0)
            return np.asarray(np.where(first < NEVER, first, np.max([self.known_at(part) for part in parts], axis=0)))
        return self.reported_at[self.protocol.source_of(endpoint)]

    def followed_up_at(self, endpoint: str) -> Array:
        """From when `ParticipantRecord.followed_up` holds."""
        timing = self.protocol.timing_of(endpoint)
        if timing.window and timing.in_days:
            return np.maximum(self._day_begins(timing.opens), self.enrolled_at)
        return self.enrolled_at + ticks(timing.opens)

    def window_ended_at(self, endpoint: str) -> Array:
        """From when `ParticipantRecord.window_ended` holds."""
        timing = self.protocol.timing_of(endpoint)
        if timing.closes is None:
            return self.enrolled_at + NEVER
        if timing.in_days:
            return self._day_begins(timing.closes + timedelta(days=1)) + 1
        return self.enrolled_at + ticks(timing.closes) + 1

    def day_of(self, moments: Array) -> Array:
        """The calendar day of each, in the trial's zone. The trial opens on day 0."""
        zone = self.protocol.zone
        if zone is UTC:
            return np.asarray(np.floor((moments - _midnights(UTC, 1)[0]) / DAY))
        days = _midnights_until(zone, moments).searchsorted(moments, side="right") - 1
        return np.where(moments < NEVER, days, NEVER)

    def _day_begins(self, after: timedelta) -> Array:
        """So long after the day of enrolment began.

        At midnight the fold takes everyone in order of enrolment, ahead of any event. So each has a microsecond of
        their own in the half-second before, in which no event falls.
        """

        def compute() -> Array:
            midnights = _midnights_until(self.protocol.zone, self.enrolled_at, after.days)
            days = np.where(self.enrolled, self.day_of(self.enrolled_at), 0).astype(np.intp) + after.days
            in_order = after.seconds * SECOND - SECOND / 2 + 2 * np.arange(days.shape[1])
            return np.where(self.enrolled, midnights.take(days) + in_order, NEVER)

        return self.remember(("day", after), compute)

    def remember(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Work that does not depend on a rule's cut-offs is done once, however many cut-offs are tried."""
        if key not in self._remembered:
            self._remembered[key] = compute()
        found: T = self._remembered[key]
        return found

    def closed(self, at: Array) -> "Participants":
        """With nobody enrolled after these moments, one for each trial. Follow-up goes on."""
        late = self.enrolled_at > at[:, None]

        def without_late(moments: Array) -> Array:
            return np.where(late, NEVER, moments)

        return replace(
            self,
            enrolled_at=without_late(self.enrolled_at),
            reported_at={name: without_late(it) for name, it in self.reported_at.items()},
            adverse_events={term: without_late(it) for term, it in self.adverse_events.items()},
            serious_at=without_late(self.serious_at),
            full_at=np.minimum(self.full_at, at),
        )
