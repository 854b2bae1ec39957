"""Concentrations from the structural models, against R's deSolve and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import lambertw, wrightomega

from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.population.data import Dose, Participant, Population, Sample
from trialwatch.stats.population.structural import StructuralModel

VALUES = {"cl": 0.2, "v": 3, "v1": 3, "q": 0.5, "v2": 2.5, "vmax": 8, "km": 2, "ka": 1.2, "f": 0.7}
VALUES |= {"kss": 0.8, "kint": 0.6, "ksyn": 1.5, "kdeg": 0.3}


def dosed(*doses, at):
    return Participant("P", doses).sampled_at(at)


# A bolus, two infusions that overlap, and oral doses: one during both infusions, and one at the time of a sample.
ORAL = Dose(2.5, 50, oral=True), Dose(7, 50, oral=True)
MIXED = dosed(Dose(0, 40), Dose(1, 30, 3), Dose(2, 20, 4), *ORAL, at=[0.5, 3, 5, 7, 10, 14])
# deSolve 1.34: lsoda(y, times, f, p, rtol = 1e-11, atol = 1e-12) on the equations in the manual, restarted at each
# change of input.
DESOLVE = {
    (1, "linear"): [12.896215, 23.938595, 32.405937, 30.351606, 34.670153, 26.811752],
    (1, "michaelis_menten"): [12.180811, 20.022775, 27.565882, 24.799464, 28.705797, 19.186266],
    (1, "linear_and_michaelis_menten"): [11.765425, 17.752892, 22.415753, 17.069147, 17.208628, 5.6366109],
    (1, "target_mediated"): [7.7807179, 16.11659, 22.762658, 19.168768, 21.496794, 11.651356],
    (2, "linear"): [11.914839, 19.550651, 23.961585, 20.276948, 23.276558, 17.94203],
    (2, "michaelis_menten"): [11.217398, 16.128219, 19.669882, 14.976994, 16.80984, 9.2695856],
    (2, "linear_and_michaelis_menten"): [10.834813, 14.573888, 16.433046, 10.782096, 11.253522, 3.8809348],
    (2, "target_mediated"): [7.1941749, 13.563938, 17.009187, 12.4439, 14.111888, 7.3335979],
}
STIFF = [
    (
        "linear_and_michaelis_menten",
        {"q": 1e5, "ka": 1e6},
        [6.5825609, 13.937021, 13.971032, 11.423971, 12.307731, 6.2300266],
    ),
    ("target_mediated", {"kint": 1e4, "kdeg": 3e3}, [11.219223, 16.248665, 19.136477, 14.198737, 15.589073, 8.4513493]),
    (
        "target_mediated",
        {"kss": 1e-3, "kint": 50, "ksyn": 5, "kdeg": 0.5},
        [0.6160228, 3.3747793, 3.7355186, 2.0885286e-06, 2.6021661e-06, 1.6265061e-07],
    ),
]


def model_and_data(compartments, elimination, *participants):
    data = Population(participants or (MIXED,))
    return StructuralModel(compartments, elimination).for_routes(data), data


@pytest.mark.parametrize("kind", DESOLVE)
def test_mixed_and_overlapping_doses_match_desolve(kind):
    model, data = model_and_data(*kind)
    assert model.predict(data, VALUES)[0] == pytest.approx(DESOLVE[kind], rel=1e-7 if kind[1] == "linear" else 1e-5)


def test_free_antibody_matches_desolve_from_below_the_target_to_far_above_it():
    profiles = {
        10: [0.6928062, 0.4300523, 0.1289119, 0.01714442, 1.915907e-3, 4.720415e-4, 0.4320651, 0.01732442, 4.82923e-4],
        70: [17.15957, 13.65102, 7.524609, 2.047864, 0.1650874, 0.03124672, 14.16708, 2.325542, 0.03527856],
        500: [152.3256, 128.8666, 89.70777, 57.4287, 36.83972, 24.48613, 156.9399, 80.06881, 38.65916],
    }
    days = [0.25, 1, 3, 7, 14, 20.9, 22, 28, 41.9]
    model, data = model_and_data(2, "target_mediated", *(dosed(Dose(0, mg), Dose(21, mg), at=days) for mg in profiles))
    assert model.predict(data, VALUES) == pytest.approx(np.array(list(profiles.values())), rel=1e-4)


@pytest.mark.parametrize(("elimination", "stiff", "expected"), STIFF)
def test_rates_far_faster_than_the_steps_still_match_desolve(elimination, stiff, expected):
    model, data = model_and_data(2, elimination)
    assert model.predict(data, VALUES | stiff)[0] == pytest.approx(expected, rel=1e-3)


def test_steps_are_refined_until_they_follow_the_fall_at_the_end_of_saturation():
    times, values = np.array([1, 4, 7, 7.5, 7.8]), {"v": 1, "vmax": 4, "km": 0.3}
    exact = 0.3 * lambertw(100 * np.exp((30 - 4 * times) / 0.3)).real
    data = Population((Participant("P", (Dose(0, 30), *map(Sample, times, exact))),))
    coarse = StructuralModel(1, "michaelis_menten", resolution=4)
    assert coarse.predict(data, values)[0] != pytest.approx(exact, rel=1e-2)
    fine = coarse.resolved(data, values)
    assert fine.predict(data, values)[0] == pytest.approx(exact, rel=2e-3)
    assert fine.resolved(data, values) == fine


def test_values_that_no_step_can_follow_give_no_estimate():
    model, data = model_and_data(1, "michaelis_menten", dosed(Dose(0, 1), at=[1]))
    with pytest.raises(NotEstimable, match="cannot be solved accurately"):
        model.resolved(data, VALUES | {"vmax": np.nan})


@pytest.mark.parametrize("apart", [0, 1e-15, -1e-12, 1e-9])
def test_absorption_as_fast_as_elimination_has_its_limit(apart):
    times = np.array([0.5, 2, 30])
    model, data = model_and_data(1, "linear", dosed(Dose(0, 10, oral=True), at=times))
    predicted = model.predict(data, {"cl": 1, "v": 2, "ka": 0.5 + apart})[0]
    assert predicted == pytest.approx(10 / 2 * 0.5 * times * np.exp(-0.5 * times), rel=1e-7)


def test_two_phases_with_one_rate_are_one_compartment():
    two, data = model_and_data(2, "linear")
    predicted = two.predict(data, VALUES | {"q": 0.2e-30, "v2": 3e-30})
    assert predicted[0] == pytest.approx(DESOLVE[1, "linear"], rel=1e-7)


@pytest.mark.parametrize("elimination", ["linear", "michaelis_menten"])
def test_a_sample_at_the_time_of_a_dose_goes_by_the_order_of_rows(elimination):
    events = Sample(-1, 0), Sample(0, 0), Dose(0, 6), Sample(0, 0), Sample(1, 0), Sample(1, 0), Dose(1, 9), Sample(1, 0)
    model, data = model_and_data(1, elimination, Participant("P", events))
    early, before, after, trough, again, peak = model.predict(data, VALUES)[0]
    assert (early, before) == (0, 0)
    assert (after, again, peak) == pytest.approx((2, trough, trough + 3))


@pytest.mark.parametrize("kind", DESOLVE)
def test_a_prediction_does_not_depend_on_who_or_what_is_predicted_beside_it(kind):
    others = dosed(at=[1]), dosed(Dose(0, 5), at=[]), dosed(Dose(3, 9, 0.1), Dose(50, 9), at=[1, 3.05, 4])
    model, data = model_and_data(*kind, MIXED, *others)
    model, rng = replace(model, resolution=4), np.random.default_rng(1)
    values = {name: VALUES[name] * rng.lognormal(0, 0.3, (2, 2500, 4)) for name in model.parameters}
    together = model.predict(data, values)
    assert not together[..., ~data.mask].any()
    for row, participant in enumerate(data.participants):
        alone = model.predict(Population((participant,)), {name: value[1, -1, row] for name, value in values.items()})
        assert together[1, -1, row, data.mask[row]] == pytest.approx(alone[0], rel=1e-10)


@pytest.mark.parametrize("kind", DESOLVE)
def test_predictions_are_smooth_enough_to_difference(kind):
    model, data = model_and_data(*kind)
    shift = np.exp(np.arange(200)[:, None] * 1e-4)
    predicted = model.predict(data, {name: VALUES[name] * shift for name in model.parameters})
    assert np.abs(np.diff(np.log(predicted), n=4, axis=0)).max() < 1e-10


@pytest.mark.parametrize("kind", DESOLVE)
def test_wild_values_give_finite_concentrations(kind):
    model, data = model_and_data(*kind)
    rng = np.random.default_rng(2)
    predicted = model.predict(data, {name: rng.lognormal(0, 5, (300, 1)) for name in model.parameters})
    assert np.isfinite(predicted).all()
    assert (predicted >= 0).all()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Dose(0, -1), "not negative"),
        (lambda: Dose(0, 1, 2, oral=True), "cannot also be an infusion"),
        (lambda: Participant("P", (Dose(2, 1), Sample(1, 1))), "not in order of time"),
        (lambda: StructuralModel(3), "one or two compartments"),
        (lambda: StructuralModel().predict(Population((MIXED,)), VALUES), "no absorption"),
    ],
)
def test_what_no_model_can_take_is_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_close_samples_do_not_hide_the_error_of_a_step():
    times, values = np.arange(1, 81) / 10, {"v": 1, "vmax": 4, "km": 0.05}
    exact = 0.05 * wrightomega(np.log(600) + (30 - 4 * times) / 0.05)
    data = Population((Participant("P", (Dose(0, 30), *map(Sample, times, np.maximum(exact, 0.01)))),))
    model = StructuralModel(1, "michaelis_menten", resolution=8).resolved(data, values)
    assert model.predict(data, values)[0] == pytest.approx(exact, rel=2e-3, abs=2e-6)
