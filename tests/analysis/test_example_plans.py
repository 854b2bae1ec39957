"""The population model, quality of life and cost, on the examples' own simulated trials."""

from statistics import fmean

import pytest

from trialwatch.analysis.running import analyse
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.examples import example_scenarios, example_text
from trialwatch.simulation.drug import VARIABILITY, typical_values
from trialwatch.simulation.study import simulated_trial

pytestmark = pytest.mark.slow


def analysed(name, scenario, *only):
    protocol = load_protocol(example_text(name).replace("imputations: 20", "imputations: 2"))
    events = simulated_trial(protocol, example_scenarios(name), seed=1, scenario=scenario)
    found = {key: it.values for key, it in analyse(protocol, events, only=only).items()}
    assert [key for key, values in found.items() if "not_estimable" in values] == []
    return protocol, found


def test_the_lung_cancer_model_recovers_the_simulated_drug_and_feeds_the_exposure_analyses():
    predicted = "predicted_toxicity", "predicted_efficacy", "predicted_utility"
    protocol, found = analysed("nsclc", None, "population_model", *predicted)
    # A mg/kg in a litre for each kilogram is 1,000 ng/mL, and the mean dose peaks at 40.
    true = typical_values(1000 * fmean(protocol.analyses["exposure"].dosing.amounts) / 40, 40)
    model = found["population_model"]["estimates"]
    for name in ("cl", "v1", "q", "v2", "ksyn"):
        estimate = model["parameters"][name]
        assert estimate["value"] == pytest.approx(true[name], abs=3 * estimate["se"])
        assert estimate["se"] < 0.15 * true[name]
    for estimate in model["variances"].values():
        assert estimate["value"] == pytest.approx(VARIABILITY**2, abs=3 * estimate["se"])


def test_escapes_dead_give_no_answers_and_its_benefit_gains_qalys_at_a_cost():
    _, found = analysed("escape", "benefit", "utility", "economic")
    assert found["economic"]["qalys"]["effect"]["interval"][0] > 0
    assert found["economic"]["cost"]["effect"]["interval"][0] > 0
    treated, control = found["utility"]["visits"][-1]["groups"]
    assert 0 < treated["dead"] < control["dead"]
    assert treated["with_the_dead"]["mean"] > control["with_the_dead"]["mean"]


def test_select2s_benefit_lasts_a_year_and_its_survivors_have_scores():
    _, found = analysed("select2", "benefit in all", "one_year", "neuro_qol", "neuro_qol_adjusted")
    assert found["one_year"]["effect"]["interval"][0] > 1
    for visit in found["neuro_qol"]["visits"]:
        assert all(it["scored"] > 50 and it["dead"] > 20 for it in visit["groups"])
