"""What is reported of trials with arms."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.balance import balance
from trialwatch.simulation.comparative.conduct import Trials
from trialwatch.simulation.comparative.margins import seen_by
from trialwatch.simulation.comparative.participants import DAY, NEVER
from trialwatch.simulation.comparative.power import is_made
from trialwatch.simulation.comparative.rules.base import Course, SimulatedRule
from trialwatch.simulation.simulator import Observed, Quantity

WHOLE = "The whole trial"


def together(trials: Trials, rules: Mapping[str, SimulatedRule]) -> Iterator[Observed]:
    people, arms = trials.people, trials.people.protocol.arms
    yield from _size(trials, (), WHOLE, "")
    if len(arms) > 1:
        quantity = Quantity(("participants_by_arm",), "Participants", "mean", WHOLE, "Arm", tuple(arms))
        yield Observed(quantity, np.stack([people.on(arm).sum(axis=1) for arm in arms], axis=1))
    quantity = Quantity(("stopped_while_enrolling",), "Stopped before enrolment was complete", "percent", WHOLE)
    yield Observed(quantity, trials.cut_short)
    if rules:
        fired = [trials.courses[name].first(*rule.alarming) < NEVER for name, rule in rules.items()]
        yield Observed(
            Quantity(("any_fired",), "Some rule gave a stopping verdict", "percent", WHOLE), np.any(fired, axis=0)
        )
    for name, rule in rules.items():
        course, path, section = trials.courses[name], ("rules", name), f"Rule {name}"
        yield from _verdicts(rule, course, path, section, "")
        yield Observed(Quantity((*path, "stopped"), "Stopped the trial", "percent", section), trials.stopped_by[name])
        yield from _by_look(rule, course, (*path, "by_look"), section)
        for it in rule.observe(course, seen_by(people, rule.settings, rule.protocol)):
            yield replace(it, quantity=replace(it.quantity, key=(*path, *it.quantity.key), section=section))
    if people.protocol.allocation:
        yield from balance(people.protocol, people.baseline, people.site, people.arm, people.enrolled)


def arms_closed(trials: Trials) -> Observed:
    people, arms = trials.people, trials.people.protocol.arms
    closed = [people.arm_closed_at.get(arm, np.full(len(people), NEVER)) < NEVER for arm in arms]
    return Observed(
        Quantity(("arms_closed",), "Closed", "percent", WHOLE, "Arm", tuple(arms)), np.stack(closed, axis=1)
    )


def alone(trials: Trials, rule: SimulatedRule) -> Iterator[Observed]:
    path, section, suffix = ("rules", rule.name, "alone"), f"Rule {rule.name}", ", with no other rule"
    yield from _verdicts(rule, trials.courses[rule.name], path, section, suffix)
    yield from _size(trials, path, section, suffix)


def _size(trials: Trials, path: tuple[str, ...], section: str, suffix: str) -> Iterator[Observed]:
    enrolled = trials.people.enrolled.sum(axis=1)
    yield Observed(Quantity((*path, "participants"), f"Participants{suffix}", "mean", section), enrolled)
    yield Observed(Quantity((*path, "days"), f"Days to the end{suffix}", "mean", section), trials.ended_at / DAY)


def _verdicts(
    rule: SimulatedRule, course: Course, path: tuple[str, ...], section: str, suffix: str
) -> Iterator[Observed]:
    fired = course.first(*rule.alarming) < NEVER
    yield Observed(Quantity((*path, "fired"), f"Any stopping verdict{suffix}", "percent", section), fired)
    if len(claims := rule.claims) > 1:
        quantity = Quantity((*path, "any_rejected"), f"Some null rejected{suffix}", "percent", section)
        yield Observed(quantity, np.any([is_made(it, course) for it in claims], axis=0))
    for verdict in _shown(rule):
        quantity = Quantity((*path, verdict), f"{_title(rule, verdict)}{suffix}", "percent", section)
        yield Observed(quantity, course.first(*_counting_as(rule, verdict)) < NEVER)


def _by_look(rule: SimulatedRule, course: Course, path: tuple[str, ...], section: str) -> Iterator[Observed]:
    shown = np.s_[:, : course.shown]
    course = Course(course.at[shown], course.n[shown], course.verdict[shown], certain_at=course.known_at[shown])
    taken = course.at < NEVER
    if taken.shape[1] < 2:
        quantity = Quantity((*path[:-1], "day_fired"), "Day of its first stopping verdict, if any", "mean", section)
        fired_at = course.first(*rule.alarming)
        yield Observed(quantity, np.where(fired_at < NEVER, fired_at / DAY, np.nan))
        return
    labels = tuple(str(look + 1) for look in range(taken.shape[1]))

    def first(gave: Array) -> Array:
        return np.asarray(gave & (gave.cumsum(axis=1) == 1))

    shares = {"taken": ("Taken", taken), "fired": ("First stopping verdict here", first(course.gave(*rule.alarming)))}
    shares |= {it: (_title(rule, it), first(course.gave(*_counting_as(rule, it)))) for it in _shown(rule)}
    for key, (title, values) in shares.items():
        yield Observed(Quantity((*path, key), title, "percent", section, "Analysis", labels), values)
    for key, title, values in ("n", "Participants counted", course.n), ("day", "Day", course.at / DAY):
        quantity = Quantity((*path, key), title, "mean", section, "Analysis", labels)
        yield Observed(quantity, np.where(taken, values, np.nan))


def _shown(rule: SimulatedRule) -> list[str]:
    """A rule's one alarming verdict would only repeat that it fired."""
    return list(dict.fromkeys([*(rule.alarming if len(rule.alarming) > 1 else ()), *rule.reported]))


def _counting_as(rule: SimulatedRule, verdict: str) -> tuple[str, ...]:
    return verdict, *(rule.verdicts[verdict].implied_by if verdict in rule.verdicts else ())


def _title(rule: SimulatedRule, verdict: str) -> str:
    if (it := rule.verdicts.get(verdict)) and (it.needs or it.labels_under):
        return it.label
    return verdict.replace("_", " ").capitalize()
