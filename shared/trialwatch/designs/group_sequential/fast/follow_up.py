"""Times to event as the live rule sees them: cut off at a look's date, once it has waited for the next contacts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from trialwatch.conduct.drivers.time_to_event.completeness import NEARLY_ALL
from trialwatch.conduct.unrecorded_deaths import death_endpoint, records_deaths
from trialwatch.rules.look_settings import LookSettings
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.participants import DAY, NEVER, Participants, ticks


class Cut(NamedTuple):
    """[trial, participant]: what is known at one moment of the follow-up to a cut-off."""

    enrolled: Array
    heard_of: Array
    time: Array
    event: Array
    ended: Array  # no more will be reported
    longest: Array  # the most follow-up that they could give


@dataclass(frozen=True, slots=True)
class SimulatedFollowUp:
    """Moments and cut-offs are [trial], and finite. Anyone who is not in the rule is never enrolled."""

    settings: LookSettings
    enrolled_at: Array
    known_at: Array
    died_at: Array  # where the report of a death ends follow-up that is otherwise missing
    happens: Array
    group: Array  # from 0, a number for each arm
    every: tuple[float, ...]  # between contacts; a composite's components may each have their own
    contacts_end: float  # this long after enrolment
    window: float
    day_of: Callable[[Array], Array] | None  # if time is counted in calendar days

    @classmethod
    def of(cls, settings: LookSettings, people: Participants, members: Array, group: Array) -> "SimulatedFollowUp":
        name = settings.endpoint
        endpoint = people.protocol.timing_of(name)
        death = death_endpoint(people.protocol)
        died_at: Array | float = NEVER
        if death in people.values and not records_deaths(people.protocol, name):
            died_at = np.where(people.value(death), people.known_at(death), NEVER)
        return cls(
            settings,
            np.where(members, people.enrolled_at, NEVER),
            np.where(members, people.known_at(name), NEVER),
            np.where(members & (people.known_at(name) == NEVER), died_at, NEVER),
            people.value(name),
            group,
            tuple({people.contact_every[it] for it in people.protocol.sources_of(name)}),
            ticks(endpoint.opens) if endpoint.window else NEVER,
            ticks(endpoint.window) if endpoint.window else NEVER,
            people.day_of if endpoint.in_days else None,
        )

    def cut(self, now: Array, cut_off: Array) -> Cut:
        now, cut_off = now[:, None], self._date(cut_off[:, None])
        enrolled = (self.enrolled_at <= now) & (self._date(self.enrolled_at) <= cut_off)
        since, ended = np.where(enrolled, self.enrolled_at, now), enrolled & (self.known_at <= now)
        followed = reduce(np.minimum, self._last_contacts(now - since))
        last = self._date(np.where(ended, self.known_at, since + followed))
        time = (np.minimum(last, cut_off) - self._date(since)) * enrolled
        lived = self._date(np.minimum(self.died_at, now)) - self._date(since)
        longest = np.where(ended, time, np.minimum(np.where(self.died_at <= now, lived, NEVER), self.window))
        return Cut(enrolled, ended | (followed > 0), time, ended & self.happens & (last <= cut_off), ended, longest)

    def is_enough(self, now: Array, cut_off: Array) -> Array:
        return np.asarray(self._completeness(self.cut(now, cut_off)) >= self.settings.min_follow_up)

    def ready_at(self, start: Array, cut_off: Array, fresh: Array) -> Array:
        """When a look that waits from `start` is taken. It needs each participant's first report after that."""
        cut, patience = self.cut(start, cut_off), ticks(self.settings.follow_up_wait)
        prompt = fresh & (self._completeness(cut) >= max(NEARLY_ALL, self.settings.min_follow_up))
        reports = (np.where(prompt[:, None], start[:, None], it) for it in self._reports_after(start[:, None], cut))
        heard = np.sort(np.column_stack([start, *reports]), axis=1)
        at, quiet = heard[:, -1].copy(), heard[:, :-1] + patience
        quiet = np.where((quiet <= heard[:, 1:]) & (quiet < NEVER), quiet, NEVER)
        while len(trials := np.flatnonzero((first := quiet.min(axis=1)) < at)):
            enough = self._only(trials).is_enough(first[trials], cut_off[trials])
            at[trials[enough]] = first[trials[enough]]
            quiet[quiet <= first[:, None]] = NEVER
        return at

    def _last_contacts(self, elapsed: Array) -> list[Array]:
        """For each schedule, how long after enrolment."""
        within = np.minimum(elapsed, self.contacts_end - 1).clip(0) * (self.known_at < NEVER)
        return [np.floor(within / it) * it for it in self.every]

    def _reports_after(self, start: Array, cut: Cut) -> Iterator[Array]:
        """For each schedule, when follow-up gets past its last contact; or `start`, if that is not awaited."""
        owed, ends_at = self._owed(cut) * (self.died_at > start), np.minimum(self.known_at, self.died_at)
        since = np.where(owed > cut.time, self.enrolled_at, start)
        lasts, coming = self._last_contacts(start - since), []
        for every in self.every:
            contact = (np.floor((start - since) / every) + 1) * every
            coming.append(np.where((contact < self.contacts_end) & (self.known_at < NEVER), since + contact, NEVER))
        for last in lasts:
            awaited = (owed > cut.time) & (owed > self._date(since + last) - self._date(since))
            behind = (np.where(it <= last, contact, start) for it, contact in zip(lasts, coming, strict=True))
            yield np.where(awaited, np.minimum(reduce(np.maximum, behind), ends_at), start)

    def _only(self, trials: Array) -> "SimulatedFollowUp":
        arrays = ("enrolled_at", "known_at", "died_at", "happens", "group")
        return replace(self, **{name: getattr(self, name)[trials] for name in arrays})

    def _owed(self, cut: Cut) -> Array:
        """How long each should have been followed by the last event that counts."""
        start = self._date(np.where(cut.enrolled, self.enrolled_at, 0))
        needed_to = np.max(start + cut.time, axis=1, where=cut.event, initial=-NEVER, keepdims=True)
        return np.asarray(np.clip(needed_to - start, 0, cut.longest) * cut.enrolled)

    def _completeness(self, cut: Cut) -> Array:
        owed = np.minimum(self._owed(cut), np.max(cut.time, axis=1, where=cut.event, initial=0, keepdims=True))
        reported, shares = np.minimum(cut.time, owed), []
        for arm in (self.group == it for it in range(int(self.group.max(initial=0)) + 1)):
            whole = owed.sum(axis=1, where=arm)
            shares.append(np.divide(reported.sum(axis=1, where=arm), whole, out=np.ones(len(whole)), where=whole > 0))
        return np.asarray(np.min(shares, axis=0))

    def _date(self, moments: Array) -> Array:
        return self.day_of(moments) * DAY if self.day_of else moments
