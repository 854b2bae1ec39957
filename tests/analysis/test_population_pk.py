"""A population model of a simulated trial: its report, its checks, and the exposure that it predicts."""

import csv
from dataclasses import replace
from math import exp, expm1, sqrt

import numpy as np
import pytest
from scipy.linalg import sqrtm

from support.population_trials import CLEARANCE, LIMIT, MODEL, PK, RESPONSE, UTILITY, VOLUME, sampled
from support.samples import BELOW, Samples, protocol_with
from trialwatch.analysis.pharmacokinetics import trial_model
from trialwatch.plots import Plot
from trialwatch.protocol.problems import InvalidInput
from trialwatch.stats.population.data import Dose, Participant, Population
from trialwatch.stats.population.exposure import predicted_exposure
from trialwatch.stats.population.predictive_check import predictive_check
from trialwatch.stats.population.structural import StructuralModel

BY_SEX = MODEL | {"effects": [*MODEL["effects"], {"parameter": "v", "covariate": "sex", "reference": "F"}]}


@pytest.fixture(scope="module")
def fits():
    return []


@pytest.fixture(scope="module")
def results(fits):
    events, real = sampled(), trial_model.fit_and_check
    events.outcome(events.profile({}, dose=2, baseline={"weight": 35, "sex": "M"}), "response", True)  # P19
    events.profile({2: 400.0}, baseline={"weight": 70, "sex": "F"})
    events.profile({2: 400.0}, baseline={"sex": "F"})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(trial_model, "fit_and_check", lambda *given: fits.append(real(*given)) or fits[-1])
        return events.results(PK, utility=UTILITY, model=BY_SEX, response=RESPONSE)


def rows_of(result, suffix):
    return list(csv.DictReader(result.files[suffix].splitlines()))


def test_milligrams_and_nanograms_give_the_true_parameters_in_litres(results):
    values = results["model"].values
    assert (values["units"]["cl"], values["units"]["v"]) == ("L/h", "L")
    for name, truth in {"cl": CLEARANCE, "v": VOLUME}.items():
        assert values["estimates"]["parameters"][name]["low"] < truth < values["estimates"]["parameters"][name]["high"]
        assert values["cv"][name] == pytest.approx(sqrt(expm1(values["estimates"]["variances"][name]["value"])))


def test_samples_and_participants_are_all_accounted_for(results):
    values = results["model"].values
    # Eighteen have a pre-dose sample and six more. P20 has one, and so has P21, whose weight is missing.
    counts = {"participants": 19, "samples": 109, "quantified": 100, "below_limit": 9, "below_limit_used": 9}
    assert values["counts"] == counts | {"left_out": 19}
    assert values["exposure"]["counts"] == {"samples": 18, "few_samples": 1, "no_samples": 1, "no_drug": 0}
    for name in ("model", "response", "utility"):
        assert any("a covariate is missing" in it for it in results[name].values["warnings"])


def test_one_fit_serves_every_analysis(results, fits):
    assert len(fits) == 1
    areas = [it["auc_interval"] for it in results["model"].values["exposure"]["participants"] if it["group"] == 2]
    assert results["utility"].values["groups"][1]["exposure"] == {"n": 7, "mean": pytest.approx(np.mean(areas))}
    assert (results["response"].values["n"], results["response"].values["predicted"]["no_samples"]) == (19, 1)


def test_exposure_is_the_exact_curve_of_a_participants_own_parameters_or_else_of_the_typical_ones(results):
    model = results["model"]
    own, typical = rows_of(model, ".csv")[1], model.values["parameters"]
    male = model.values["estimates"]["effects"]["v~sex=M"]["value"]
    exposures = {it["participant"]: it for it in rows_of(model, ".exposure.csv")}
    for who, cl, v in ("P2", float(own["cl"]), float(own["v"])), ("P19", typical["cl"] / 2**0.75, typical["v"] * male):
        left = exp(-48 * cl / v)
        found = [float(exposures[who][key]) for key in ("auc_interval", "cmax", "ctrough")]
        assert found == pytest.approx([20_000 / cl * (1 - left), 20_000 / v, 20_000 / v * left], rel=1e-4)


