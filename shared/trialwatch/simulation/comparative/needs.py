"""Which variables a scenario must describe, because enrolment or a rule turns on them."""

from collections.abc import Iterable, Iterator

from trialwatch.protocol.model import Protocol

_NOT_VARIABLES = {"kind", "notify", "announce", "name", "treated", "control", "arm", "test"}


def endpoints_read(protocol: Protocol) -> set[str]:
    return _named_by_rules(protocol) & protocol.endpoints.keys()


def needed_baseline(protocol: Protocol, subgroups: Iterable[str]) -> set[str]:
    named = _named_by_rules(protocol)
    used = {*named, *subgroups, protocol.eligibility if protocol.arms else None}
    populations = (criteria for name, criteria in protocol.populations.items() if name in used)
    fields = {field for criteria in populations for conditions in criteria for field in conditions}
    return fields | named | set(protocol.allocation.factors if protocol.allocation else ())


def _named_by_rules(protocol: Protocol) -> set[str]:
    """Every word in the rules, so that no kind of rule can read a variable that was left out."""
    return {word for rule in protocol.rules.values() if not rule.retired for word in _words(rule.as_written)}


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
