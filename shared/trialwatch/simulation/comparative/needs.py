"""Which variables a scenario must describe, because enrolment or a rule turns on them."""

from collections.abc import Collection, Iterator

from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.rules.claims import Claim
from trialwatch.rules.look_settings import EfficacySettings

_NOT_VARIABLES = {"kind", "notify", "announce", "name", "treated", "control", "arm", "test"}
_NOT_VARIABLES |= {"adverse_event", "laboratory", "same", "per", "scope", "hold_dosing", "cohort", "ends"}


def in_force(protocol: Protocol) -> dict[str, RuleSettings]:
    return {name: rule for name, rule in protocol.rules.items() if not rule.retired}


def claims_in(protocol: Protocol) -> dict[str, tuple[str, Claim]]:
    """Every hypothesis, by the name that it is reported under, and its rule."""
    tests = ((name, it) for name, it in in_force(protocol).items() if isinstance(it, EfficacySettings))
    return {
        f"{name}:{claim.name}".removesuffix(":"): (name, claim)
        for name, rule in tests
        for claim in rule.claims(protocol.seen_by(rule))
    }


def endpoints_read(protocol: Protocol, rule: RuleSettings) -> set[str]:
    """Every word in the rule counts, so that no kind of rule can name a variable that was left out."""
    named = set(_words(rule.as_written)) & protocol.endpoints.keys()
    return set(protocol.with_components(named)) - protocol.composites.keys()


def baseline_read(protocol: Protocol, rule: RuleSettings) -> set[str]:
    named = set(_words(rule.as_written))
    return (named & protocol.baseline.keys()) | fields_of(protocol, named)


def fields_of(protocol: Protocol, populations: Collection[str | None]) -> set[str]:
    used = (criteria for name, criteria in protocol.populations.items() if name in populations)
    return {field for criteria in used for conditions in criteria for field in conditions}


def _words(content: object) -> Iterator[str]:
    if isinstance(content, str):
        yield content
    elif isinstance(content, list):
        yield from (word for item in content for word in _words(item))
    elif isinstance(content, dict):
        for key in content.keys() - _NOT_VARIABLES:
            if key in ("impute", "when") and isinstance(content[key], dict):
                yield from content[key]
            yield from _words(content[key])
