"""Lets a protocol's rules act together on a batch of trials."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import count

import numpy as np
from numpy.random import default_rng

from trialwatch.protocol.model import Protocol
from trialwatch.rules.doses import DoseSettings
from trialwatch.rules.registry import KINDS
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.margins import seen_by
from trialwatch.simulation.comparative.participants import NEVER, Participants, belongs
from trialwatch.simulation.comparative.population import Admits, Population
from trialwatch.simulation.comparative.rules.base import AnyFastRule, Closure, Course
from trialwatch.simulation.comparative.sharing import shared_courses
from trialwatch.simulation.questions import Answer, Questions, only_watches


def fast_rules(protocol: Protocol) -> dict[str, AnyFastRule]:
    """Those in force, in the protocol's order, apart from one that chooses doses. Each must have a fast path."""
    rules = {}
    for name, settings in protocol.rules.items():
        if not settings.retired and not isinstance(settings, DoseSettings):
            fast_path = KINDS[settings.kind].fast_path
            assert fast_path
            rules[name] = fast_path(name, settings, protocol.seen_by(settings))
    return rules


@dataclass(frozen=True, slots=True)
class Trials:
    """How a batch turned out: who was enrolled, and what each rule decided until the trial ended."""

    people: Participants
    courses: dict[str, Course]
    stopped_by: dict[str, Array]  # [trial]; two rules can stop a trial at one moment
    stopped_at: Array  # [trial]
    cut_short: Array  # [trial]: the stop came before enrolment was complete

    @property
    def ended_at(self) -> Array:
        """At a stop; otherwise with the last look, enrolment or outcome that is waited for."""
        people, endpoints = self.people, self.people.protocol.measured
        awaited = [it for it in people.reported_at if endpoints[it].window or endpoints[it].type != "time_to_event"]
        moments = [*(people.reported_at[name] for name in awaited), *(it.at for it in self.courses.values())]
        last = reduce(np.maximum, (np.max(it, axis=1, where=it < NEVER, initial=0) for it in moments), people.full_at)
        return np.where(self.stopped_at < NEVER, self.stopped_at, last)


def conduct(
    population: Population, rules: Mapping[str, AnyFastRule], people: Participants, only: Collection[str] | None = None
) -> Trials:
    """All the rules act, or `only` some. The same participants and rules always give the same trials.

    A closure changes who is enrolled afterwards, and so every later decision. So each round carries out the earliest
    closure still owed in each trial, and runs the rules again; what they decided before it cannot change.
    """
    acting = [rule for name, rule in rules.items() if only is None or name in only]
    questions = Questions(people.protocol, [rule.name for rule in acting])
    never, unclosed, done = np.full(len(people), NEVER), people, list[Closure]()
    for round_ in count():
        courses = _courses(acting, rules, people)
        answers = [it for rule in acting for it in _answers(rule, courses[rule.name], people)]
        endings = questions.settle(answers, len(people))
        stopped_at = endings.stopped_at
        courses = {name: course.until(endings.rule_at[name]) for name, course in courses.items()}
        wanted = [closure for rule in acting for closure in rule.closures(courses[rule.name])]
        wanted += [Closure(at, arm=arm) for arm, at in endings.arm_at.items()]
        wanted.append(Closure(np.where(endings.enrolment_at <= people.full_at, endings.enrolment_at, NEVER)))
        done = done or [replace(it, at=never) for it in wanted]
        owed = [
            np.where((old.at == NEVER) & (it.at <= stopped_at), it.at, NEVER)
            for it, old in zip(wanted, done, strict=True)
        ]
        now = reduce(np.minimum, owed, never)
        if (now == NEVER).all():
            break
        done = [
            replace(old, at=np.where(at == now, np.minimum(old.at, at), old.at))
            for at, old in zip(owed, done, strict=True)
        ]
        full_at = reduce(np.minimum, (it.at for it in done if not (it.population or it.arm)), unclosed.full_at)
        if any(it.arm and (it.at[now < NEVER] == now[now < NEVER]).any() for it in done):
            unclosed = population.reallocated(unclosed, _arms_closed_at(people.protocol, done))
        narrows = reduce(np.logical_or, (it.at == now for it in done if it.population), np.False_) & (now < full_at)
        if narrows.any():
            since, rng = np.where(narrows, now, NEVER), default_rng([people.seed, round_])
            unclosed = population.restricted(unclosed, since, _admission(people.protocol, done), rng)
        by_committee = np.where(done[-1].at < unclosed.full_at, done[-1].at, NEVER)
        people = replace(_with_closures(unclosed, done), ended_early_at=by_committee)
    return Trials(
        people=people.closed(stopped_at),
        courses={name: course.until(stopped_at) for name, course in courses.items()},
        stopped_by=endings.stopped_by,
        stopped_at=stopped_at,
        cut_short=stopped_at < people.full_at,
    )


