"""What a simulated committee does about each decision, in every family of designs and without delay.

- It follows a stopping verdict, whatever the rule's `action`. The exception is a safety rule or monitor, which it
  follows only if the decision holds enrolment.
- To follow one is to end what `questions` says or, if the rule holds only a population, to close that for good.
- A decision that itself closes an arm or a population does only that, until too few arms are left.
- It lifts every other hold, such as a pause for approval between cohorts or stages, and confirms what a rule proposes.
- A halting rule's hold is no advice to stop, but a pause for review. `safety.reviews` says how that ends.
- A final analysis ends nothing, so that it robs no other rule of its own. That of a dose or multistage design does.
"""

from collections.abc import Collection, Iterator
from contextlib import suppress
from math import inf

import numpy as np

from trialwatch.conduct.actions import check_action
from trialwatch.conduct.enrolment import Refused
from trialwatch.conduct.hypotheses import PASSED
from trialwatch.conduct.inputs import ActionTaken
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.actions import Action, Verb
from trialwatch.protocol.model import RuleSettings
from trialwatch.rules.doses import DoseSettings
from trialwatch.rules.halting import HaltingSettings
from trialwatch.rules.look_settings import REJECTING, LookSettings, MultistageSettings
from trialwatch.rules.looks import NEW_SIZE
from trialwatch.rules.registry import KINDS
from trialwatch.simulation.questions import SIMPLE, Answer, Moments, Questions, only_watches
from trialwatch.simulation.safety.reviews import halting_rules

__all__ = ["ASSUMPTION", "Committee", "is_followed", "leader_of", "only_watches", "stopping_verdicts"]

ASSUMPTION = SIMPLE


def leader_of(rule: RuleSettings) -> str | None:
    """The rule at whose looks this one looks too."""
    return rule.follows if isinstance(rule, LookSettings) else None


def is_followed(rule: RuleSettings) -> bool:
    return rule.action == "hold" or not only_watches(rule)


def stopping_verdicts(rule: RuleSettings) -> tuple[str, ...]:
    return tuple(name for name, it in KINDS[rule.kind].verdicts.items() if it.stops and not it.goes_on)


def is_retest(decision: Decision) -> bool:
    """Whether a past look has come to reject, because alpha was passed to its rule."""
    return decision.fired and decision.verdict in REJECTING and decision.reason.startswith(PASSED)


def _closes(decision: Decision) -> bool:
    return any(it["effect"] in ("close_arm", "close_population") for it in decision.effects)


