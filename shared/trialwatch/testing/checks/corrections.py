"""A mistake and its correction must end where clean data would, and leave the first decision on record."""

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from random import Random
from typing import Any, cast

from trialwatch.conduct.drivers.looks.signed_cuts import LookDriver
from trialwatch.conduct.outputs import Decision
from trialwatch.protocol.events import AnyEvent, Enrolment, Event, Outcome
from trialwatch.rules.monitors import MonitorSettings
from trialwatch.testing.participants import CORRECTED, correction_to, mistyped
from trialwatch.testing.run import CheckFailed, Run, Step, require_same
from trialwatch.testing.subject import Subject

_LOOKS_TRIED = 2  # in each trial
_COMPARISONS = 2  # at each look
_MISTAKES = (6, 3, 2, 1, 1, 1, 1, 1)  # too many can move a look, and then there is nothing to compare
_ADVICE = "After a correction the design is asked about the same look again. It must go only by what it is handed."


def corrections(subject: Subject) -> None:
    for run in subject.untidy:
        for rule in subject.rules:
            _check_superseding(run, rule)
    subject.try_out(partial(_correct_looks, subject), "never decided a look again after a correction")


def _correct_looks(subject: Subject, clean: Run) -> Iterator[str]:
    for rule in subject.rules:
        draw, looks = Random(clean.seed), list(clean.looks(rule))
        for look in draw.sample(looks, min(len(looks), _LOOKS_TRIED)):
            so_far = Run(subject.protocol, clean.steps[: clean.looks(rule)[look] + 1], seed=clean.seed)
            compared = (rule for mistakes in _MISTAKES if _compare(subject, so_far, rule, look, mistakes, draw))
            yield from islice(compared, _COMPARISONS)


def _check_superseding(run: Run, rule: str) -> None:
    latest: dict[int, str] = {}
    seen: set[str] = set()
    for it in run.decisions(rule):
        if it.id in seen or it.supersedes not in ({latest.get(it.look)} if it.look else {None, *seen}):
            raise CheckFailed(f"In trial {run.seed}, decision {it.id} does not name the decision that it replaces.")
        seen.add(it.id)
        if it.look:
            latest[it.look] = it.id


def _compare(subject: Subject, clean: Run, rule: str, look: int, mistakes: int, draw: Random) -> bool:
    """Mistype events that lead up to a look, and correct them after it, where `clean` ends. False if inconclusive."""
    taken, steps, run = clean.looks(rule), clean.steps, Run(subject.protocol)
    since = [it.entry for it in steps[taken.get(look - 1, -1) + 1 :] if isinstance(it.entry, AnyEvent)]
    possible = list(_mistakes(subject, rule, since, draw))
    wrong = dict(draw.sample(possible, min(len(possible), mistakes)))
    for step in steps:
        run.apply(wrong.get(step.entry.id, step.entry) if isinstance(step.entry, AnyEvent) else step.entry, step.at)
    misled = run.decisions(rule)
    if not _timing(run, rule).items() <= _timing(clean, rule).items() or _restrictions(run) - _restrictions(clean):
        return False
    if look not in run.looks(rule) and _ended_a_wait_by_time(clean, rule, look):
        return False
    run.follow(Step(correction_to(it), steps[-1].at) for it in since if it.id in wrong)
    expected, found = _standing(steps[-1].decisions(rule), look), _standing(run.decisions(rule)[len(misled) :], look)
    if found.get("n") != expected["n"] or max(run.looks(rule)) > max(taken):
        return False
    if _extent(run, rule, look) != _extent(clean, rule, look):
        return False
    when = f"When trial {clean.seed} had mistakes in {', '.join(wrong)}, corrected after look {look} of rule {rule}"
    require_same([expected], [found], when, _ADVICE)
    return True


def _mistakes(subject: Subject, rule: str, events: list[Event], draw: Random) -> Iterator[tuple[str, Event]]:
    """Wrong versions, by id. They must not change who counts at a look, which no correction undoes."""
    corrected = {it.corrects for it in events}
    for event in (it for it in events if it.corrects is None and it.id not in corrected):
        wrong = mistyped(event, subject.protocol, draw)
        if wrong == event or (isinstance(event, Enrolment) and not isinstance(subject.rules[rule], MonitorSettings)):
            continue
        if isinstance(event, Outcome) and subject.protocol.endpoints[event.endpoint].final_at_once(event.value):
            wrong = replace(cast(Outcome, wrong), final=True)
        yield event.id, wrong


def _ended_a_wait_by_time(clean: Run, rule: str, look: int) -> bool:
    """Then the look came just before the last event, and one that is taken any later rightly includes that event."""
    driver, last = clean.trial.rules[rule], clean.steps[-1]
    is_timed = isinstance(driver, LookDriver) and driver.cut_off_of(look) is not None
    causes = {it.caused_by for it in last.decisions(rule) if it.look == look}
    return is_timed and isinstance(last.entry, AnyEvent) and last.entry.id not in causes


def _restrictions(run: Run) -> set[object]:
    """The arms and populations that rules have closed or selected. Sites act on these, so no correction undoes them."""
    closed = {(it.arm, it.population) for it in run.trial.state.enrolment.closures}
    return {*closed, *(repr(rule.barring) for rule in run.trial.active_rules if rule.barring)}


def _extent(run: Run, rule: str, look: int) -> object:
    """A look's size and cut-off date are fixed when it is taken."""
    driver = run.trial.rules[rule]
    return (driver.look(look).size, driver.cut_off_of(look)) if isinstance(driver, LookDriver) else None


def _timing(run: Run, rule: str) -> dict[int | None, object]:
    """What completed each look. It is for ever a look at the participants who counted then."""
    return {it.look: (it.at, it.caused_by) for it in reversed(run.decisions(rule)) if it.look}


def _standing(decisions: list[Decision], look: int) -> dict[str, Any]:
    latest = next((it for it in reversed(decisions) if it.look == look), None)
    found = latest.model_dump_json(include={"verdict", "n", "values", "inputs", "thresholds"}) if latest else "{}"
    return dict(json.loads(found.replace(f'{CORRECTED}"', '"')))  # a decision may quote the ids of events
