"""Which of a trial's questions are open, and what each verdict ends, for the fast paths and the live simulator alike.

A question is a test of efficacy on one treated arm. Every array has a moment for each trial, or infinity for never.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from math import inf
from operator import or_
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trialwatch.protocol.endings import IN_WORDS, Ending
from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.rules.doses import DoseSettings
from trialwatch.rules.look_settings import EfficacySettings, LookSettings

Moments = NDArray[Any]


def only_watches(rule: RuleSettings) -> bool:
    """Whether it is a safety rule or monitor, and not one that answers a question of the trial."""
    if isinstance(rule, DoseSettings | EfficacySettings):
        return False
    return bool(rule.harms) or rule.sets_weights or not isinstance(rule, LookSettings)


def arms_at_issue(rule: RuleSettings, protocol: Protocol) -> tuple[str | None, ...]:
    """The treated arms of a test, or the arm that a safety rule fears for. None is no arm in particular."""
    if isinstance(rule, EfficacySettings):
        return tuple(dict.fromkeys(claim.treated for claim in rule.claims(protocol)))
    keys = ["treated", "arm"]
    if rule.compares:
        keys.append("lower" if protocol.endpoints[rule.compares[0]].better == "higher" else "higher")
    return (next((it for key in keys if isinstance(it := getattr(rule, key, None), str)), None),)


@dataclass(frozen=True, slots=True)
class Answer:
    """A verdict that the committee follows. With no `arm`, it is for all that the rule is about."""

    rule: str
    arm: str | None
    verdict: str
    at: Moments
    quiet: bool = False  # it settles the question and ends nothing else, as a final analysis does


@dataclass(slots=True)
class Endings:
    stopped_at: Moments
    enrolment_at: Moments  # when the committee closes enrolment, and follow-up goes on
    stopped_by: dict[str, Moments] = field(default_factory=dict)  # by rule: yes or no
    arm_at: dict[str, Moments] = field(default_factory=dict)  # by arm that any of the answers could close
    rule_at: dict[str, Moments] = field(default_factory=dict)  # after which its verdicts no longer count


_Part = tuple[str, str | None]  # a rule, and one of its arms


class Questions:
    def __init__(self, protocol: Protocol, heeded: Collection[str]) -> None:
        self._protocol = protocol
        self._rules = {name: it for name, it in protocol.rules.items() if name in heeded and not it.retired}
        self._arms = {name: arms_at_issue(it, protocol) for name, it in self._rules.items()}
        self._parts = [(name, arm) for name, arms in self._arms.items() for arm in arms]
        self._questions = [part for part in self._parts if not only_watches(self._rules[part[0]])]

    @property
    def are_simple(self) -> bool:
        """Whether any verdict that is followed ends the whole trial."""
        if self._protocol.doses:
            return True
        planned = any(it != "trial" for rule in self._rules.values() for it in rule.ends.values())
        return len(self._questions) < 2 and len(self._protocol.arms) < 3 and not planned

    def ending(self, rule: str, verdict: str) -> Ending:
        settings = self._rules[rule]
        if self.are_simple:
            return "trial"
        if verdict in settings.ends:
            return settings.ends[verdict]
        if verdict == "harm" or only_watches(settings):
            return "trial" if None in self._arms[rule] else "arm"
        return "question"

    def settle(self, answers: Sequence[Answer], trials: int) -> Endings:
        """Hears them in order of time. One that comes after its own question has ended is not heard."""
        never = np.full(trials, inf)
        found = Endings(never, never, {name: np.zeros(trials, bool) for name in self._rules})
        found.rule_at = dict.fromkeys(self._rules, never)
        ended_at, now = dict.fromkeys(self._parts, never), -never
        each = [(it, (it.rule, arm)) for it in answers for arm in ((it.arm,) if it.arm else self._arms[it.rule])]
        if not self.are_simple and len(self._protocol.arms) > 2:
            found.arm_at = {arm: never for _, (_, arm) in each if arm}
        while True:
            coming = [
                np.where((now < it.at) & (it.at <= ended_at[part]) & (found.stopped_at == inf), it.at, inf)
                for it, part in each
            ]
            now = reduce(np.minimum, coming, never)
            if (now == inf).all():
                return found
            heard = [(it, part, (at == now) & (at < inf)) for (it, part), at in zip(each, coming, strict=True)]
            self._hear(heard, now, ended_at, found)

    def _hear(
        self, heard: list[tuple[Answer, _Part, Moments]], now: Moments, ended_at: dict[_Part, Moments], found: Endings
    ) -> None:
        def since(at: Moments, where: Moments) -> Moments:
            return np.where(where, np.minimum(at, now), at)

        no = np.zeros(len(now), bool)
        ends: dict[Ending, Moments] = dict.fromkeys(IN_WORDS, no)
        harmed, answered, cut = dict[str | None, Moments](), dict[str | None, Moments](), dict.fromkeys(self._rules, no)
        for answer, part, gave in heard:
            ended_at[part] = since(ended_at[part], gave)
            if not answer.quiet:
                ending, (rule, arm) = self.ending(answer.rule, answer.verdict), part
                ends[ending], cut[rule] = ends[ending] | gave, cut[rule] | gave
                if ending == "arm":
                    harmed[arm] = harmed.get(arm, no) | gave
                elif part in self._questions:
                    answered[arm] = answered.get(arm, no) | gave
        for rule, arm in self._questions:
            losses = (at for name, at in harmed.items() if arm and name and self._takes_away(name, rule, arm))
            lost = reduce(np.logical_or, losses, no)
            cut[rule] = cut[rule] | (lost & (ended_at[rule, arm] == inf))
            ended_at[rule, arm] = since(ended_at[rule, arm], lost)
        is_open = {part: ended_at[part] == inf for part in self._questions}
        none_open = ~reduce(np.logical_or, is_open.values(), no) & bool(is_open)
        closed = {arm: (at < inf) | harmed.get(arm, no) for arm, at in found.arm_at.items()}
        too_few = ends["arm"] & ((self._arms_left(closed) < 2) | (not found.arm_at))
        stops = ends["trial"] | too_few | (none_open & reduce(np.logical_or, ends.values()))
        for arm in closed:
            needed = reduce(np.logical_or, (it for part, it in is_open.items() if self._needs(part, arm)), no)
            spare = self._arms_left(closed | {arm: ~no}) >= 2
            closed[arm] = closed[arm] | (answered.get(arm, no) & ~needed & spare)
            found.arm_at[arm] = since(found.arm_at[arm], closed[arm] & ~stops)
        for rule, arms in self._arms.items():
            is_over = reduce(np.logical_and, (ended_at[rule, arm] < inf for arm in arms))
            found.rule_at[rule] = since(found.rule_at[rule], cut[rule] & is_over & ~stops)
        for answer, _, gave in heard:
            found.stopped_by[answer.rule] |= gave & stops & (not answer.quiet)
        is_done = none_open & (len(self._questions) > 1)
        found.enrolment_at = since(found.enrolment_at, (ends["enrolment"] | is_done) & ~stops)
        found.stopped_at = since(found.stopped_at, stops)

    def _control(self, rule: str) -> str:
        return getattr(self._rules[rule], "control", None) or ""

    def _needs(self, question: _Part, arm: str) -> bool:
        rule, treated = question
        compared = treated, self._control(rule)
        if (factorial := self._protocol.factorial) and treated:
            return any(factorial.overlap(arm, it) for it in compared if it)
        return treated is None or arm in compared

    def _takes_away(self, closed: str, rule: str, treated: str) -> bool:
        """Whether closing one arm leaves nobody on a side of this comparison."""
        cells_of = self._protocol.cells_of
        return any({*cells_of(it)} <= {*cells_of(closed)} for it in (treated, self._control(rule)))

    def _arms_left(self, closed: Mapping[str, Moments]) -> Any:
        protocol = self._protocol
        gone = ([it for name, it in closed.items() if arm in protocol.cells_of(name)] for arm in protocol.arms)
        return sum(~reduce(or_, each, np.asarray(False)) for each in gone)

    def assumptions(self) -> Iterator[str]:
        if self.are_simple:
            yield SIMPLE
            return
        yield (
            "Advice to stop is followed at once. Benefit or futility ends only its own question, and an arm closes "
            "once no open question needs it. Harm, or a safety rule about one arm, closes that arm and ends its "
            "questions. The trial ends when no question is open, when fewer than two arms would be left after harm, or "
            "by a safety rule about no one arm."
        )
        if self._protocol.factorial:
            yield "Once a randomisation's questions have ended, even for benefit, later participants get its control."
        for name, rule in self._rules.items():
            for verdict, ending in rule.ends.items():
                yield f"As `ends` says, the verdict {verdict} of {name} {IN_WORDS[ending]}."
        yield (
            "A rule that holds only a population closes that population. A safety rule or trigger is followed only "
            "if it holds enrolment. Any other hold is lifted at once."
        )


SIMPLE = (
    "Advice to stop is followed at once, and ends the trial or closes the rule's population. That of a safety rule or "
    "trigger is followed only if it holds enrolment. Any other hold is lifted at once."
)
