"""Enrichment, the normal model and the triggers, together on untidy data."""

import json
import random

import pytest
from pydantic import TypeAdapter

from support.adaptive import counting, enriching, gap, normal, target
from support.fold import Fold
from support.trials import Events, day
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.roster import Archive, Look, Participant
from trialwatch.conduct.state import TrialState
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.events import parse_event

ADAPTERS = {kind: TypeAdapter(kind) for kind in (TrialState, Participant, Look)}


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


def through_json(record):
    adapter = ADAPTERS[type(record)]
    return adapter.validate_json(json.dumps(adapter.dump_python(record, mode="json"), sort_keys=True, allow_nan=False))


class Saved(Archive):
    """Keeps only what survives JSON. No endpoint here has a window, so there are no timers."""

    def __init__(self):
        self.people, self.looks = {}, {}

    def participants(self, ids):
        return [through_json(self.people[name]) for name in ids if name in self.people]

    def look(self, rule, number):
        return through_json(self.looks[rule, number])

    def restored(self, trial):
        self.people |= trial.roster.changed
        self.looks |= trial.roster.looks
        return Trial(trial.protocol, through_json(trial.snapshot()), self)


@pytest.mark.parametrize("seed", range(6))
def test_saving_and_restoring_after_every_event_changes_no_decision(seed):
    fold, saved = Fold(protocol(), untidy_events(seed)), Saved()
    trial, outputs = Trial(fold.protocol), []
    for event in fold.events:
        outputs += trial.apply(parse_event(event, fold.protocol), day(0))
        trial = saved.restored(trial)
    assert [output for output in outputs if isinstance(output, Decision)] == fold.decisions
    assert {decision.rule for decision in fold.decisions} >= {"rule", "harm", "ranked", "count", "target"}
    assert trial.state.failures == {}


@pytest.mark.parametrize("seed", range(12))
def test_the_model_and_its_safety_rule_agree_on_every_look_however_it_is_corrected(seed):
    fold = Fold(protocol(), untidy_events(seed))
    rules, roster = fold.trial.rules, fold.trial.roster
    assert rules["rule"].memory.looks_taken == rules["harm"].memory.looks_taken >= 2
    for number in range(1, rules["rule"].memory.looks_taken + 1):
        model, safety = (rules[name].judge(roster.look(name, number).tally, number) for name in ("rule", "harm"))
        assert safety.inputs["treated"].items() <= model.inputs["treated"].items()
