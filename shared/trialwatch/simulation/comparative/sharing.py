"""Passes alpha between the `hypotheses` of a batch of trials, as `conduct.hypotheses` does in one.

A rule is run once at each share that it could hold. It is rejected as soon as it holds one at which it has crossed.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from trialwatch.protocol.hypotheses import Hypotheses
from trialwatch.rules.look_settings import REJECTING
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.margins import seen_by
from trialwatch.simulation.comparative.participants import NEVER, Participants
from trialwatch.simulation.comparative.rules.base import AnyFastRule, Course, Retest


def shared_courses(family: Hypotheses, rules: Mapping[str, AnyFastRule], people: Participants) -> dict[str, Course]:
    """Of those of these rules that are in the family. Any other hypothesis is never rejected."""
    shares = {name: family.shares_open_to(name) for name in family.rules if name in rules}
    courses = {
        name: {share: _run(rules[name].at_share(share), people) for share in {*possible.values()}}
        for name, possible in shares.items()
    }
    crossed = {
        name: {share: rules[name].rejected_at(it) for share, it in each.items()} for name, each in courses.items()
    }
    rejected_at = dict.fromkeys(family.rules, np.full(len(people), NEVER))

    def all_by(others: Collection[str]) -> Array:
        return reduce(np.maximum, (rejected_at[name] for name in others), np.full(len(people), -NEVER))

    for _ in shares:  # each pass finds at least the next rejection in every trial
        for name, possible in shares.items():
            moments = (np.maximum(all_by(others), crossed[name][share]) for others, share in possible.items())
            rejected_at[name] = reduce(np.minimum, moments)
    found = {}
    for name, possible in shares.items():
        held = [
            (all_by(others), courses[name][share]) for others, share in sorted(possible.items(), key=lambda it: it[1])
        ]
        settings = rules[name].settings  # several arms are each answered at a look, and not by a retest
        found[name] = _as_taken(held, ends=settings.population is None and not settings.paced_by)
    return found


def _run(rule: AnyFastRule, people: Participants) -> Course:
    return rule.run(seen_by(people, rule.settings, rule.protocol), None)


def _claimed_at(claim: str, course: Course) -> Array:
    return course.claimed[claim]


def _as_taken(held: list[tuple[Array, Course]], *, ends: bool) -> Course:
    """Each look at the share held when it was taken. `held` has from when each is, the smallest share first."""

    def soonest(moments: Callable[[Course], Array]) -> Array:
        return reduce(np.minimum, (np.maximum(since, moments(other)) for since, other in held))

    rejected_at = soonest(lambda it: it.first(*REJECTING))
    claimed = {name: soonest(partial(_claimed_at, name)) for name in held[0][1].claimed}
    course, later = replace(held[0][1], claimed=claimed), np.full(len(rejected_at), "", object)
    for since, other in held:
        then = since[:, None] < course.at
        values = {key: np.where(then, other.values[key], it) for key, it in course.values.items()}
        course = replace(course, verdict=np.where(then, other.verdict, course.verdict), values=values)
        first = other.verdict[np.arange(len(since)), other.gave(*REJECTING).argmax(axis=1)]
        later = np.where(since <= rejected_at, first, later)
    retest = Retest(np.where(course.first(*REJECTING) > rejected_at, rejected_at, NEVER), later.astype(str))
    if not ends:
        return replace(course, retest=retest)
    at, due_at = (
        it if it is None else np.where(it > rejected_at[:, None], NEVER, it) for it in (course.at, course.due_at)
    )
    assert at is not None
    return replace(course, at=at, due_at=due_at, retest=retest)
