"""The figures of a simulated `boin` rule, against numbers that the simulator did not produce."""

from collections import Counter
from importlib.resources import files
from math import comb

import numpy as np
import pytest

from support.reference import book, cases
from trialwatch.conduct.loading import load_protocol
from trialwatch.designs.boin.fast.chances import chances_of_being_best
from trialwatch.designs.boin.fast.figures import true_mtd, true_obd
from trialwatch.designs.boin.fast.rule import Rule
from trialwatch.protocol.problems import InvalidInput
from trialwatch.simulation.scenarios import load_scenarios
from trialwatch.simulation.study import simulate
from trialwatch.stats import utility
from trialwatch.stats.boin import Rate

pytestmark = pytest.mark.slow

EXAMPLES = files("trialwatch.protocol") / "examples"
NSCLC = load_protocol((EXAMPLES / "nsclc.yaml").read_text())
TITRATION = {"ends_at_grade": 2}


def protocol_of(doses=3, **changes):
    rule = {"kind": "boin", "toxicity": "dlt", "target": 0.3, "toxicity_cutoff": 0.95, "notify": ["dsmb"]}
    rule |= {"start_dose": 1, "cohort_size": 3, "max_participants": 15} | changes
    content = {"id": "trial", "title": "Simulated trial", "doses": [f"level {it}" for it in range(doses)]}
    return load_protocol(content | {"endpoints": {"dlt": {"type": "binary", "window": "21d"}}, "rules": {"dose": rule}})


def figures_of(protocol, trials=10, **scenario):
    return simulate(protocol, {"scenarios": [{"name": "s"} | scenario]}, trials=trials, seed=3).scenarios[0]


def test_the_mtd_is_that_of_the_boin_r_package():
    for case in cases("boin"):
        rule = Rule(protocol_of(len(case["n"]), target=case["target"]).rules["dose"], len(case["n"]), max(case["n"]))
        toxicities, n = np.c_[case["tox"]], np.c_[case["n"]]
        assert rule.maximum_tolerated(toxicities, n, rule.highest_safe(toxicities, n)) == (case["mtd"] or 0)


def endings(rates, table, cohorts, dose=0, safe=3, counts=((0, 0),) * 3, chance=1.0):
    """Every way that a trial can end, by the R package's table: its chance, and the counts at the doses still safe."""
    if not cohorts or not safe:
        yield chance, counts, safe
        return
    for more in range(4):
        events, n = counts[dose][0] + more, counts[dose][1] + 3
        step = (events <= table["escalate"][n - 1]) - (events >= table["deescalate"][n - 1])
        left = dose if events >= table["eliminate"][n - 1] else safe
        yield from endings(
            *(rates, table, cohorts - 1, min(max(dose + step, 0), left - 1), left),
            counts=(*counts[:dose], (events, n), *counts[dose + 1 :]),
            chance=chance * comb(3, more) * rates[dose] ** more * (1 - rates[dose]) ** (3 - more),
        )


def test_a_small_design_matches_the_sum_over_all_its_paths():
    protocol, rates = protocol_of(), [0.25, 0.35, 0.55]
    table = next(it for it in book("boin")["tables"] if it["target"] == 0.3)
    selected, treated = Counter(), np.zeros(3)
    for chance, counts, safe in endings(rates, table, cohorts=5):
        selected[protocol.rules["dose"].design.maximum_tolerated([Rate(*it) for it in counts[:safe]])] += 100 * chance
        treated += chance * np.array(counts)[:, 1]
    found = figures_of(protocol, 50_000, toxicity=rates)
    exact = {"selected": [selected[it] for it in (1, 2, 3)], "none": [selected[None]], "participants": treated}
    for key, values in exact.items():
        assert np.all(np.abs(np.subtract(found[key].values, values)) < 4 * np.array(found[key].errors))


def test_a_side_effect_ends_titration_and_each_cohort_waits_out_its_window():
    accrual = {"participants": 1, "per": "10d", "arrivals": "even"}
    protocol = protocol_of(4, titration=TITRATION, max_participants=7)
    found = figures_of(protocol, toxicity=[0] * 4, side_effects=[0, 1, 0, 0], accrual=accrual)
    assert (found["participants"].value, found["titration"].value) == ([1, 3, 3, 0], 2)
    assert found["duration_days"].value == 6 * 10 + 4 * 21  # cohorts of 1, 1, 2 and 3


@pytest.mark.parametrize(
    ("titration", "rates", "message"),
    [(None, [0] * 3, "no `titration`"), (TITRATION, [0] * 2, "has 3 doses"), (TITRATION, [0, 0, 20], "percentage")],
)
def test_wrong_side_effects_are_refused_by_name(titration, rates, message):
    with pytest.raises(InvalidInput, match=f"side_effects.*{message}"):
        figures_of(protocol_of(titration=titration), toxicity=[0] * 3, side_effects=rates)


def test_the_chances_of_being_best_are_the_live_ones_even_when_tiny():
    plan, rng = NSCLC.rules["dose"].expansion, np.random.default_rng(2)
    n = rng.integers(1, 80, (4, 30, 2))
    counts = np.stack([rng.integers(0, n + 1), n], axis=-1).reshape(4, 30, 4)
    open_doses = rng.random((4, 30)) < 0.7
    found = chances_of_being_best(plan, counts, open_doses)
    assert not found[~open_doses].any()
    for trial, among in enumerate(open_doses.T):
        doses = [plan.utility(Rate(*it[:2]), Rate(*it[2:])) for it in counts[among, trial].tolist()]
        assert found[among, trial] == pytest.approx(utility.chances_of_being_best(doses), rel=1e-6, abs=0)


def test_the_nsclc_scenarios_have_the_true_doses_that_their_comments_say():
    rule, scenarios = NSCLC.rules["dose"], load_scenarios((EXAMPLES / "scenarios/nsclc.yaml").read_text(), NSCLC)
    assert [true_mtd(rule, it) for it in scenarios] == [[5], [5], [2], [8], [5], []]
    assert [true_obd(rule, it) for it in scenarios] == [[5], [3], [2], [8], [], []]


def test_nsclc_with_certain_outcomes_expands_three_doses_and_finds_the_one_that_works():
    found = figures_of(NSCLC, toxicity=[0, 0, 0, 0, 1, 1, 1, 1], efficacy=[0, 0, 1, 1, 1, 1, 1, 1])
    assert found["expansion", "participants"].value == [0, 12, 12, 12, 0, 0, 0, 0]
    assert (found["mtd"].value[3], found["selected"].value[2:4]) == (100, [0, 100])
    assert found["expansion", "futile"].value[:3] == [0, 100, 0]
    assert (found["correct", "both"].value, found["total", "participants"].value) == (100, 60)


def test_nsclc_stops_when_the_first_dose_is_too_toxic():
    found = figures_of(NSCLC, toxicity=[1] * 8, efficacy=[1] * 8)
    assert (found["stopped_early"].value, found["total", "participants"].value) == (100, 3)
    assert (found["expansion", "reached"].value, found["correct", "both"].value) == (0, 100)
