import random
from math import inf, sqrt

import numpy as np
import pytest

from support.reference import FAMILIES, cases
from trialwatch.stats.boundaries import Boundary
from trialwatch.stats.conditional_power import conditional_power, predictive_power
from trialwatch.stats.crossing import Running, StageBounds, chance_of_upper_exit, mirrored
from trialwatch.stats.sequential_design import BetaSpending, Design
from trialwatch.stats.stagewise import after_stopping

SPENDING = {"asOF": None, "asP": None, "asKD": (0.1, 10), "asHSD": (-20, 10)}


def stages_of(case):
    return [StageBounds(t, mirrored(z, case["sided"]), z) for t, z in zip(case["t"], case["bounds"], strict=True)]


@pytest.mark.parametrize("case", cases("gs_futility"))
def test_futility_bounds_match_rpact(case):
    efficacy = Boundary(FAMILIES[case["type"]], case["alpha"], 1, case["param"])
    futility = BetaSpending(FAMILIES["a" + case["beta_type"][1:]], case["beta"], case["beta_param"])
    design = Design(tuple(case["t"]), 1, efficacy, futility, case["binding"])
    assert [stage.upper for stage in design.planned] == pytest.approx(case["efficacy"], abs=1e-4)
    assert [stage.lower for stage in design.planned[:-1]] == pytest.approx(case["futility"], abs=1e-4)
    assert (design.drift, design.inflation) == pytest.approx((case["drift"], case["inflation"]), abs=1e-4)


@pytest.mark.parametrize("case", cases("gs_conditional_power"))
def test_conditional_and_predictive_power(case):
    z, now = case["z_now"], case["t_now"]
    ahead = [stage for stage in stages_of(case) if stage.information > now]
    found = {
        "cp_null": conditional_power(z, now, ahead, 0),
        "cp_design": conditional_power(z, now, ahead, case["design_drift"]),
        "cp_trend": conditional_power(z, now, ahead, z / sqrt(now)),
        "cp_final_only_trend": conditional_power(z, now, ahead[-1:], z / sqrt(now)),
        "predictive_final_only": predictive_power(z, now, ahead[-1].upper),
    }
    assert found == pytest.approx({key: case[key] for key in found}, abs=1e-5)


def test_conditional_power_follows_a_trial_that_is_far_from_its_drift():
    assert conditional_power(30, 0.5, [StageBounds(0.6, -inf, inf), StageBounds(1, -inf, 2)], 0) == pytest.approx(1)


@pytest.mark.parametrize("case", cases("gs_inference"))
def test_inference_after_stopping(case):
    *earlier, last = stages_of(case)[: case["look"]]
    found = after_stopping(earlier, last.information, case["z"], case["sided"])
    assert found.p == pytest.approx(case["p"], abs=1e-6)
    assert (found.estimate, *found.interval) == pytest.approx((case["median_unbiased"], *case["ci"]), abs=1e-4)


@pytest.mark.parametrize("z", [0.3, 2.5, 9, 400])
def test_two_sided_inference_is_the_same_for_harm_as_for_benefit(z):
    benefit, harm = (after_stopping([StageBounds(0.4, -3, 3)], 0.8, sign * z, 2) for sign in (1, -1))
    assert (harm.p, -harm.estimate, -harm.interval[1]) == pytest.approx(
        (benefit.p, benefit.estimate, benefit.interval[0])
    )


@pytest.mark.parametrize("case", cases("gs_observed_information"))
def test_bounds_found_one_look_at_a_time_are_those_of_the_whole_sequence(case):
    design = Design(
        (1.0,), case["sided"], Boundary(FAMILIES[case["type"]], case["alpha"], case["sided"], case["param"])
    )
    used = []
    for look, n in enumerate(case["observed"], 1):
        final = case["final"] and look == len(case["observed"])
        used.append(design.ahead(used, [n / case["planned_max"], *([] if final else [1])])[0])
    assert [stage.upper for stage in used] == pytest.approx(case["z"], abs=1e-4)
    assert design.alpha_spent(used) == pytest.approx(case["alpha_spent"][-1], abs=1e-7)


def drawn_design(draw):
    def function():
        code = draw.choice(list(SPENDING))
        return FAMILIES[code], SPENDING[code] and draw.uniform(*SPENDING[code])

    (alpha_family, alpha_parameter), (beta_family, beta_parameter) = function(), function()
    fractions = tuple(n / 20 for n in sorted({*draw.sample(range(1, 20), draw.randint(0, 4)), 20}))
    efficacy = Boundary(alpha_family, draw.uniform(0.001, 0.2), 1, alpha_parameter)
    futility = BetaSpending(beta_family, draw.uniform(0.01, 0.45), beta_parameter)
    return Design(fractions, 1, efficacy, futility, binding=draw.random() < 0.5)


@pytest.mark.parametrize("seed", range(40))
def test_any_futility_design_has_exactly_its_two_errors(seed):
    design = drawn_design(random.Random(seed))
    power = chance_of_upper_exit(Running.start(design.drift), design.planned)
    assert design.alpha_spent(design.planned) == pytest.approx(design.efficacy.alpha, rel=1e-6)
    assert 1 - power == pytest.approx(design.futility.beta, rel=1e-6)


@pytest.mark.parametrize("family", ["obrien_fleming", "pocock", "haybittle_peto", "spending_pocock"])
def test_simulated_trials_keep_their_alpha_when_a_look_is_added(family):
    design = Design((0.3, 0.6, 1.0), 2, Boundary(family, 0.05, 2))
    stages = [design.planned[0], *design.ahead(design.planned[:1], [0.45, 0.6, 1])]
    times, bounds = np.array([(stage.information, stage.upper) for stage in stages]).T
    steps = np.random.default_rng(1).normal(size=(400_000, 4)) * np.sqrt(np.diff(times, prepend=0))
    assert (abs(steps.cumsum(axis=1)) >= bounds * np.sqrt(times)).any(axis=1).mean() == pytest.approx(0.05, abs=0.001)


@pytest.mark.parametrize("family", ["obrien_fleming", "spending_pocock"])
def test_no_bound_is_left_once_all_the_alpha_is_spent(family):
    design = Design((0.5, 0.75, 1.0), 1, Boundary(family, 0.025, 1))
    assert [stage.upper for stage in design.ahead([StageBounds(0.5, -inf, 1.9)], [0.75, 1])] == [inf, inf]
