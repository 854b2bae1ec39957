"""`case_split`, for many trials."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from trialwatch.designs.case_split.design import is_out_of_ratio
from trialwatch.designs.case_split.settings import SplitSettings
from trialwatch.designs.group_sequential.fast.follow_up import SimulatedFollowUp
from trialwatch.rules.judgement import NOT_EVALUABLE
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.participants import DAY, NEVER, SECOND, Participants, ticks
from trialwatch.simulation.comparative.rules.base import Course, FastRule
from trialwatch.simulation.comparative.rules.counting import all_in_at, compared, reached_at


class _Split(NamedTuple):
    """What one look finds. Each is [trial]."""

    at: Array
    n: Array
    cases: Array
    vaccine: Array
    ratio: Array  # NaN where the look cannot be evaluated


class FastCaseSplit(FastRule[SplitSettings]):
    """A look whose ties pass the next planned size takes that size's column. A short one takes the last."""

    @property
    def reported(self) -> tuple[str, ...]:
        return "no_difference", NOT_EVALUABLE

    @property
    def assumptions(self) -> Sequence[str]:
        said = []
        if self.settings.uses_person_time(self.protocol):
            said.append(f"A look of {self.name} waits for routine contacts, as sites do not answer its request.")
        if self.settings.counted_since:
            said.append(f"At each look of {self.name}, it is known who has not had {self.settings.counted_since}.")
        return said

    def run(self, people: Participants, leader: Course | None) -> Course:
        cases, stages, sizes = _Cases(self.settings, people), self.settings.stages, np.array(self.settings.looks)
        due_at, shape = reached_at(cases.at, self.settings.looks), (len(people), len(sizes))
        at, n, verdict = np.full(shape, NEVER), np.zeros(shape, int), np.full(shape, "continue", "U13")
        reached, latest = np.zeros(len(people), int), np.full(len(people), -1.0)
        going = np.ones(len(people), bool)  # the latest look met no stopping rule
        for look in range(len(sizes) + 1):
            if short := look == len(sizes):
                due = np.where(going & (reached < sizes[-1]), cases.all_in, NEVER)
            else:
                due = np.where((reached < sizes[look]) & (due_at[:, look] <= cases.all_in), due_at[:, look], NEVER)
            if not (due < NEVER).any():
                continue
            found = cases.split(np.where(due < NEVER, due, -1), latest, waits=not short)
            taken = (due < NEVER) & (found.at < NEVER)
            column = np.where(short, len(sizes), sizes.searchsorted(found.cases, side="right")) - 1
            for count in np.unique(found.cases[taken]).tolist():
                trials = np.flatnonzero(taken & (found.cases == count))
                place, ratio = column[trials[0]], found.ratio[trials]
                said = stages[place].verdicts(self.settings.model(ratio), found.vaccine[trials], count)
                verdict[trials, place] = np.where(np.isnan(ratio) | (count == 0), NOT_EVALUABLE, said)
                at[trials, place], n[trials, place] = found.at[trials], found.n[trials]
                going[trials] = ~np.isin(verdict[trials, place], self.alarming)
            reached, latest = np.where(taken, found.cases, reached), np.where(taken, found.at, latest)
        return Course(at, n, verdict)


class _Cases:
    """Who becomes a case that counts, and when."""

    def __init__(self, settings: SplitSettings, people: Participants) -> None:
        self.settings, self.people, name = settings, people, settings.endpoint
        self.treated, control = compared(people, settings)
        self.members, self.timed = self.treated | control, settings.counts_events(people.protocol)
        known_at = np.where(self.members, people.known_at(name), NEVER)
        counts = people.value(name).astype(bool) & (known_at < NEVER)
        if self.timed:
            self.starts = self._starts()
            counts &= self._elapsed(name) >= self.starts
            self.follow_up = replace(SimulatedFollowUp.of(settings, people, self.members, control), happens=counts)
        self.at = np.where(counts, known_at, NEVER)
        self.all_in = all_in_at(people, settings, self.members, known_at)

    def split(self, due: Array, latest: Array, *, waits: bool) -> _Split:
        settings, now, enough = self.settings, np.maximum(due, latest), np.ones(len(due), bool)
        if self.timed:
            if waits and settings.min_follow_up:
                now = np.minimum(self.follow_up.ready_at(now, due, due > latest), np.maximum(self.all_in, now))
            enrolled, _, time, case, *_ = self.follow_up.cut(finite := np.where(now < NEVER, now, -1), due)
            enough = self.follow_up.is_enough(finite, due) if settings.min_follow_up else enough
        else:
            enrolled, case = self.members & (self.people.enrolled_at <= now[:, None]), self.at <= now[:, None]
        if settings.uses_person_time(self.people.protocol):
            ours, theirs = self._by_arm(np.floor(np.maximum(time - self.starts, 0) / SECOND))
            ratio = np.divide(ours, theirs, out=np.full(len(now), np.nan), where=(ours > 0) & (theirs > 0))
        else:
            planned = settings.planned_ratio(self.people.protocol)
            ratio = np.where(is_out_of_ratio(*self._by_arm(enrolled), planned), np.nan, planned)
        return _Split(
            now, enrolled.sum(axis=1), case.sum(axis=1), self._by_arm(case)[0], np.where(enough, ratio, np.nan)
        )

    def _by_arm(self, amounts: Array) -> tuple[Array, Array]:
        return amounts.sum(axis=1, where=self.treated), amounts.sum(axis=1, where=self.members & ~self.treated)

    def _starts(self) -> Any:
        """How long after enrolment each participant's cases begin to count."""
        dose, after = self.settings.counted_since, ticks(self.settings.cases_after)
        return np.where(self.people.value(dose), self._elapsed(dose) + after, NEVER) if dose else after

    def _elapsed(self, endpoint: str) -> Array:
        people, known_at = self.people, self.people.known_at(endpoint)
        began = np.where(people.enrolled, people.enrolled_at, 0)
        if people.protocol.timing_of(endpoint).in_days:
            return np.asarray((people.day_of(known_at) - people.day_of(began)) * DAY)
        return np.asarray(known_at - began)
