"""Safety rules and triggers in a dose-finding protocol are simulated as they run live."""

import numpy as np
import pytest

from support.arms import live_decisions
from support.trials import dose_finding
from trialwatch.conduct.loading import load_protocol
from trialwatch.simulation.comparative.participants import NEVER
from trialwatch.simulation.families import scenario_type, simulator_for

YES, NO = ({"where": {"one_of": [it]}} for it in (True, False))
SAFETY = {"kind": "bayes_safety", "endpoint": "dlt", "prior": [1, 1], "limit": 0.2, "cutoff": 0.7}
RULES = {
    "harms": {"kind": "count", "when": [{"endpoint": "dlt", **YES}], "at_least": 3},
    "in_vain": {"kind": "count", "when": [{"endpoint": "dlt", **YES}, {"endpoint": "response", **NO}], "at_least": 2},
    "pooled": SAFETY | {"looks": {"first": 4, "every": 5}},
    "prompt": SAFETY | {"looks": [3, 7], "count": "when_known"},
    "follower": SAFETY | {"looks": {"with": "pooled"}, "limit": 0.3},
}
DERIVED = {
    "grade": {"type": "ordinal", "levels": [1, 2, 3, 4], "window": "21d", "final": [3, 4]},
    "change": {"type": "number", "window": "42d", "tolerance": "7d"},
    "dlt": {"type": "binary", "from": "grade", "where": {"at_least": 3}},
    "response": {"type": "binary", "from": "change", "where": {"below": -30}},
}


def simulator_of(protocol, rules, **scenario):
    protocol["rules"] |= {name: rule | {"notify": ["dsmb"]} for name, rule in rules.items()}
    loaded = load_protocol(protocol)
    rates = {"name": "only", "toxicity": [0.1, 0.2, 0.3], "efficacy": [0.4, 0.5, 0.6]}
    return simulator_for(loaded, scenario_type(loaded).parse(rates | scenario))


@pytest.mark.parametrize("kind", ["boin12", "boin"])
@pytest.mark.parametrize("timing", [{}, {"accrual": {"participants": 4, "per": "30d"}}])
def test_they_take_the_looks_that_the_live_rules_do(kind, timing):
    protocol = dose_finding(3, "20d", max_participants=15) | ({"endpoints": DERIVED} if timing else {})
    if kind == "boin":
        dose = {"kind": kind, "toxicity": "dlt", "efficacy": "response", "target": 0.3, "notify": ["dsmb"]}
        protocol["rules"]["dose"] = dose | {"start_dose": 1, "toxicity_cutoff": 0.95, "cohort_size": 3}
        protocol["rules"]["dose"]["max_participants"] = 15
    simulator, verdicts = simulator_of(protocol, RULES, **timing), set()
    people = simulator.population.draw(np.random.default_rng(1), simulator.places, 5)
    results = simulator.conduct(people)
    courses = simulator.other_rules.courses(people, results)
    assert courses.keys() == RULES.keys()
    for trial in range(5):
        closed = simulator.protocol.model_copy(update={"max_participants": int(results.treated[:, trial].sum())})
        decisions = live_decisions(closed, simulator.events(people, results.doses, results.enrolled_at, trial))
        for name, course in courses.items():
            taken, live = course.at[trial] < NEVER, [(it.n, it.verdict) for it in decisions if it.rule == name]
            assert list(zip(course.n[trial, taken], course.verdict[trial, taken], strict=True)) == live, name
            verdicts |= {verdict for _, verdict in live}
    assert verdicts == {"triggered", "harm", "continue"}
