"""Feeds the same simulated participants to the fast rules and to the live fold."""

from collections import Counter

import numpy as np
import pytest

from trialwatch.conduct.inputs import ActionTaken
from trialwatch.conduct.outputs import Decision, Finding
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.actions import Action
from trialwatch.simulation.comparative.conduct import conduct
from trialwatch.simulation.comparative.events import events_of, instant
from trialwatch.simulation.comparative.participants import NEVER
from trialwatch.simulation.comparative.simulator import ArmsSimulator
from trialwatch.simulation.scenarios import load_scenarios


def simulator_of(protocol, scenario):
    """`scenario` is plain data, which needs no name, or one that has been loaded."""
    if isinstance(scenario, dict):
        [scenario] = load_scenarios({"scenarios": [{"name": "simulated"} | scenario]}, protocol)
    return ArmsSimulator(protocol, scenario)


def played(simulator, trials, seed=1):
    people = simulator.population.draw(np.random.default_rng(seed), trials)
    return conduct(simulator.population, simulator.rules, people)


def live_decisions(protocol, events, until=None):
    """Each look as first decided, and each hold between looks. The committee closes any population that is held."""
    trial, decisions = Trial(protocol.model_copy(update={"clock": "occurred"})), []

    def hear(outputs):
        for output in outputs:
            assert not (isinstance(output, Finding) and output.kind == "failure"), output.message
            if isinstance(output, Decision) and (output.look or output.holds) and not output.supersedes:
                decisions.append(output)
                if output.holds and (population := protocol.rules[output.rule].held_population):
                    close = Action(action="close_population", population=population, rule=output.rule, reason="Held.")
                    hear(trial.apply(ActionTaken(close, "dsmb"), output.at))
                if output.verdict == "promising":
                    accept = Action(action="accept_size", rule=output.rule, reason="Promising.")
                    hear(trial.apply(ActionTaken(accept, "dsmb"), output.at))

    def run_until(moment):
        while (due := trial.next_window_at()) and (moment is None or due <= moment):
            hear(trial.advance_to(due))

    for event in events:
        if until is None or event.occurred_at <= until:
            run_until(event.occurred_at)
            hear(trial.apply(event, event.occurred_at))
    run_until(until)
    return decisions


def _until_look(decisions, rule, number):
    """Many windows end at one midnight. A simulated trial stops with the participant who brought on this look."""
    steps = [(it.at, it.caused_by) for it in decisions]
    own = [step for step, it in zip(steps, decisions, strict=True) if it.rule == rule]
    if not 0 < number <= len(own):
        return decisions
    return decisions[: len(steps) - steps[::-1].index(own[number - 1])]


def assert_agreement(protocol, scenario, *, trials, seed=1, values=(), tolerance=1e-6):
    """Every look of every rule has the same moment, size, verdict and named `values`. Counts (rule, verdict)."""
    simulator, seen = simulator_of(protocol, scenario), Counter()
    fast = played(simulator, trials, seed)
    full = protocol.model_copy(update={"max_participants": simulator.population.places})
    for trial in range(trials):
        stop = fast.stopped_at[trial]
        events = events_of(fast.people, trial, fast.ended_at[trial])
        decisions = live_decisions(full, events, instant(stop) if stop < NEVER else None)
        for name in (name for name, stopped in fast.stopped_by.items() if stopped[trial]):
            decisions = _until_look(decisions, name, (fast.courses[name].known_at[trial] <= stop).sum())
        for name, course in fast.courses.items():
            own = [it for it in decisions if it.rule == name]
            if course.certain_at is not None:
                seen[name, "certain"] += _assert_same_first_hold(course, trial, own)
            live, looks = [it for it in own if it.look], np.flatnonzero(course.at[trial] < NEVER)
            ours = [(instant(course.at[trial, it]), course.n[trial, it], course.verdict[trial, it]) for it in looks]
            assert ours == [(it.at, it.n, it.verdict) for it in live], f"rule {name}, trial {trial}"
            for key in course.values.keys() & set(values):
                theirs = [np.nan if it.values.get(key) is None else it.values[key] for it in live]
                expected = pytest.approx(theirs, abs=tolerance, nan_ok=True)
                assert course.values[key][trial, looks].tolist() == expected, f"{key} of {name}, trial {trial}"
            seen.update((name, it.verdict) for it in live)
    return seen


def _assert_same_first_hold(course, trial, decisions):
    """Returns whether it came ahead of its look. Of reports at one moment, the live rule may hold between two."""
    first = next((it for it in decisions if it.holds), None)
    ahead = course.certain_at[trial].min()
    if ahead < NEVER:
        assert (first.look, first.at) == (None, instant(ahead)), f"trial {trial}"
    elif first and first.look is None:
        assert first.at == instant(course.first("harm")[trial]), f"trial {trial}"
    return int(ahead < NEVER)
