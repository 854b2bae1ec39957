"""The same simulated participants go through the fast path and through the live fold."""

import random
from collections import Counter
from datetime import timedelta

import numpy as np
import pytest

from support.trials import dose_finding
from trialwatch.conduct.enrolment import Refused
from trialwatch.conduct.inputs import ActionTaken, Demand
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.outputs import Decision, Finding
from trialwatch.conduct.trial import Trial
from trialwatch.designs.boin12.fast import Boin12Simulator
from trialwatch.protocol.actions import Action, AllocationRequest
from trialwatch.simulation.dose.scenario import DoseScenario
from trialwatch.simulation.timing import START

DESIGNS, TRIALS = 30, 3


class Site:
    """Enrols whenever the live rule allows, at the dose that it allocates. It never sees the fast path's trial."""

    def __init__(self, simulator, people, column):
        self.simulator, self.people, self.column = simulator, people, column
        self.trial, self.outputs = Trial(simulator.protocol), []
        self.doses, self.enrolled_at = np.zeros(people.luck.shape, dtype=int), np.zeros(people.luck.shape)
        self.now, self.unreported, self.suspensions = 0.0, [], 0

    @property
    def decisions(self):
        return [it for it in self.outputs if isinstance(it, Decision)]

    @property
    def ended(self):
        return any(it.verdict in ("stop", "complete") for it in self.decisions)

    def run(self):
        for place, gap in enumerate(self.people.gaps[:, self.column]):
            self._wait_while_open_for(gap)
            if not self.ended and self.trial.awaits_demand:
                self._apply(Demand())
            if self.ended:
                break
            self._enrol(place)
        while not self.ended:
            self._report_next()
        return self

    def _wait_while_open_for(self, gap):
        while not self.ended:
            is_open, next_report = self._is_open(), self._seconds(self.unreported[0]) if self.unreported else np.inf
            if is_open and self.now + gap < next_report:
                self.now += gap
                self.outputs += self.trial.advance_to(START + timedelta(seconds=self.now))
                return
            gap -= (next_report - self.now) * is_open
            self._report_next()

    def _is_open(self):
        try:
            return self.trial.awaits_demand or bool(self.trial.rules["dose"].offer([]))
        except Refused as refusal:
            self.suspensions += "suspended" in str(refusal)
            return False

    def _enrol(self, place):
        allocation, _ = self.trial.admission.answer(AllocationRequest(participant=f"SIM-{place + 1:03}"))
        self._apply(allocation)
        self.doses[place, self.column], self.enrolled_at[place, self.column] = allocation.dose, self.now
        newest = self.doses * (np.arange(len(self.doses)) == place)[:, None]
        enrolment, *outcomes = self.simulator.events(self.people, newest, self.enrolled_at, self.column)
        self._apply(enrolment)
        self.unreported = sorted(self.unreported + outcomes, key=self._seconds)

    def _report_next(self):
        outcome = self.unreported.pop(0)
        self.now = self._seconds(outcome)
        self._apply(outcome)

    def _apply(self, entry):
        self.outputs += self.trial.apply(entry, START + timedelta(seconds=self.now))
        if self.trial.state.enrolment.held and not self.ended:
            self._apply(ActionTaken(Action(action="resume", rule="dose", reason="as advised"), "dsmb"))

    @staticmethod
    def _seconds(event):
        return (event.occurred_at - START).total_seconds()


