"""Faults in what a protocol or a scenario says that a rule's verdicts end."""

from collections.abc import Iterator, Mapping

from trialwatch.protocol.endings import Ending
from trialwatch.protocol.model import Protocol, RuleSettings, arms_named_by
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.rules.halting import HaltingSettings
from trialwatch.rules.registry import KINDS


def check_ends(ends: Mapping[str, Ending], rule: RuleSettings, protocol: Protocol) -> Iterator[Problem]:
    if not ends:
        return
    if protocol.doses or isinstance(rule, HaltingSettings):
        yield Problem((), "does not apply to a halting rule, or in a trial of doses; remove it")
        return
    if rule.held_population:
        yield Problem((), f"does not apply, as this rule holds only {rule.held_population}; remove it")
        return
    verdicts = [name for name, it in KINDS[rule.kind].verdicts_for(rule).items() if it.stops and not it.goes_on]
    for verdict, ending in ends.items():
        if verdict not in verdicts:
            yield Problem((verdict,), not_among(verdict, "a stopping verdict of this rule", verdicts))
        elif ending == "arm" and not any(arms_named_by(rule).values()):
            yield Problem((verdict,), "has no arm to close, as this rule names none; use question, enrolment or trial")
