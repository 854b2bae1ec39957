"""Simulated untidy trials, with text erased at random as they run. A rebuild must conclude the same at every entry."""

import random

import pytest

from support.halting import SEVERE, halting
from support.trials import Events, day, safety, two_arms
from trialwatch.conduct.erasing import forget, plan_erasing
from trialwatch.conduct.inputs import ActionTaken, CaseStep, Person
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.actions import Action
from trialwatch.protocol.adverse_events.stand_ins import FREE_TEXT, blanked_event, is_blank, stands_for
from trialwatch.protocol.case_steps import Assess, RecordReport
from trialwatch.protocol.events import EVENT, AdverseEvent, AnyEvent, as_json, parse_event

PEOPLE = ["P1", "P2", "P3"]
NAME = "Quillfeather"
TERMS = ["Rash", "rash.", "Sepsis", "Sepsis", "Nausea", "Sudden death"]
TERMS += [f"{what} at {number} {NAME} Road" for what in ("Fall", "Died") for number in range(4)]
OUTCOMES = ["Recovered", "RecoveredWithSequelae", "Ongoing", "Fatal", "Unknown", "Passed away", "Zmarł"]
OUTCOMES += [f"Resolved, says Mr {NAME}", f"Mr {NAME} died", "Worsened after death of spouse", "Resolved, then died"]
FIELDS = {
    "term": TERMS,
    "outcome": OUTCOMES,
    "narrative": [f"Mrs {NAME} fell.", "She fell."],
    "organ_class": ["Skin", "Infections"],
    "serious": [True, True, False],
    "grade": [2, 3, 3, 4],
    "relation": ["Not related.", "possible"],
    "expected": [True, False],
    "criteria": [["hospitalisation"]],
}
REASONS = ["Moved away", "Death of spouse", f"Mr {NAME} died", "Verstorben"]


def protocol_for(chance):
    toxic = {"type": "binary", "window": "14d", "adverse_event": SEVERE | {"related": True, "except_term": ["Nausea"]}}
    rules = {
        "same_term": halting(at_least=2, same="term", action="hold"),
        "related": halting(adverse_event={"serious": True, "related": True}, at_least=3, action="hold"),
        "harm": safety(endpoint="toxic", looks={"first": 2, "every": 1}),
    }
    protocol = two_arms({"toxic": toxic}, **rules) if chance.random() < 0.6 else two_arms()
    reference = {"reference": [{"version": "IB 1", "expected": ["Sepsis"]}]} if chance.random() < 0.5 else {}
    return load_protocol(protocol | {"clock": "recorded", "safety": reference})


def concluded(trial, outputs):
    cases = [
        (it.id, it.received_at, it.deadlines, it.related, it.expected, it.outdated, it.closed, it.needs, it.duplicates)
        for it in trial.cases()
    ]
    return [it for it in outputs if isinstance(it, Decision)], repr(trial.state.enrolment.holds), cases


class Untidy:
    def __init__(self, seed):
        self.chance = random.Random(seed)
        self.protocol, self.events = protocol_for(self.chance), Events()
        self.trial, self.log, self.conclusions, self.erased = Trial(self.protocol), [], [], set()
        for arm in ("drug", "placebo", "drug"):
            self.events.enrol(arm=arm)
            self.post(self.events[-1])
        moves = [self.report] * 2 + [self.follow_up] * 6 + [self.erase] * 4 + [self.judge] * 3 + [self.upset] * 2
        for _ in range(50):
            self.events.day += self.chance.choice([0, 1, 2])
            self.chance.choice(moves)()

    def apply(self, entry):
        self.log.append((entry, day(self.events.day)))
        self.conclusions.append(concluded(self.trial, self.trial.apply(*self.log[-1])))

    def post(self, content):
        self.apply(parse_event(content, self.protocol))

    def some_fields(self, count):
        return {key: self.chance.choice(FIELDS[key]) for key in self.chance.sample(sorted(FIELDS), count)}

    def report(self):
        said = {"term": self.chance.choice(TERMS), "serious": True, "outcome": "Recovered"} | self.some_fields(4)
        self.post(self.events.add("adverse_event", self.chance.choice(PEOPLE), on=1, **said))

    def follow_up(self):
        """It may only repeat, or only add an organ class, or go back to what an earlier version said."""
        if harms := [it for it in self.events if it["type"] == "adverse_event"]:
            earlier = self.chance.choice(harms[-4:])
            self.post(self.events.correct(earlier, **self.some_fields(self.chance.choice([0, 1, 1, 2]))))

    def upset(self):
        roll = self.chance.random()
        if roll < 0.45 and self.events[3:]:
            self.post(self.events.retract(self.chance.choice(self.events[3:])))
        elif roll < 0.95:
            self.post(self.events.add("withdrawal", self.chance.choice(PEOPLE), reason=self.chance.choice(REASONS)))
        else:
            self.apply(ActionTaken(Action(action="lock", reason="Done"), "sponsor"))

    def judge(self):
        if not (cases := self.trial.cases()):
            return
        event, roll = self.chance.choice(cases).event, self.chance.random()
        case = {"participant": event.participant, "event": event.id}
        if roll < 0.15:
            self.apply(ActionTaken(Action(action="close_report", reason="Not needed", **case), "safety_monitor"))
            return
        step = (
            RecordReport(kind="initial", sent_at=day(self.events.day), recipients=["Regulator"], **case)
            if roll < 0.3
            else Assess(cause=self.chance.choice(["unrelated", "possible"]), expected=roll < 0.7, **case)
        )
        self.apply(CaseStep(f"step_{len(self.log)}", step, Person("safety_monitor")))

    def erase(self):
        in_force = {harm.id for it in self.trial.roster.everyone() for harm in it.all_events.of(AdverseEvent)}
        places = {it.id: place for place, (it, _) in enumerate(self.log) if isinstance(it, AnyEvent)}
        if not (erasable := [it for it in list(places)[3:] if it not in in_force | self.erased]):
            return
        event = self.log[places[self.chance.choice(erasable)]][0]
        decisions = [it.model_dump(mode="json") for made, *_ in self.conclusions for it in made]
        plan = plan_erasing(self.trial, event, [self.protocol], decisions, self.erased)
        if plan.stand_in(event) == as_json(event):
            return  # as the service refuses to
        forget(self.trial, plan)
        for it in plan.events:
            stand_in = plan.stand_in(it)
            assert stands_for(stand_in, as_json(it))
            assert all(is_blank(stand_in[key]) for key in FREE_TEXT if key in stand_in and key not in plan.kept)
            self.erased.add(it.id)
            self.log[places[it.id]] = EVENT.validate_python(stand_in), self.log[places[it.id]][1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(25))
def test_a_rebuild_after_any_erasures_gives_the_same_decisions_holds_and_deadlines(seed):
    live = Untidy(seed)
    rebuilt = Trial(live.protocol)
    for entry, conclusions in zip(live.log, live.conclusions, strict=True):
        assert concluded(rebuilt, rebuilt.apply(*entry)) == conclusions
    # So the state keeps no text, nor any digest of text, that the log has lost.
    assert [it.serious for it in live.trial.roster.everyone()] == [it.serious for it in rebuilt.roster.everyone()]
    assert live.trial.snapshot() == rebuilt.snapshot()


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_the_stand_in_for_an_outcome_has_no_free_text_and_is_its_own_stand_in(outcome):
    left = blanked_event({"outcome": outcome})
    assert is_blank(left["outcome"])
    assert blanked_event(left) == left
