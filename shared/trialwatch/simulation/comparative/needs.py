"""Which variables a scenario must describe, because enrolment or a rule turns on them."""

from collections.abc import Collection, Iterator

from trialwatch.protocol.model import Protocol, RuleSettings

_NOT_VARIABLES = {"kind", "notify", "announce", "name", "treated", "control", "arm", "test"}
_NOT_VARIABLES |= {"adverse_event", "laboratory", "same", "per", "scope", "hold_dosing", "cohort"}


def in_force(protocol: Protocol) -> dict[str, RuleSettings]:
    return {name: rule for name, rule in protocol.rules.items() if not rule.retired}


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
