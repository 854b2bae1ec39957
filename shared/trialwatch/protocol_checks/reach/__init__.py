"""Finds rules, looks and doses that no data could ever reach. Each test is of the most extreme data that fit."""

from collections.abc import Iterator

from trialwatch.conduct.cautions import cautions_from_plan
from trialwatch.conduct.drivers.base import AnyRule
from trialwatch.conduct.drivers.doses.cohorts import DoseRule
from trialwatch.conduct.trial import Trial
from trialwatch.designs.count.settings import ConditionSettings
from trialwatch.designs.rate_gap.settings import GapSettings
from trialwatch.protocol.model import Protocol, ScopedSettings
from trialwatch.protocol.problems import Problem
from trialwatch.protocol_checks.reach.conditions import constant_endpoint, empty_population, unmet_condition, unmet_gap
from trialwatch.protocol_checks.reach.doses import dose_warnings
from trialwatch.protocol_checks.reach.looks import look_warnings
from trialwatch.rules.looks import LookSettings
from trialwatch.rules.monitors import CaseSettings


def warnings_about(protocol: Protocol) -> list[Problem]:
    """What is valid in a protocol, but can never happen or would mislead."""
    rules = Trial(protocol).rules
    active = (rules[name] for name, settings in protocol.rules.items() if not settings.retired)
    unreachable = [problem.under("rules", rule.name) for rule in active for problem in _about(rule, protocol)]
    return unreachable + [Problem(it.path, it.text.removesuffix(".")) for it in cautions_from_plan(protocol)]


def _about(rule: AnyRule, protocol: Protocol) -> Iterator[Problem]:
    settings = rule.settings
    if isinstance(settings, CaseSettings):
        yield from settings.open_questions()
    if isinstance(rule, DoseRule):
        yield from dose_warnings(rule, protocol)
    elif isinstance(settings, ScopedSettings) and (why := empty_population(protocol, settings.population)):
        yield Problem(("population",), f"the rule can never fire, because {why}")
    elif isinstance(settings, GapSettings | LookSettings) and (why := constant_endpoint(protocol, settings)):
        yield Problem(("endpoint",), f"the rule can never fire, because {why}")
    elif isinstance(settings, ConditionSettings):
        yield from unmet_condition(settings, protocol)
    elif isinstance(settings, GapSettings):
        yield from unmet_gap(settings, protocol)
    elif isinstance(settings, LookSettings):
        yield from look_warnings(settings, protocol)
