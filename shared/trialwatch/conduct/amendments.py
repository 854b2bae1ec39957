"""What an amendment may change. Whatever gives past data their meaning can be added to, but never altered."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from trialwatch.conduct.rules.base import AnyRule, Surroundings
from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.protocol.problems import Path, Problem
from trialwatch.protocol.variables import Variable


@dataclass(frozen=True, slots=True)
class Change:
    field: str
    old: Any
    new: Any


def changes(old: Any, new: Any, path: Path = ()) -> Iterator[Change]:
    """The differences between two protocols, as they were written."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in sorted(old.keys() | new.keys()):
            yield from changes(old.get(key), new.get(key), (*path, key))
    elif old != new:
        yield Change(".".join(map(str, path)), old, new)


def check_amendment(old: Protocol, new: Protocol, rules: Mapping[str, AnyRule]) -> Iterator[Problem]:
    for key in ("id", "clock", "practice_seed"):
        if getattr(new, key) != getattr(old, key):
            yield Problem((key,), "cannot be amended; put it back")
    for key in ("arms", "doses"):
        if getattr(new, key)[: len(getattr(old, key))] != getattr(old, key):
            yield Problem((key,), "can only be added to, at the end")
    for section in ("baseline", "endpoints", "populations"):
        for name, definition in getattr(old, section).items():
            if _meaning(getattr(new, section).get(name)) != _meaning(definition):
                yield Problem(
                    (section, name), "gives past data their meaning; keep it, and add another under a new name"
                )
    for name, rule in rules.items():
        yield from (problem.under("rules", name) for problem in _check_rule(rule, new.rules.get(name)))


def note_amendment(trial: Surroundings, new: Protocol, version: int) -> None:
    """Keep in the census what later comparisons must allow for. `trial` is still under the old protocol."""
    trial.state.census.opened |= dict.fromkeys(new.arms[len(trial.protocol.arms) :], trial.now)


def might_be_ruled_out(new: Protocol, rule: AnyRule) -> bool:
    """For those who may not know which looks the rule has taken. `new` must keep the rule, and its kind."""
    settings = new.rules[rule.name]
    return settings != rule.settings and not settings.retired and rule.might_object_to(settings)


def _meaning(definition: object) -> object:
    """A label is only what people read. A unit is not: to change it would change every value on record."""
    return definition.model_copy(update={"label": None}) if isinstance(definition, Variable) else definition


def _check_rule(rule: AnyRule, new: RuleSettings | None) -> Iterator[Problem]:
    old = rule.settings
    if new is None:
        yield Problem((), "cannot be removed, because its decisions stay on record; set `retired: true`")
    elif old.retired and not new.retired:
        yield Problem(("retired",), "cannot be undone; add the rule again under a new name")
    elif new.decided_by != old.decided_by:
        yield Problem(("decided_by",), "cannot be amended, or an amendment could take a hold out of its holder's hands")
    elif altered := [key for key in ("kind", *old.fixed) if getattr(new, key, None) != getattr(old, key, None)]:
        yield Problem((altered[0],), "cannot be amended; retire this rule, and add another under a new name")
    elif new != old and not new.retired:
        yield from rule.check_amendment(new)
