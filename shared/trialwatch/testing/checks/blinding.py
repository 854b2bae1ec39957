"""Whatever the results, a role outside a rule's audience must see the same, apart from the status of enrolment."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from random import Random
from typing import Any

from trialwatch.conduct.inputs import ActionTaken, Allocation, Input
from trialwatch.conduct.outputs import Decision, Notice
from trialwatch.conduct.status import status_of
from trialwatch.protocol.events import AnyEvent, Enrolment
from trialwatch.protocol.problems import InvalidInput
from trialwatch.protocol.roles import ROLES, UNBLINDED, Role
from trialwatch.testing.participants import mistyped
from trialwatch.testing.run import CheckFailed, Run, require_same
from trialwatch.testing.subject import Subject

_ADVICE = "Only the rule's `audience` may learn of its results. Keep them out of anything that others are shown."
# Everyone may know who can be enrolled or dosed, and so of a deviation. An announcement is meant for the blinded.
_OPEN_TOPICS = ("enrolment", "deviation", "announcement", "dosing_hold", "dosing_resumed")
_OPEN_FIELDS = {"enrolment", "paused_populations", "closed_populations", "closed_arms", "paused_groups", "dosing_held"}


def blinding(subject: Subject) -> None:
    for rule in subject.rules:
        _check_audience(subject, rule)
    subject.try_out(partial(_vary_results, subject), "never came to another result on other data")


def _vary_results(subject: Subject, clean: Run) -> Iterator[str]:
    if len(subject.protocol.arms) > 1:
        yield from _compare(subject, clean, only_arms=True)
    yield from _compare(subject, clean, only_arms=False)


def _check_audience(subject: Subject, rule: str) -> None:
    audience = subject.protocol.audience_of(rule)
    if missing := sorted(UNBLINDED - audience):
        raise CheckFailed(f"The `audience` of rule {rule} leaves out {', '.join(missing)}, who must see every result.")
    for role in sorted(ROLES - audience):
        try:
            subject.with_settings(rule, notify=[role])
        except InvalidInput:
            continue
        raise CheckFailed(
            f"Rule {rule} may notify {role}, who is outside its `audience`. Begin the `check` of its settings with "
            "`yield from super().check(protocol)`."
        )


def _follows_results(entry: Input) -> bool:
    return isinstance(entry, Allocation) or (isinstance(entry, ActionTaken) and entry.action.rule is not None)


def _compare(subject: Subject, clean: Run, *, only_arms: bool) -> Iterator[str]:
    """Run the trial beside one with other arms, or other outcomes. Yields the rules that could tell them apart."""
    protocol, draw = subject.protocol, Random(clean.seed)
    outsiders = sorted({role for rule in subject.rules.values() for role in ROLES - rule.audience_in(protocol)})
    runs = ours, theirs = Run(protocol), Run(protocol)
    for step in (it for it in clean.steps if not _follows_results(it.entry)):
        other = step.entry
        if isinstance(other, AnyEvent) and isinstance(other, Enrolment) == only_arms and draw.random() < 0.5:
            other = mistyped(other, protocol, draw)
        outputs = [*ours.apply(step.entry, step.at).outputs, *theirs.apply(other, step.at).outputs]
        if any(isinstance(it, Decision) and (it.fired or not it.supersedes) for it in outputs):
            yield from (it for it in subject.rules if ours.decisions(it) != theirs.decisions(it))
            for role in outsiders:
                expected, found = (_seen(run, role, same_pooled_data=only_arms) for run in runs)
                when = f"When trial {clean.seed} had other results, the {role} role could tell"
                require_same([expected], [found], when, _ADVICE)
        for enrolment in (run.trial.state.enrolment for run in runs):
            enrolment.lift(list(enrolment.holds))
        if ours.trial.state.enrolment.status != theirs.trial.state.enrolment.status:
            return


def _seen(run: Run, role: Role, *, same_pooled_data: bool) -> dict[str, Any]:
    """Data queries follow from the pooled data, and so do the notices that are about no rule."""
    visible = {name for name in run.trial.protocol.rules if role in run.trial.protocol.audience_of(name)}
    status = status_of(run.trial, (), role=role).model_dump(exclude=_OPEN_FIELDS)
    queries = {kind: count for kind, count in status["queries"].items() if kind not in _OPEN_TOPICS}
    notices = [it for it in run.outputs if isinstance(it, Notice) and role in it.roles and it.topic not in _OPEN_TOPICS]
    hidden = [it for it in notices if it.about.get("rule") not in visible and (same_pooled_data or "rule" in it.about)]
    return status | {"queries": same_pooled_data and queries, "notices": [replace(it, decision=None) for it in hidden]}
