"""The same simulated participants go to the fast path and to the live engine, which chooses doses and times itself."""

import heapq
import random
from datetime import timedelta

import numpy as np
import pytest

from trialwatch.conduct.draws import pick
from trialwatch.conduct.enrolment import Refused
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.trial import Trial
from trialwatch.designs.boin.fast import BoinSimulator
from trialwatch.designs.boin.fast.course import Verdict
from trialwatch.protocol.events import AdverseEvent, Enrolment, Outcome
from trialwatch.simulation.scenarios import load_scenarios
from trialwatch.simulation.timing import START

WINDOWS = {"dlt": {"type": "binary", "window": "21d"}, "response": {"type": "binary", "window": "42d"}}
SAME_WINDOW = WINDOWS | {"response": WINDOWS["dlt"]}
ONE_REPORT = {
    "visit": {"type": "ordinal", "levels": [0, 1, 2, 3], "window": "14d"},
    "dlt": {"type": "binary", "from": "visit", "where": {"at_least": 2}},
    "response": {"type": "binary", "from": "visit", "where": {"one_of": [1, 3]}},
}
TITRATION = {"titration": {"ends_at_grade": 2}}
EAGER = {"toxicity_cutoff": 0.8, "min_to_eliminate": 1}
MILD = {"toxicity": [0.05, 0.15, 0.3, 0.5], "efficacy": [0.1, 0.3, 0.4, 0.5]}
HARSH = {"toxicity": [0.3, 0.4, 0.5, 0.7], "efficacy": [0.1, 0.2, 0.3, 0.5]}
SIDE_EFFECTS = {"side_effects": [0.1, 0.2, 0.2, 0.3]}


def every(days, arrivals="random"):
    return {"accrual": {"participants": 1, "per": f"{days}d", "arrivals": arrivals}}


def expanding(**changes):
    plan = {"after": 9, "doses_below_mtd": 2, "look_every": 3, "min_per_dose": 2, "toxicity_weight": 0.5}
    plan |= {"toxicity_prior": [1, 1], "efficacy_prior": [0.5, 0.5]}
    plan |= {"futility": {"limit": 0.25, "cutoff": 0.8, "min_evaluable": 3}}
    return {"efficacy": "response", "expansion": plan | changes}


DESIGNS = {
    "plain": ({}, WINDOWS, MILD),
    "caps": ({"max_per_dose": 8, "max_participants": 17, "start_dose": 2}, WINDOWS, MILD | every(5)),
    "cohorts cut short": (EAGER | {"cohort_size": 5, "start_dose": 3}, WINDOWS, HARSH | every(12)),
    "cut short of the minimum": (
        {"toxicity_cutoff": 0.6, "min_to_eliminate": 6, "start_dose": 2},
        WINDOWS,
        HARSH | every(9),
    ),
    "titration": (TITRATION, WINDOWS, MILD | SIDE_EFFECTS | every(9)),
    "titration with elimination": (TITRATION | EAGER | {"toxicity_limit": 0.33}, {}, MILD),
    "titration by ones": (TITRATION | {"cohort_size": 1, "max_participants": 8}, WINDOWS, MILD | SIDE_EFFECTS),
    "expansion": (TITRATION | expanding(), WINDOWS, MILD | SIDE_EFFECTS | every(6) | {"correlation": 0.2}),
    "expansion with no accrual": (expanding(max_participants=10) | {"max_per_dose": 5}, SAME_WINDOW, MILD),
    "doses close and reopen": (EAGER | expanding(after=6, look_every=2), WINDOWS, HARSH | every(3)),
    "early elimination in expansion": (
        expanding(after=4, look_every=7, futility=None, min_per_dose=0)
        | {"toxicity_cutoff": 0.7, "cohort_size": 2, "min_to_eliminate": 5},
        WINDOWS,
        HARSH | every(10),
    ),
    "referral": (
        expanding(after=15) | {"cohort_size": 2},
        SAME_WINDOW,
        HARSH | every(7, "even") | {"late_toxicity": 1},
    ),
    "one report": (expanding(doses_below_mtd=3), ONE_REPORT, MILD | every(7, "even")),
}


def simulator_of(changes, endpoints, scenario):
    rule = {"kind": "boin", "toxicity": "dlt", "target": 0.3, "toxicity_cutoff": 0.95, "notify": ["dsmb"]}
    rule |= {"start_dose": 1, "cohort_size": 3, "max_participants": 21} | changes
    content = {"id": "trial", "title": "Simulated trial", "clock": "occurred", "doses": ["a", "b", "c", "d"]}
    protocol = load_protocol(content | {"endpoints": endpoints or {"dlt": {"type": "binary"}}, "rules": {"dose": rule}})
    return BoinSimulator(protocol, *load_scenarios({"scenarios": [{"name": "s"} | scenario]}, protocol))


