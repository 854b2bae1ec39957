"""Enrichment, the normal model, the triggers and the committee's actions, together on untidy data."""

import random
from contextlib import suppress

import pytest

from support.adaptive import counting, enriching, gap, normal, target
from support.fold import Fold
from support.trials import Events, day, efficacy, two_arms, untidy
from trialwatch.conduct.actions import check_action
from trialwatch.conduct.enrolment import Refused
from trialwatch.conduct.inputs import ActionTaken
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.actions import Action
from trialwatch.protocol.events import parse_event

pytestmark = pytest.mark.slow


def protocol():
    ranked, modelled = (
        enriching(looks=[10, 20, 30], futility=-1),
        normal(looks=[8, 16, 30], serious_adverse_events=True),
    )
    triggers = {"count": counting(), "gap": gap(min_per_arm=3, gap=0.05), "target": target(min_participants=25)}
    return ranked | {
        "max_participants": 40,
        "endpoints": ranked["endpoints"] | modelled["endpoints"],
        "rules": modelled["rules"] | triggers | {"ranked": ranked["rules"]["rule"]},
    }


def untidy_events(seed):
    draw, events = random.Random(seed), Events()
    values = {"mrs": range(7), "change": [-1.5, 0, 2, 4, 9], "sae": [False, False, True], "bleed": [False, True]}
    for events.day in range(36):
        arm, age = draw.choice(["drug", "placebo"]), draw.randint(70, 99)
        person = events.enrol(arm=arm, site=draw.choice("ABC"), baseline={"age": age})
        for endpoint in draw.sample(list(values), draw.choice([3, 4, 4, 4])):
            events.outcome(person, endpoint, draw.choice(values[endpoint]))
        earlier = draw.choice(events)
        if earlier["type"] == "enrolment":
            events.correct(earlier, arm=arm, baseline={"age": age})
        elif earlier["type"] == "outcome" and draw.random() < 0.6:
            events.correct(earlier, value=draw.choice(values[earlier["endpoint"]]))
        else:
            events.retract(earlier)
        events.add("adverse_event", draw.choice(events)["participant"], term="Sepsis", serious=draw.random() < 0.2)
    return events


@pytest.mark.parametrize("seed", range(12))
def test_the_model_and_its_safety_rule_agree_on_every_look_however_it_is_corrected(seed):
    fold = Fold(protocol(), untidy_events(seed))
    rules = fold.trial.rules
    assert rules["rule"].memory.looks_taken == rules["harm"].memory.looks_taken >= 2
    for number in range(1, rules["rule"].memory.looks_taken + 1):
        model, safety = (rules[name].judge_again(number) for name in ("rule", "harm"))
        assert safety.inputs["treated"].items() <= model.inputs["treated"].items()


def deaths(seed):
    """Contacts and deaths that are reported late, and sometimes mended."""
    draw, events = random.Random(seed), Events()
    for events.day in range(60):
        events.enrol(arm=draw.choice(["drug", "placebo"]), baseline={"age": draw.randint(70, 99)})
        person = draw.randint(1, events.people)
        report = events.outcome(f"P{person}", "death", draw.random() < 0.5, on=draw.randint(person - 1, events.day))
        if draw.random() < 0.2:
            events.correct(report, value=not report["value"])
    endpoints = {"death": {"type": "time_to_event", "better": "longer", "window": "90d"}}
    return two_arms(endpoints, survival=efficacy([4, 8, 12, 40], endpoint="death")), events


DESIGNS = {"adaptive": lambda seed: (protocol(), untidy_events(seed)), "windows": untidy, "deaths": deaths}


def steered(design, seed):
    """A trial whose cuts are signed at odd moments, which closes a population, and is locked with events to come."""
    (content, events), draw = DESIGNS[design](seed), random.Random(seed)
    kinds = ("group_sequential", "enrichment", "bayes_normal")
    signing = [name for name, rule in content["rules"].items() if rule["kind"] in kinds]
    for name in signing:
        content["rules"][name] |= {"data_cut": "signed", "action": "hold"}
    trial, steps = Trial(load_protocol(content | {"clock": "occurred"})), []

    def act(role, verb, **more):
        action = Action(action=verb, reason="as agreed", **more)
        with suppress(Refused):
            check_action(trial, action, role)
            steps.append((entry := ActionTaken(action, role), trial.apply(entry, day(0))))

    for index, event in enumerate(events):
        steps.append((entry := parse_event(event, trial.protocol), trial.apply(entry, day(0))))
        if draw.random() < 0.04:
            act("statistician", "sign_cut", rule=draw.choice(signing))
        if index == len(events) // 2:
            act("dsmb", "close_population", population="old", rule=draw.choice(signing))
        if index == len(events) * 9 // 10:
            act("sponsor", "close")
            for name in signing * 4:
                act("statistician", "sign_cut", rule=name)
            act("data_manager", "lock")
    act("statistician", "advance_clock", to=day(500))
    assert (trial.state.enrolment.locked, trial.state.failures) == (True, {})
    return trial.protocol, steps


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("design", DESIGNS)
def test_only_a_signature_decides_a_look_and_nothing_is_decided_after_the_lock(design, seed):
    (loaded, steps), latest, signed, locked = steered(design, seed), {}, {}, False
    for entry, outputs in steps:
        verb = entry.action.action if isinstance(entry, ActionTaken) else None
        decisions = [output for output in outputs if isinstance(output, Decision)]
        assert not (locked and decisions)
        locked |= verb == "lock"
        for it in (it for it in decisions if getattr(loaded.rules[it.rule], "data_cut", None) == "signed"):
            look = it.rule, it.look
            assert it.supersedes == latest.get(look)
            latest[look] = it.id
            if it.provisional:
                assert (look in signed, it.holds and it.verdict != "harm") == (False, False)
            elif look in signed:
                assert (it.verdict, it.holds) == (signed[look], False)
            else:
                assert verb in ("sign_cut", "lock")
                signed[look] = it.verdict
    assert signed.keys() == latest.keys() != set()