def test_exposure_after_an_infusion_or_by_mouth_includes_what_is_left_of_earlier_doses():
    infused = Population((Participant("1", (Dose(0, 100, 2), Dose(12, 100, 2))),))
    found = predicted_exposure(StructuralModel(), infused, {"cl": 1, "v": 10}, 12)
    peak = 50 * -expm1(-0.2) * (1 + exp(-1.2))
    gained = 10 * (peak * exp(-1) - 50 * -expm1(-0.2) * exp(-1))  # what is not gained has been cleared
    assert np.concatenate(found) == pytest.approx([100 - gained, peak, peak * exp(-1)], rel=1e-4)
    swallowed = Population((Participant("1", (Dose(0, 100, oral=True),)),))
    found = predicted_exposure(StructuralModel(oral=True), swallowed, {"cl": 1, "v": 10, "ka": 1}, 24)
    assert found.cmax[0] == pytest.approx(10 * exp(-0.1 * np.log(10) / 0.9), rel=1e-4)


def test_weighted_residuals_are_those_of_the_linearised_model(results, fits):
    fit, rows = fits[0].fit, [it for it in rows_of(results["model"], ".predictions.csv") if it["participant"] == "P3"]
    time, seen, found = (
        np.array([float(it[key]) for it in rows if it["cwres"]]) for key in ("time", "observed", "cwres")
    )
    rate = fit.individual["cl"][2] / fit.individual["v"][2]
    curve = 40_000 / fit.individual["v"][2] * np.exp(-rate * time)
    slopes = np.column_stack([-rate * time * curve, (rate * time - 1) * curve])
    covariance = slopes @ fit.omega @ slopes.T + np.diag((fit.error.proportional * curve) ** 2)
    assert found == pytest.approx(np.linalg.solve(sqrtm(covariance), seen - curve + slopes @ fit.etas[2]), abs=1e-3)


def test_the_predictive_check_is_seeded_passes_the_true_model_and_fails_a_wrong_one(results, fits):
    fit, data, check = fits[0].fit, fits[0].data, fits[0].check
    assert (check.times.tolist(), check.counts.tolist()) == ([0.5, 2, 6, 12, 24, 36], [18, 19, 18, 18, 18, 18])
    assert check.below_limit.observed @ check.counts == pytest.approx(9)
    assert check.outside[0] <= 3
    assert check.corrected[check.since_dose == 0.5].std() < data.observed[:18, 0].std() / 2  # doses differ fourfold
    assert predictive_check(fit, data, len).percentiles[5].low.tolist() == check.percentiles[5].low.tolist()
    wrong = predictive_check(replace(fit, typical={**fit.typical, "cl": 2 * fit.typical["cl"]}), data, len)
    assert wrong.outside[0] >= 8
    assert wrong.below_limit.low[-1] > wrong.below_limit.observed[-1]


@pytest.mark.slow
def test_every_plot_can_be_drawn(results):
    plots = [it for it in results["model"].blocks if isinstance(it, Plot)]
    assert [b"<svg" in it.svg() for it in plots] == [True] * 3


def test_without_an_estimate_every_reader_says_why():
    results = sampled(2).results(PK, model=MODEL, response=RESPONSE, utility=UTILITY)
    assert "at least three" in (reason := results["model"].values["not_estimable"])
    for name in ("response", "utility"):
        assert results[name].values["not_estimable"].endswith(f"(model) has no estimate. {reason}")


def given(events, pk=PK):
    """The model's data, which need no fit."""
    found = []

    def keep(*arguments):
        found.append(real(*arguments))
        raise trial_model.NotEstimable

    with pytest.MonkeyPatch.context() as patch:
        real = trial_model.model_data
        patch.setattr(trial_model, "model_data", keep)
        events.results(pk, model=MODEL | {"effects": []})
    return found[0]


