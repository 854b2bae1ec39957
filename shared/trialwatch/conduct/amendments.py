"""What an amendment may change. Whatever gives past data their meaning can be added to, but never altered."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any, cast

from trialwatch.conduct.cautions.caution import listed
from trialwatch.conduct.cautions.planned import efficacy_rules
from trialwatch.conduct.census import Redesign
from trialwatch.conduct.drivers.base import AnyDriver, RuleContext, Ruling
from trialwatch.conduct.drivers.looks.resizing import ResizingDriver
from trialwatch.conduct.hypotheses import check_amended_hypotheses
from trialwatch.conduct.state import BEFORE_ANYTHING
from trialwatch.protocol.cluster_checks import check_cluster_amendment
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Path, Problem
from trialwatch.protocol.questionnaires import Questionnaire
from trialwatch.protocol.variables import Variable
from trialwatch.protocol.withholding import WITHHELD, secrets_in, withheld
from trialwatch.rules.look_settings import EfficacySettings, LookSettings
from trialwatch.rules.monitors import MonitorSettings

_TO_INSERT = ", because past data name doses by their place; to insert one, add it last and give `dose_order`"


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


def changes_shown(old: dict[str, Any], new: dict[str, Any]) -> list[Change]:
    """For blinded readers too. They are told that a withheld setting changes, but not how."""
    was, now = secrets_in(old), secrets_in(new)
    altered = (".".join(map(str, path)) for path in was if path in now and was[path] != now[path])
    return [
        *changes(withheld(old), withheld(new)),
        *(Change(it, WITHHELD, f"{WITHHELD}, and changed") for it in altered),
    ]


def check_amendment(old: Protocol, new: Protocol, rules: Mapping[str, AnyDriver]) -> Iterator[Problem]:
    for key in ("id", "clock", "practice_seed", "blinding"):
        if getattr(new, key) != getattr(old, key):
            yield Problem((key,), "cannot be amended; put it back")
    yield from check_cluster_amendment(old, new)
    yield from _check_randomisations(old, new)
    for key in () if old.factorial or new.factorial else ("arms", "doses"):
        if getattr(new, key)[: len(getattr(old, key))] != getattr(old, key):
            yield Problem((key,), "can only be added to, at the end" + (_TO_INSERT if key == "doses" else ""))
    if new.order.rising(old.order.levels) != list(old.order.levels):
        yield Problem(("dose_order",), "would change the order of doses that the trial already has; put them back")
    for section in ("questionnaires", "baseline", "endpoints", "populations"):
        for name, definition in getattr(old, section).items():
            if _meaning(getattr(new, section).get(name)) != _meaning(definition):
                yield Problem(
                    (section, name), "gives past data their meaning; keep it, and add another under a new name"
                )
    kept = {it.version for it in new.safety.reference}
    for version in (it.version for it in old.safety.reference if it.version not in kept):
        yield Problem(("safety", "reference"), f"{version} still applies to earlier events; keep it, and add a version")
    for name, rule in rules.items():
        yield from (problem.under("rules", name) for problem in _check_rule(rule, new))
    yield from check_amended_hypotheses(old, new, rules)
    # A monitor's firing is recorded as a look, but rests on no cut-off, and a refusal must not betray it.
    if any(rule.memory.looks_taken for rule in rules.values() if not isinstance(rule.settings, MonitorSettings)):
        yield from check_zone(old, new)


def _check_randomisations(old: Protocol, new: Protocol) -> Iterator[Problem]:
    """Past data name the cells, and past decisions the margins. A ratio may change, and a margin be added."""
    if old.randomisations.keys() != new.randomisations.keys():
        yield Problem(("randomisations",), "cannot be added or removed; to end one, use `stop_randomisation`")
        return
    for name, was in old.randomisations.items():
        now = new.randomisations[name]
        if (now.arms, now.is_partial) != (was.arms, was.is_partial):
            yield Problem(("randomisations", name), "makes the cells that past data name; keep its arms as they were")
        for pool in (it for it, arms in was.pooled.items() if now.pooled.get(it) != arms):
            yield Problem(("randomisations", name, "pooled", pool), "must stay as it was; add another under a new name")


def check_zone(old: Protocol, new: Protocol) -> Iterator[Problem]:
    """For a trial that may have taken a look. One that has never stated its zone may do so, once."""
    if new.zone == old.zone or (new.time_zone and not old.time_zone):
        return
    cause = "this" if new.time_zone or old.time_zone else "the change of `sources`"
    yield Problem(
        ("time_zone",),
        f"{cause} would move the trial's days from {old.zone} to {new.zone}, and with them any look already taken; "
        f"set `time_zone: {old.zone}`",
    )


def hand_over(old: Protocol, rule: AnyDriver) -> Iterator[Ruling]:
    """Tell a rule of the new protocol what is new to it."""
    if rule.name not in old.rules:
        rule.join()
    elif (rule.settings, rule.trial.protocol.doses) != (old.rules[rule.name], old.doses):
        rule.take_amendment()
    return iter(())


def note_amendment(trial: RuleContext, new: Protocol, version: int) -> None:
    """Keep what past looks and later comparisons must allow for. `trial` is still under the old protocol."""
    old, census = trial.protocol, trial.state.census
    for name, rule in trial.rules.items():
        if rule.memory.looks_taken and new.rules.get(name) != rule.settings:
            rule.memory.amended.setdefault(rule.memory.looks_taken, rule.settings.as_written)
            if isinstance(rule, ResizingDriver) and isinstance(amended := new.rules.get(name), LookSettings):
                rule.note_size(amended)
    if trial.now > BEFORE_ANYTHING:
        census.opened |= dict.fromkeys(new.arms[len(old.arms) :], trial.now)
    if trial.state.enrolled:
        census.new_ratios += [(version, *arms) for arms in _pairs_with_new_ratios(old, new)]
    seen = [
        f"look {rule.memory.looks_taken} of rule {name}"
        for name, rule in trial.rules.items()
        if isinstance(rule.settings, EfficacySettings) and rule.memory.looks_taken
    ]
    old = _with_sizes_in_force(trial, new)
    if seen and (changed := list(redesigns(old, new))):
        census.redesigns.append(Redesign(version, listed(changed), listed(seen), _will_be_weighted(trial, old, new)))


def _with_sizes_in_force(trial: RuleContext, new: Protocol) -> Protocol:
    """The old protocol, with the looks that `resize` has set wherever the new one removes that key."""
    rules = dict(trial.protocol.rules)
    for name in without_resize(trial.protocol, new):
        rules[name] = cast(ResizingDriver[Any], trial.rules[name]).schedule.model_copy(update={"resize": None})
    return trial.protocol.model_copy(update={"rules": rules})


def without_resize(old: Protocol, new: Protocol) -> list[str]:
    """The rules from which the new version removes `resize`."""
    return [
        name
        for name, it in efficacy_rules(new).items()
        if getattr(old.rules.get(name), "may_resize", False) > it.may_resize
    ]


def _will_be_weighted(trial: RuleContext, old: Protocol, new: Protocol) -> bool:
    """A rule has no stages to weigh until it has taken a test of its own."""
    rules = [trial.rules[name] for name in resized_alone(old, new)]
    return bool(rules) and all(isinstance(rule, ResizingDriver) and rule.allows_for_new_size for rule in rules)


def resized_alone(old: Protocol, new: Protocol) -> list[str]:
    """The tests of efficacy whose size changes, if nothing else of any does, and each can weigh its stages."""
    names = []
    for name, rule in efficacy_rules(new).items():
        before = old.rules.get(name)
        if not isinstance(before, type(rule)) or any(getattr(rule, it) != getattr(before, it) for it in rule.test_keys):
            return []
        is_resized = rule.looks[-1] != before.looks[-1]
        if len(rule.looks) != len(before.looks) or (rule.looks != before.looks and not is_resized):
            return []
        if is_resized or new.max_participants != old.max_participants:
            names.append(name)
    return names if not new.clusters and all(efficacy_rules(new)[it].weighs_stages for it in names) else []


def redesigns(old: Protocol, new: Protocol) -> Iterator[str]:
    """In words, the changes that inflate alpha if they are chosen on results by arm."""
    if old.max_participants and new.max_participants != old.max_participants:
        yield _resized("the sample size", old.max_participants, new.max_participants)
    for name, rule in efficacy_rules(new).items():
        before = old.rules.get(name)
        if not isinstance(before, type(rule)):
            yield f"added the efficacy rule {name}"
            continue
        was, now = before.looks, rule.looks
        if now[-1] != was[-1] and before.may_resize:  # so the size in force may not be the one written
            yield f"set the size of rule {name} at {now[-1]:,}"
        elif now[-1] != was[-1]:
            yield _resized(f"the size of rule {name}", was[-1], now[-1])
        elif now != was:
            yield f"{'added looks to' if len(now) > len(was) else 'changed the looks of'} rule {name}"
        if any(getattr(rule, key) != getattr(before, key) for key in rule.test_keys):
            yield f"changed the bounds of rule {name}"


def _resized(what: str, old: int, new: int | None) -> str:
    if new is None:
        return f"raised {what} from {old:,} to no limit"
    return f"{'raised' if new > old else 'lowered'} {what} from {old:,} to {new:,}"


def _pairs_with_new_ratios(old: Protocol, new: Protocol) -> Iterator[tuple[str, str]]:
    if old.allocation and new.allocation and old.factorial:
        for name, it in old.randomisations.items():
            before, after = (
                {margin: sum(each.shares[arm] for arm in arms) for margin, arms in it.margins.items()}
                for each in (it, new.randomisations[name])
            )
            yield from _changed_pairs(before, after)
    if old.allocation and new.allocation:
        was, now = (
            dict(zip(it.arms, settings.shares(it.arms), strict=True))
            for it, settings in ((old, old.allocation), (new, new.allocation))
        )
        yield from _changed_pairs(was, now)


def _changed_pairs(was: Mapping[str, int], now: Mapping[str, int]) -> Iterator[tuple[str, str]]:
    return ((one, other) for one, other in combinations(was, 2) if was[one] * now[other] != was[other] * now[one])


def might_be_ruled_out(new: Protocol, rule: AnyDriver) -> bool:
    """For those who may not know which looks the rule has taken. `new` must keep the rule, and its kind."""
    settings = new.rules[rule.name]
    return settings != rule.settings and not settings.retired and rule.might_object_to(settings)


def _meaning(definition: object) -> object:
    return definition.meaning if isinstance(definition, Variable | Questionnaire) else definition


def _check_rule(rule: AnyDriver, protocol: Protocol) -> Iterator[Problem]:
    old, new = rule.settings, protocol.rules.get(rule.name)
    if new is None:
        yield Problem((), "cannot be removed, because its decisions stay on record; set `retired: true`")
    elif old.retired and not new.retired:
        yield Problem(("retired",), "cannot be undone; add the rule again under a new name")
    elif new.decided_by != old.decided_by:
        yield Problem(("decided_by",), "cannot be amended, or an amendment could take a hold out of its holder's hands")
    elif altered := [
        key for key in ("kind", "randomisation", *old.fixed) if getattr(new, key, None) != getattr(old, key, None)
    ]:
        yield Problem((altered[0],), "cannot be amended; retire this rule, and add another under a new name")
    elif not new.retired:
        yield from rule.check_protocol(protocol)
        if new != old:
            yield from rule.check_amendment(new)
