"""Populations that nobody can be in, and endpoints that can take only one value."""

from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.protocol_checks.possibilities import (
    has_members,
    reports_giving,
)
from trialwatch.rules.look_settings import LookSettings


def empty_population(protocol: Protocol, population: str | None) -> str | None:
    if population and not has_members(protocol, population):
        return f"the conditions of {population} contradict each other; correct them"
    if not has_members(protocol, protocol.eligibility):
        return f"nobody is eligible: the conditions of {protocol.eligibility} contradict each other; correct them"
    if not has_members(protocol, population, protocol.eligibility):
        return f"nobody in {population} is eligible; correct that population or {protocol.eligibility}"
    return None


def never_takes(protocol: Protocol, endpoint: str, value: bool) -> str | None:
    if reports_giving(protocol, endpoint, value):
        return None
    source = protocol.source_of(endpoint)
    return f"{'no' if value else 'every'} value of {source} counts as {endpoint}; correct its `where`"


def constant_endpoint(protocol: Protocol, settings: RuleSettings) -> str | None:
    """The rate of a harm can pass a limit if everyone has it, but two arms cannot then differ."""
    endpoints = [settings.endpoint] if isinstance(settings, LookSettings) else settings.compares
    needed = [(it, value) for it in endpoints for value in ([True] if it in settings.harms else [True, False])]
    return next(filter(None, (never_takes(protocol, *each) for each in needed)), None)