class Site:
    """Enrols whenever the live rule has a dose to give and has been open for long enough, until its last look."""

    def __init__(self, simulator, people, column):
        self.simulator, self.people, self.column = simulator, people, column
        self.trial, self.pending, self.now = Trial(simulator.protocol), [], 0
        self.rule, self.enrolled, self.looks = self.trial.rules["dose"], [], []

    def run(self):
        open_for = 0
        while not self.looks or self.looks[-1].verdict not in ("stop", "complete"):
            offer, place = self.offer(), len(self.enrolled)
            arrival = self.now + self.people.gaps[place, self.column] - open_for if offer else np.inf
            if self.pending and self.pending[0][0] <= arrival:
                second, *_, event = heapq.heappop(self.pending)
                open_for, self.now = open_for + (second - self.now if offer else 0), second
                self.post(event)
            else:
                open_for, self.now = 0, arrival
                self.enrol(place, pick(dict(sorted(offer.items())), self.people.draw[place, self.column]))
        return self

    def offer(self):
        if (expansion := self.rule.expansion) and self.simulator.scenario.accrual is None:
            in_group = (len(self.enrolled) - expansion.start) % self.rule.settings.expansion.look_every
            if not in_group and any(patient.pending for patient in self.rule.memory.participants):
                return None
        try:
            return self.rule.offer([])
        except Refused:
            return None

    def enrol(self, place, dose):
        simulator, people, who, name = self.simulator, self.people, (place, self.column), f"P{place}"
        self.enrolled.append((dose, self.now))
        self.post(Enrolment(id=name, participant=name, occurred_at=at(self.now), dose=dose))
        toxic, responded = map(bool, simulator.population.outcomes(people.luck[who], dose))
        delays = people.toxicity_delay.given(toxic, who), people.efficacy_delay.given(responded, who)
        values = simulator.reporting.values(toxic, responded)
        reports = {it.source: rest for it, *rest in zip(simulator.reporting.assessments, values, delays, strict=False)}
        for turn, (source, (value, delay)) in enumerate(reports.items()):
            second = self.now + float(delay)
            event = Outcome(id=name + source, participant=name, occurred_at=at(second), endpoint=source, value=value)
            heapq.heappush(self.pending, (second, place, turn, event))
        if (rates := simulator.scenario.side_effects) and people.side_effect_luck[who] < rates[dose - 1]:
            rash = {"term": "Rash", "serious": False, "grade": 2}
            self.post(AdverseEvent(id=f"{name}ae", participant=name, occurred_at=at(self.now), **rash))

    def post(self, event):
        outputs = self.trial.apply(event, event.occurred_at)
        self.looks += [it for it in outputs if isinstance(it, Decision) and it.look and not it.supersedes]


def at(second):
    return START + timedelta(seconds=float(second))


def advice(look):
    offered = look.values.get("open_doses", list(filter(None, [look.values["next_dose"]])))
    return look.at, look.verdict, offered


def advice_in(seen, trial):
    return [
        (at(it.second[k]), Verdict(it.verdict[k]).name.lower(), (np.flatnonzero(it.offered[:, k]) + 1).tolist())
        for it in seen
        for k in np.flatnonzero(it.trials == trial)
    ]


def any_design(seed):
    one = random.Random(seed).choice
    rule = {"start_dose": one([1, 1, 2, 4]), "cohort_size": one([1, 2, 3, 4]), "max_per_dose": one([None, None, 3, 7])}
    rule |= {"target": one([0.25, 0.33]), "toxicity_cutoff": one([0.6, 0.8, 0.95]), "min_to_eliminate": one([1, 3, 5])}
    plan = {"after": one([3, 7, 10]), "doses_below_mtd": one([0, 1, 3]), "look_every": one([1, 3, 5])}
    plan |= {"max_participants": one([None, 9]), "min_per_dose": one([0, 2]), "toxicity_weight": one([0.2, 2])}
    rule |= one([{}, TITRATION]) | one([{}, expanding(**plan), expanding(**plan, futility=None), expanding(**plan)])
    scenario = one([MILD, MILD, HARSH]) | (SIDE_EFFECTS if "titration" in rule else {})
    timing = one([{}, every(2), every(12), every(7, "even"), every(7, "even") | {"late_toxicity": 0}])
    return rule, one([WINDOWS, WINDOWS, SAME_WINDOW, ONE_REPORT]), scenario | timing


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_the_live_engine_gives_the_same_doses_and_takes_the_same_looks(design):
    assert_agreement(simulator_of(*DESIGNS[design]), trials=12)


@pytest.mark.slow
def test_they_agree_under_any_mixture_of_settings():
    for seed in range(40):
        assert_agreement(simulator_of(*any_design(seed)), trials=3, seed=seed)


def assert_agreement(simulator, trials, seed=6):
    people, seen = simulator.population.draw(np.random.default_rng(seed), simulator.places, trials), []
    course = simulator.course(people, seen.append)
    for trial in range(trials):
        live, size = Site(simulator, people, trial).run(), course.size[trial]
        assert advice_in(seen, trial) == [advice(look) for look in live.looks]
        assert list(zip(course.doses[:size, trial], course.enrolled_at[:size, trial], strict=True)) == live.enrolled
        last = live.looks[-1].values
        assert course.mtd[trial] == (last.get("mtd") or 0)
        assert course.selected[trial] == (last.get("obd" if live.rule.settings.expansion else "mtd") or 0)
        assert course.stopped_early[trial] == (not live.rule.full)
        assert (np.flatnonzero(course.futile[:, trial]) + 1).tolist() == last.get("futile", [])


@pytest.mark.parametrize("design", ["titration", "expansion", "expansion with no accrual", "one report"])
def test_one_trials_events_lead_the_live_engine_to_the_same_looks(design):
    simulator = simulator_of(*DESIGNS[design])
    for seed in range(4):
        seen, live = [], Site(simulator, None, 0)
        simulator.course(simulator.population.draw(np.random.default_rng(seed), simulator.places, 1), seen.append)
        for event in simulator.one_trial(np.random.default_rng(seed)):
            live.post(event)
        expected = advice_in(seen, 0)
        assert [advice(look) for look in live.looks[: len(expected)]] == expected