@pytest.mark.parametrize(
    ("unit", "dosing", "volume", "amount"),
    [
        ("ug/mL", {}, "L", 10),
        ("ng/mL", {"unit": "mg/kg"}, "L/kg", 10_000),
        ("ng/mL", {"per": "weight"}, "L", 700_000),
        ("nmol/L", {}, "mg/(nmol/L)", 10),
    ],
)
def test_doses_are_put_in_the_units_of_the_concentrations(unit, dosing, volume, amount):
    events = Samples()
    events.draw(events.profile({}, baseline={"weight": 70}), 1, 5.0, unit=unit)
    found = given(events, {"dosing": PK["dosing"] | dosing})
    assert (found.units.volume, found.population.participants[0].doses[0].amount) == (volume, amount)
    assert any("not litres" in it for it in found.warnings) == (unit == "nmol/L")


@pytest.mark.parametrize(
    ("untidy", "warning"),
    [
        (lambda it: it.draw(it.enrol(dose=1), 1, 5.0), "no event records"),
        (lambda it: it.find("P1", type="treatment").update(occurred_at="2025-01-01"), "A dose has a date but no time"),
        (lambda it: it.draw("P1", 24, 2.0).update(occurred_at="2025-01-02"), "A sample has a date but no time"),
        (lambda it: it.draw("P1", 9, 2.0, nominal_hours=2), "far from its planned time"),
        (lambda it: it.draw("P1", 9, BELOW), "does not say what that is"),
        (lambda it: it.draw("P1", -1, 3.0), "with no dose before it"),
        (lambda it: it.add("dosing", "P1", amount=5, unit="mg"), "is not that of the dose or arm"),
    ],
)
def test_what_could_bias_a_fit_is_a_warning(untidy, warning):
    events = Samples()
    events.profile({1: 5.0})
    assert given(events).warnings == []
    untidy(events)
    (said,) = given(events).warnings
    assert warning in said


def test_planned_times_place_the_samples_of_doses_that_have_only_a_date():
    events = Samples()
    who = events.profile({})
    events.add("treatment", who, dose=1).update(occurred_at="2025-01-03")
    for hours, planned in (9, 0), (11, 2), (48 + 9, 0), (48 + 15, 6):
        events.draw(who, hours, BELOW if hours == 9 else 30.0, nominal_hours=planned, lower_limit=LIMIT)
    found = given(events, PK | {"times": "nominal"})
    order = [(type(it).__name__, it.time) for it in found.population.participants[0].events]
    assert (order, found.warnings) == ([("Dose", 0), ("Sample", 2), ("Sample", 48), ("Dose", 48), ("Sample", 54)], [])


def test_those_given_no_drug_are_not_fitted_and_have_no_exposure():
    events = sampled(9)
    results = events.results(PK | {"dosing": PK["dosing"] | {"amounts": [0, 20, 40]}}, model=MODEL)["model"].values
    assert (results["counts"]["participants"], results["exposure"]["counts"]["no_drug"]) == (6, 3)
    assert {it["cmax"] for it in results["exposure"]["participants"] if it["group"] == 1} == {0}
    assert any("with no dose before it" in it for it in results["warnings"])


@pytest.mark.parametrize(
    ("pk", "model", "response", "refusal"),
    [
        ({"dosing": {}}, {}, {}, "has no `dosing.amounts`"),
        ({"dosing": {"amounts": [1, 2, 3]}}, {}, {}, "needs `exposure_over`"),
        ({}, {"random": ["ka"]}, {}, "no dose is extravascular"),
        ({}, {"effects": [{"parameter": "v", "covariate": "height"}]}, {}, "a baseline field"),
        ({}, {"effects": [{"parameter": "v", "covariate": "sex", "reference": "X"}]}, {}, "a level of sex"),
        ({}, {}, {"measure": "auc_last"}, "what a model predicts"),
        ({}, {}, {"predicted_by": "pk"}, "of kind population_pk"),
    ],
)
def test_settings_that_cannot_work_are_refused(pk, model, response, refusal):
    with pytest.raises(InvalidInput, match=refusal):
        protocol_with(PK | pk, model=MODEL | model, response=RESPONSE | response)
