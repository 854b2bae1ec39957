import numpy as np
import pytest

from support.doses import boin12_like
from support.reference import cases
from support.trials import dose_finding
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.replay import replay
from trialwatch.protocol.examples import example_scenarios, example_text
from trialwatch.simulation.study import simulate, simulated_trial

pytestmark = pytest.mark.slow

RISING = {"toxicity": [0.05, 0.12, 0.27, 0.35, 0.5], "efficacy": [0.2, 0.35, 0.36, 0.37, 0.38]}
CERTAIN = {"toxicity": [0.0] * 5, "efficacy": [1.0] * 5}


def played(protocol, trials=2000, **scenario):
    scenarios = {"scenarios": [{"name": "only"} | scenario]}
    return simulate(load_protocol(protocol), scenarios, trials=trials, seed=1).scenarios[0]


@pytest.mark.parametrize("case", cases("boin12_published_oc"), ids=lambda case: case["name"])
def test_published_operating_characteristics_are_reproduced(case):
    protocol = boin12_like(case["design"], max_participants=case["max_n"], max_per_dose=case["max_at_dose"])
    found = played(protocol, 50_000, toxicity=case["p_tox"], efficacy=case["p_eff"])
    selected, treated = found["selected"].value, found["participants"].value
    ours = {
        "correct_obd_percent": selected[case["true_obd"] - 1],
        "mean_n_at_obd": treated[case["true_obd"] - 1],
        "toxic_obd_percent": found["overdosing", "selected"].value,
        "mean_n_at_toxic": found["overdosing", "participants"].value,
        "dose_2_selected_percent": selected[1],
        "dose_3_selected_percent": selected[2],
    }
    for figure, printed in case["published"].items():
        assert ours[figure] == pytest.approx(printed, abs=case["tolerance"][figure]), figure

    # A separate program's 10,000 trials: 3.5 standard errors of the difference at their largest, plus rounding.
    other = case["separate"]
    assert [*selected, found["none"].value] == pytest.approx([*other["selected_percent"], other["none_percent"]], abs=2)
    assert treated == pytest.approx(other["mean_n"], abs=0.45)


def test_one_cohort_gives_the_binomial_chance_of_selection():
    # Three toxicities in three eliminate the dose; 0 responses in 3 give Pr(rate < 0.25) = 0.68, which is not futile.
    found = played(dose_finding(1, max_participants=3), 100_000, toxicity=[0.6], efficacy=[0.3])
    assert found["none"].value == pytest.approx(100 * 0.6**3, abs=4 * found["none"].error)
    assert found["stopped_early"].value == 0  # the cap had been reached
    assert found["overdosing", "most"].value == 100


def test_a_cohort_is_cut_short_only_when_outcomes_can_come_before_its_last_arrival():
    protocol, toxic = dose_finding(5, "10d", cohort_size=6), CERTAIN | {"toxicity": [1.0] * 5}
    slow = played(protocol, **toxic, accrual={"participants": 1, "per": "30d", "arrivals": "even"}, late_toxicity=1)
    # 4 of 6 give Pr(rate > 0.35) = 0.944, and 5 of 6 give 0.991. The fifth arrives on day 120.
    assert slow["total", "participants"].value == 5
    assert slow["duration_days"].value == 130
    assert slow["stopped_early"].value == 100
    assert played(protocol, **toxic)["total", "participants"].value == 6


def test_waiting_adds_a_window_for_each_cohort_to_the_time_spent_enrolling():
    accrual = {"participants": 1, "per": "1w"}
    found = played(dose_finding(5, "28d", max_participants=12), **CERTAIN, accrual=accrual)
    assert found["duration_days"].value == pytest.approx(11 * 7 + 4 * 28, abs=4 * found["duration_days"].error)


def test_imputing_shortens_a_trial():
    timing = RISING | {"accrual": {"participants": 3, "per": "30d"}}
    waited, imputed = (
        played(dose_finding(5, "60d", max_participants=36, pending=it), **timing) for it in ("wait", "impute")
    )
    assert imputed["duration_days"].value < 0.75 * waited["duration_days"].value


def test_imputing_with_no_accrual_is_waiting_and_says_so():
    waited, imputed = (played(dose_finding(5, "60d", pending=it), **RISING) for it in ("wait", "impute"))
    assert imputed.estimates == waited.estimates
    assert any("those of `wait`" in it for it in imputed.assumptions)
    assert "duration_days" not in imputed.as_json()


def test_count_rules_on_the_outcomes_are_simulated():
    def count(endpoint, value):
        when = [{"endpoint": endpoint, "where": {"one_of": [value]}}]
        return {"kind": "count", "when": when, "at_least": 2, "notify": ["dsmb"]}

    protocol = dose_finding(1, max_participants=3)
    protocol["rules"] |= {
        "harms": count("dlt", True),
        "failures": count("response", False),
    }
    found = played(protocol, 50_000, toxicity=[0.2], efficacy=[0.3])
    for name, chance in ("harms", 0.2), ("failures", 0.7):
        fired = found["rules", name, "fired"]
        assert fired.value == pytest.approx(100 * (3 * chance**2 - 2 * chance**3), abs=4 * fired.error)
    assert found.method.fast_path


def test_rapid_save_favours_the_best_dose_of_each_of_its_scenarios():
    study = simulate(load_protocol(example_text("rapid-save")), example_scenarios("rapid-save"), trials=1000, seed=1)
    favoured = {it.name: np.argmax([it["none"].value, *it["selected"].value]) for it in study.scenarios}
    expected = {"dose 2 is best": 2, "dose 4 is best": 4, "every dose is toxic": 0, "no dose works": 0}
    assert favoured.items() >= expected.items()


@pytest.mark.parametrize("timing", [{}, {"accrual": {"participants": 3, "per": "30d"}}], ids=["cohorts", "accrual"])
def test_a_simulated_trial_replays_with_no_deviation(timing):
    protocol = load_protocol(dose_finding(5, "45d", max_participants=36, pending="impute"))
    events = simulated_trial(protocol, {"scenarios": [{"name": "only"} | RISING | timing]}, seed=1)
    outcome = replay(protocol, events)
    assert len(events) == 3 * 36
    assert outcome.decisions[-1].verdict == "complete"
    assert not [it for it in outcome.outputs if getattr(it, "kind", None) == "deviation"]
