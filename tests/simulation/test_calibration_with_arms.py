"""Calibrated cut-offs against values found elsewhere."""

import pytest
import yaml
from scipy.stats import binom

from support.trials import efficacy, safety, two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.examples import example_scenarios, example_text
from trialwatch.protocol.problems import InvalidInput
from trialwatch.rules.registry import KINDS
from trialwatch.simulation.calibration import calibrate
from trialwatch.simulation.calibration.search import narrowed
from trialwatch.simulation.calibration.variants import Variants
from trialwatch.simulation.study import simulate

FOCAS = {"rule": "change", "null": "no effect", "alternative": "planned benefit", "alpha": 0.2, "power": 0.8, "seed": 1}
WEAK = {"treated_mean": 0, "treated_sd": 10, "control_mean": 0, "control_sd": 10, "site_mean": 0, "site_sd": 1}
WEAK |= {"sae_mean": 0, "sae_sd": 10, "variance_shape": 0.01, "variance_rate": 0.01}
SCENARIOS = {
    "defaults": {"accrual": {"participants": 1, "per": "1d"}, "baseline": {"age": {"mean": 70, "sd": 9}}},
    "scenarios": [
        {"name": "same", "outcomes": {"well": {"rate": 0.4}, "bleed": {"rate": 0.2}}},
        {"name": "other", "outcomes": {"well": {"rate": 0.4, "arms": {"drug": {"rate": 0.7}}}, "bleed": {"rate": 0.5}}},
    ],
}


def focas(trials, **keys):
    content = yaml.safe_load(example_text("focas"))
    content["rules"]["change"] |= keys
    return calibrate(load_protocol(content), example_scenarios("focas"), trials=trials, **FOCAS)


def trial(size, **rules):
    return load_protocol(two_arms(**rules) | {"max_participants": size, "allocation": {"method": "simple"}})


def calibrated(protocol, alpha, trials=2000, **options):
    aim = {"null": "same", "alternative": "other", "alpha": alpha, "power": 0.8}
    return calibrate(protocol, SCENARIOS, rule="it", trials=trials, seed=1, **aim, **options)


def near(chance, expected):
    return chance.value == pytest.approx(expected, abs=3 * chance.monte_carlo_error)


# FOCAS's figures are from a separate program, with 10,000 trials or more. The paper's own cut-off is 0.81.
@pytest.mark.slow
def test_focas_is_led_back_to_its_published_cutoff():
    found = focas(3000, efficacy=0.78)
    assert found.as_written.error_rate.value > 0.2
    assert found.chosen.cutoffs == {"efficacy": pytest.approx(0.81, abs=0.011), "futility": 0.15}
    assert near(found.confirmation.error_rate, 0.1956)
    assert near(found.confirmation.power, 0.8169)


def test_a_weak_prior_cannot_meet_the_targets_of_focas_with_any_futility_cutoff():
    found = focas(500, prior=WEAK, efficacy=0.9, futility=0.02)
    assert (found.outcome, found.chosen, found.confirmation) == ("not_met", None, None)
    assert [it.cutoffs["futility"] for it in found.candidates] == [0.02, 0.01, None]
    assert all(it.error_rate.value <= 0.2 for it in found.candidates)


@pytest.mark.slow
def test_equal_bounds_are_scaled_to_pococks():
    # rpact: getDesignGroupSequential(kMax = 2, alpha = 0.1, typeOfDesign = "P")$criticalValues
    found = calibrated(trial(200, it=efficacy([100, 200], boundary={"z": [1.7, 1.7], "sided": 1})), 0.1, 3000)
    assert found.chosen.cutoffs["boundary.z"] == pytest.approx([1.527] * 2, abs=0.08)


@pytest.mark.slow
def test_futility_that_does_not_bind_earns_no_alpha():
    boundary = {"family": "spending_obrien_fleming", "alpha": 0.1, "sided": 1}
    free, loose, bound = (
        calibrated(trial(120, it=efficacy([60, 120], boundary=boundary, futility=futility)), 0.1, 1000).as_written
        for futility in (None, {"z": [1.2], "binding": False}, {"z": [1.2], "binding": True})
    )
    assert free.cutoffs == {"boundary.alpha": 0.1}
    assert loose.error_rate == free.error_rate != bound.error_rate
    assert loose.power.value < free.power.value


def test_both_bounds_of_an_enrichment_rule_move_together():
    protocol = load_protocol(example_text("select2"))
    (choice,) = KINDS["enrichment"].tunables(protocol.rules["primary"]).values()
    ladder = narrowed(choice.ladders[0], Variants(protocol, "primary").allows)
    assert choice.as_written == {"efficacy": 2.604, "final": 2.772}
    assert (ladder.rungs[0], ladder.rungs[-1]) == (
        {"efficacy": 0.651, "final": 0.693},
        {"efficacy": 5.208, "final": 5.544},
    )


def test_a_count_is_calibrated_to_the_exact_binomial_test():
    rule = {
        "kind": "count",
        "when": [{"endpoint": "bleed", "where": {"one_of": [True]}}],
        "at_least": 3,
        "notify": ["dsmb"],
    }
    found = calibrated(trial(30, it=rule), 0.045)
    assert binom.sf(10, 30, 0.2) < 0.045 < binom.sf(9, 30, 0.2)
    assert found.chosen.cutoffs == {"at_least": 11}
    assert near(found.confirmation.power, binom.sf(10, 30, 0.5))


def test_a_safety_rule_is_calibrated_alone_or_beside_a_rule_that_can_stop_the_trial_first():
    rule = safety(control=None, margin=None, limit=0.2, looks={"with": "main"})
    hasty = efficacy([20, 80], boundary={"z": [1, 1], "sided": 2}, action="hold")
    protocol = trial(80, main=efficacy([40, 80]), hasty=hasty, it=rule)
    alone, together = (calibrated(protocol, 0.1, 500, together=it) for it in (False, True))
    (figures,) = simulate(protocol, SCENARIOS, only=["other"], trials=500, seed=1).scenarios
    assert alone.as_written.power.value == pytest.approx(figures["rules", "it", "alone", "fired"].value / 100)
    assert together.as_written.power.value == pytest.approx(figures["rules", "it", "fired"].value / 100)
    assert together.as_written.power.value < alone.as_written.power.value
    assert alone.chosen.error_rate.value <= 0.1


def test_a_gap_is_widened_until_chance_seldom_crosses_it():
    rule = {"kind": "rate_gap", "endpoint": "bleed", "higher": "drug", "lower": "placebo", "min_per_arm": 20}
    found = calibrated(trial(60, it=rule | {"gap": 0.05, "notify": ["dsmb"]}), 0.1, 500)
    (best,) = found.candidates
    assert best.cutoffs["gap"] > 0.05
    assert best.error_rate.value <= 0.1 < found.as_written.error_rate.value
    assert found.outcome == "not_met"  # both arms bleed alike in both scenarios


def test_a_retired_rule_is_refused():
    with pytest.raises(InvalidInput, match="rule: it is retired"):
        calibrated(trial(40, it=safety(retired=True)), 0.1)