def varied(seed, pending, accrual):
    """A design and a scenario that between them reach every setting."""
    draw = random.Random(f"{seed} {pending} {accrual}")
    pick, doses, cohort = draw.choice, draw.randint(1, 6), draw.randint(1, 5)
    both, neither = pick([(60, 40), (60, 40), (100, 0), (75, 15), (30, 55.5), (50, 50)])
    protocol = dose_finding(
        doses,
        toxicity_limit=pick([0.15, 0.25, 0.35, 0.5]),
        toxicity_cutoff=pick([0.75, 0.8, 0.9, 0.95]),
        efficacy_limit=pick([0.1, 0.25, 0.5]),
        efficacy_cutoff=pick([0.75, 0.9, 0.99]),
        utilities={"efficacy_only": 100, "both": both, "neither": neither, "toxicity_only": 0},
        start_dose=draw.randint(1, (doses + 1) // 2),
        cohort_size=cohort,
        n_star=pick([1, 3, 6]),
        explore_at=pick([None, 2, 4, 6]),
        max_participants=draw.randint(10, 26),
        max_per_dose=pick([None, None, 7, 10]),
        pending=pending,
        action=pick(["notify", "notify", "hold"]),
    )
    protocol |= {"clock": "occurred", "max_participants": pick([None, None, 14])}
    protocol["endpoints"] = {name: {"type": "binary", "window": pick(["20d", "60d"])} for name in ("dlt", "response")}
    scenario = {
        "name": "varied",
        "toxicity": sorted(draw.uniform(0.03, 0.55) for _ in range(doses)),
        "efficacy": [draw.uniform(0.15, 0.75) for _ in range(doses)],
        "correlation": pick([-0.05, 0.0, 0.1]),
    }
    if accrual:
        scenario["accrual"] = {"participants": pick([1, 3, 9]), "per": "30d", "arrivals": pick(["random", "even"])}
        scenario |= {"late_toxicity": pick([0.0, 0.5, 0.8, 1.0]), "late_efficacy": pick([0.3, 0.5, 1.0])}
    return protocol, scenario


def compare(protocol, scenario, seed, trials=TRIALS):
    """Each look's dose shows in who gets what next, and the last in the result. Returns what the trials met with."""
    simulator = Boin12Simulator(load_protocol(protocol), DoseScenario.parse(scenario))
    people = simulator.population.draw(np.random.default_rng(seed), simulator.places, trials)
    course, results, met = simulator.course(people), simulator.conduct(people), Counter()
    for column in range(trials):
        site = Site(simulator, people, column).run()
        assert simulator.events(people, course.doses, course.enrolled_at, column) == simulator.events(
            people, site.doses, site.enrolled_at, column
        )
        assert not [it for it in site.outputs if isinstance(it, Finding)]

        last, patients = site.decisions[-1], site.trial.rules["dose"].memory.participants
        assert results.selected[column] == (last.values.get("obd") or 0)
        assert results.mtd[column] == (last.values.get("mtd") or 0)
        assert results.stopped_early[column] == (not site.trial.state.enrolment.full)
        assert Counter(it.dose for it in patients) == Counter(dict(enumerate(results.treated[:, column], 1)))
        if results.duration is not None:
            assert last.at == START + timedelta(seconds=results.duration[column])
        if last.verdict == "complete":
            assert [it["toxicities"] for it in last.inputs["doses"]] == list(results.toxicities[:, column])
            assert [it["responses"] for it in last.inputs["doses"]] == list(results.responses[:, column])

        looks = [it for it in site.decisions if it.look]
        met.update(key for it in looks for key in (it.verdict, it.values["case"]))
        met.update(
            tie=sum(it.values["tied"] for it in looks),
            early_elimination=len(site.decisions) - len(looks),
            imputed=sum("pending for" in it.reason for it in looks),
            suspended=site.suspensions,
        )
    return +met


@pytest.mark.slow
@pytest.mark.parametrize(("pending", "accrual"), [("wait", False), ("wait", True), ("impute", True)])
def test_fast_path_gives_every_participant_the_dose_that_the_live_rule_does_at_the_same_time(pending, accrual):
    met = sum((compare(*varied(seed, pending, accrual), seed) for seed in range(DESIGNS)), Counter())
    assert met.keys() >= {"escalate", "stay", "deescalate", "stop", "complete"}
    assert met.keys() >= {"A", "B", "C", "explore", "tie", "early_elimination"}
    if pending == "impute":
        assert met.keys() >= {"imputed", "suspended"}


def test_they_agree_when_the_cut_off_eliminates_a_dose_with_no_toxicity():
    protocol = dose_finding(3, "3d", toxicity_limit=0.1, toxicity_cutoff=0.5, start_dose=3) | {"clock": "occurred"}
    met = compare(protocol, {"name": "harmless", "toxicity": [0.0] * 3, "efficacy": [0.5] * 3}, seed=1)
    assert met["early_elimination"] == 3 * TRIALS


def test_they_agree_on_a_trial_too_large_for_a_table():
    utilities = {"efficacy_only": 100, "both": 70, "neither": 10, "toxicity_only": 0}
    protocol = dose_finding(4, utilities=utilities, cohort_size=12, max_participants=50) | {"clock": "occurred"}
    scenario = {"name": "large", "toxicity": [0.05, 0.1, 0.2, 0.4], "efficacy": [0.3, 0.4, 0.5, 0.6]}
    assert compare(protocol, scenario, seed=1)["complete"]


def test_they_agree_on_endpoints_derived_from_grades_and_numbers():
    protocol, scenario = varied(0, "impute", accrual=True)
    protocol["endpoints"] = {
        "grade": {"type": "ordinal", "levels": [0, 1, 2, 3, 4], "window": "21d", "final": [3, 4]},
        "change": {"type": "number", "window": "42d", "tolerance": "7d"},
        "dlt": {"type": "binary", "from": "grade", "where": {"at_least": 3}},
        "response": {"type": "binary", "from": "change", "where": {"below": -30}},
    }
    assert compare(protocol, scenario, seed=1, trials=6)["imputed"]
