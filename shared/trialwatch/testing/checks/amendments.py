"""An amendment must apply in full to the looks still to come, and not at all to those already taken."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from trialwatch.conduct.amendments import check_amendment
from trialwatch.conduct.inputs import Amendment
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.outputs import Notice
from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.protocol.problems import InvalidInput
from trialwatch.rules.doses import DoseSettings
from trialwatch.testing.run import Run, require_same
from trialwatch.testing.subject import Subject

_FIX_IT = (
    "Participants are not observed again when a rule is amended. If `observe` reads this key, add it to `fixed` in "
    "the settings class, so that no amendment can change it."
)
_OWN_SETTINGS = "A past look is judged by a design that has the settings of its time. Read them from `self.settings`."


def amendments(subject: Subject) -> None:
    retitled = {"the title": load_protocol(subject.content | {"title": "Another title"})}
    for rule, settings in subject.rules.items():
        later = retitled | dict(_variants(subject, rule))
        # Who was given which dose follows from the settings, so a dose rule's trial cannot start under others.
        earlier = retitled if isinstance(settings, DoseSettings) else later | dict(_without(subject, rule))
        for clean in (run for run in subject.tidy if run.looks(rule)):
            for change, other in earlier.items():
                _amend_before_any_look(other, subject.protocol, clean, rule, change)
            for change, other in later.items():
                _amend_after_a_look(subject.protocol, other, clean, rule, change)


def _amend_before_any_look(old: Protocol, new: Protocol, clean: Run, rule: str, change: str) -> None:
    first = _first_decision(clean)
    if rule not in old.rules:  # a rule that joins cannot have been waiting for follow-up since before it did
        first = min(first, _first_wait(clean, rule))
    run = Run(old, clean.steps[:first])
    if (sooner := _first_decision(run)) < first:
        first, run = sooner, Run(old, clean.steps[:sooner])
    if first and _amend(run, new):
        steps = clean.steps[: min(clean.looks(rule).values()) + 1]
        run.follow(steps[first:])
        expected = [it.model_copy(update={"protocol_version": 2}) for step in steps for it in step.decisions(rule)]
        when = f"When trial {clean.seed} came to its protocol by an amendment of {change}, before any decision"
        require_same(expected, run.decisions(rule), when, _FIX_IT)


def _amend_after_a_look(old: Protocol, new: Protocol, clean: Run, rule: str, change: str) -> None:
    run = Run(old, clean.steps[: min(clean.looks(rule).values()) + 1])
    before = run.trial.rules[rule].past_judgements()
    if _amend(run, new):
        run.restart()
        after = run.trial.rules[rule].past_judgements()
        for look in before.keys() & after.keys():
            when = f"When {change} was amended in trial {clean.seed}, and look {look} of rule {rule} was judged again"
            require_same([before[look]], [after[look]], when, _OWN_SETTINGS)


def _first_decision(run: Run) -> int:
    deciding = (index for index, step in enumerate(run.steps) if any(map(step.decisions, run.trial.rules)))
    return next(deciding, len(run.steps))


def _first_wait(run: Run, rule: str) -> int:
    for index, step in enumerate(run.steps):
        if any(
            isinstance(it, Notice) and (it.topic, it.about.get("rule")) == ("look_waits", rule) for it in step.outputs
        ):
            return index
    return len(run.steps)


def _amend(run: Run, new: Protocol) -> bool:
    if any(check_amendment(run.trial.protocol, new, run.trial.rules)):
        return False
    run.apply(Amendment(2, new), run.steps[-1].at)
    return True


def _without(subject: Subject, rule: str) -> Iterator[tuple[str, Protocol]]:
    others = {name: it for name, it in subject.content["rules"].items() if name != rule}
    with suppress(InvalidInput):  # another rule or an analysis may need it
        yield "the list of rules", load_protocol(subject.content | {"rules": others})


def _variants(subject: Subject, rule: str) -> Iterator[tuple[str, Protocol]]:
    """For each of the rule's keys that can be amended, the protocol with another valid value for it."""
    settings = subject.rules[rule]
    for name, field in type(settings).model_fields.items():
        if name in RuleSettings.model_fields or name in settings.fixed:
            continue
        key = field.alias or name
        for value in _others(settings.as_written.get(key, field.default), subject.protocol):
            with suppress(InvalidInput):
                yield f"`{key}`", subject.with_settings(rule, **{key: value})
                break


def _others(value: Any, protocol: Protocol) -> list[Any]:
    match value:
        case bool():
            return [not value]
        case int():
            return [value - 1, value + 1, value * 2]
        case float():
            return [value * 1.5 or 1.0, (1 + value) / 2, value / 2]
        case str():
            names = protocol.endpoints, protocol.arms, protocol.populations, protocol.baseline
            return [other for group in names if value in group for other in group if other != value]
        case [*first, last]:
            return [[*first, other] for other in _others(last, protocol)]
        case dict():
            return [value | {key: other} for key in value for other in _others(value[key], protocol)]
    return []