class Committee:
    def __init__(self, trial: Trial, heeded: Collection[str]) -> None:
        """It overrules any rule that is not `heeded`."""
        self._trial, self._heeded = trial, heeded
        self._questions, self._answers = Questions(trial.protocol, heeded), list[Answer]()
        self._endings = self._questions.settle([], 1)
        self._carried_out = True

    def is_final(self, decision: Decision) -> bool:
        """Whether this is the last of a rule's scheduled looks."""
        rule = self._trial.rules[decision.rule]
        if not isinstance(rule.settings, LookSettings) or decision.look != rule.memory.looks_taken:
            return False
        is_settled = decision.final or rule.due_at is None  # a request to sites can be due after the final analysis
        return self._trial.rules[rule.follows or rule.name].next_look_at is None and is_settled

    def has_ended(self, rule: str, before: float = inf) -> bool:
        """Whether its verdicts no longer count, although the trial goes on."""
        return rule in self._endings.rule_at and bool(self._endings.rule_at[rule][0] < before)

    def ends_trial(self, decision: Decision, occasion: int) -> bool:
        """Hears each decision once. Those that one report brings have the same `occasion`, and later ones a higher."""
        if self._trial.state.enrolment.too_few_arms and _closes(decision):
            return not self.is_final(decision)
        if not (answers := list(self._answers_in(decision, np.array([float(occasion)])))):
            return False
        self._answers += answers
        self._endings, self._carried_out = self._questions.settle(self._answers, 1), False
        return bool(self._endings.stopped_at[0] < inf)

    def is_stopped_by(self, rule: str) -> bool:
        return rule in self._endings.stopped_by and bool(self._endings.stopped_by[rule][0])

    def _answers_in(self, decision: Decision, at: Moments) -> Iterator[Answer]:
        name, enrolment = decision.rule, self._trial.state.enrolment
        if name not in self._heeded:
            return
        rule, final = self._trial.protocol.rules[name], self.is_final(decision) and not decision.supersedes
        if is_retest(decision) and self._trial.rules[name].memory.final_look:
            return  # its last look has settled the question
        is_interim = only_watches(rule) or isinstance(rule, MultistageSettings) or not final
        if by_arm := [it for it in decision.effects if it["effect"] == "arm_verdict"]:
            if is_interim and not decision.supersedes:
                yield from (Answer(name, it["arm"], it["verdict"], at) for it in by_arm)
        elif self._follows(decision) and is_interim:
            if None not in self._held(decision):
                final = True
            elif getattr(rule, "population", None) not in enrolment.closed_populations:
                yield Answer(name, None, decision.verdict, at)
        if final and not only_watches(rule):
            yield Answer(name, None, decision.verdict, at, quiet=True)

    def endings(self) -> Iterator[ActionTaken]:
        """What it ends short of the whole trial. Each must be applied before the next is asked for."""
        if self._carried_out:
            return
        self._carried_out, protocol, enrolment = True, self._trial.protocol, self._trial.state.enrolment
        for rule in filter(self.has_ended, self._endings.rule_at):
            yield from self._act("end_rule", rule)
        for arm, at in self._endings.arm_at.items():
            if at[0] < inf and not {*protocol.cells_of(arm)} <= {*enrolment.closed_arms}:
                yield from self._act("close_arm", None, arm=arm)
        if self._endings.enrolment_at[0] < inf and enrolment.status != "closed":
            yield from self._act("close", None)

    def answers(self, decision: Decision) -> Iterator[ActionTaken]:
        """To a decision that does not end the trial. Each must be applied before the next is asked for."""
        if self.is_halt(decision):
            return
        if self._follows(decision):
            for population in sorted(filter(None, self._held(decision))):
                yield from self._act("close_population", decision.rule, population=population)
        if "confirm" in self._trial.rules[decision.rule].verbs:
            yield from self._act("confirm" if decision.rule in self._heeded else "decline", decision.rule)
        if NEW_SIZE in decision.values:
            yield from self._act("accept_size" if decision.rule in self._heeded else "decline_size", decision.rule)
        if any(hold.rule == decision.rule for hold in self._trial.state.enrolment.holds):
            yield from self._act("resume", decision.rule)

    def is_halt(self, decision: Decision) -> bool:
        return isinstance(self._trial.protocol.rules[decision.rule], HaltingSettings)

    def after_review(self) -> Iterator[ActionTaken]:
        """Each must be applied before the next is asked for."""
        for name in halting_rules(self._trial.protocol):
            if any(hold.rule == name for hold in self._trial.state.enrolment.holds):
                yield from self._act("resume", name)

    def _follows(self, decision: Decision) -> bool:
        rule = self._trial.protocol.rules[decision.rule]
        stops = decision.verdict in stopping_verdicts(rule)
        if decision.rule not in self._heeded or self.is_halt(decision):
            return False
        if isinstance(rule, DoseSettings):
            return stops or decision.verdict == "complete"
        if decision.supersedes and not is_retest(decision):  # a look stands as it was first taken
            return False
        if isinstance(rule, MultistageSettings) and self.is_final(decision):
            return True
        advises = decision.holds or (decision.look is not None and not only_watches(rule))
        return stops and advises and not _closes(decision)

    def _held(self, decision: Decision) -> set[str | None]:
        """The populations that a stop concerns. None is the whole trial."""
        held = {hold.population for hold in self._trial.state.enrolment.holds if hold.rule == decision.rule}
        return held or {self._trial.protocol.rules[decision.rule].held_population}

    def _act(
        self, verb: Verb, rule: str | None, *, population: str | None = None, arm: str | None = None
    ) -> Iterator[ActionTaken]:
        action = Action(action=verb, rule=rule, population=population, arm=arm, reason="As the rule advises.")
        role = min(action.permitted_roles(self._trial.protocol))
        with suppress(Refused):  # there is nothing to confirm, or it has been done already
            check_action(self._trial, action, role)
            yield ActionTaken(action, role)