def _courses(
    acting: Sequence[AnyFastRule], rules: Mapping[str, AnyFastRule], people: Participants
) -> dict[str, Course]:
    family = people.protocol.hypotheses
    shared = shared_courses(family, {rule.name: rule for rule in acting}, people) if family else {}
    return {rule.name: _course(rule, rules, people, shared) for rule in acting}


def _course(
    rule: AnyFastRule, rules: Mapping[str, AnyFastRule], people: Participants, shared: Mapping[str, Course]
) -> Course:
    leader = rules[rule.follows] if rule.follows else None

    def run() -> Course:
        pace = _pace(_course(leader, rules, people, shared)) if leader else None
        return rule.run(seen_by(people, rule.settings, rule.protocol), pace)

    if rule.name in shared:
        return shared[rule.name]
    return run() if rule.follows in shared else people.remember((rule, leader), run)


def _pace(course: Course) -> Course:
    """A follower looks when the leader's look falls due, and does not wait with it."""
    return course if course.due_at is None else replace(course, at=course.due_at)


def _answers(rule: AnyFastRule, course: Course, people: Participants) -> Iterator[Answer]:
    """As in a live trial, a rule whose own population is closed no longer holds the rest."""
    closed_at = people.closed_at.get(getattr(rule.settings, "population", None) or "", NEVER)
    yield from (replace(it, at=np.where(it.at > closed_at, NEVER, it.at)) for it in rule.answers(course))
    if not only_watches(rule.settings):
        settled_at = np.min(course.at, axis=1, where=course.is_last, initial=NEVER)
        if rule.settings.held_population:
            settled_at = np.minimum(settled_at, course.first(*rule.stopping))
        yield Answer(rule.name, None, "", settled_at, quiet=True)


def _arms_closed_at(protocol: Protocol, closures: Sequence[Closure]) -> dict[str, Array]:
    found: dict[str, Array] = {}
    for closure in closures:
        for arm in protocol.cells_of(closure.arm) if closure.arm else ():
            found[arm] = np.minimum(closure.at, found.get(arm, NEVER))
    return found


def _admission(protocol: Protocol, closures: Sequence[Closure]) -> Admits:
    def admits(baseline: Mapping[str, Array], trials: Array) -> Array:
        admitted = np.array(True)
        for closure in closures:
            if closure.population and (in_force := closure.at[trials, None] < NEVER).any():
                welcome = belongs(protocol, closure.population, baseline) == closure.to_the_rest
                admitted = admitted & (welcome | ~in_force)
        return admitted

    return admits


def _with_closures(people: Participants, closures: Sequence[Closure]) -> Participants:
    closed_at: dict[str, Array] = {}
    for closure in (it for it in closures if not it.arm):
        if closure.population is None:
            people = people.closed(closure.at)
        elif not closure.to_the_rest:
            closed_at[closure.population] = np.minimum(closure.at, closed_at.get(closure.population, NEVER))
    return replace(people, closed_at=closed_at)
