"""Population fits with elimination that is not linear, on simulated data with known parameters."""

from dataclasses import replace

import numpy as np
import pytest

from trialwatch.stats.population.data import Dose, Participant, Population, Sample
from trialwatch.stats.population.estimation import fit
from trialwatch.stats.population.specification import Specification
from trialwatch.stats.population.structural import StructuralModel

pytestmark = pytest.mark.slow


def simulated(model, typical, variances, doses, days, limit):
    """One bolus each, with a proportional error of 15%."""
    rng = np.random.default_rng(1)
    own = {name: value * rng.lognormal(0, variances.get(name, 0) ** 0.5, len(doses)) for name, value in typical.items()}
    planned = Population(tuple(Participant("", (Dose(0, dose),)).sampled_at(days) for dose in doses))
    true = replace(model, resolution=256).predict(planned, own)
    participants = []
    for number, row in enumerate(true * rng.normal(1, 0.15, true.shape)):
        samples = map(Sample, days, np.maximum(row, limit), row < limit)
        participants.append(Participant(f"P{number}", (Dose(0, doses[number]), *samples)))
    return Population(tuple(participants))


def test_all_eight_target_mediated_parameters_are_recovered_with_no_starting_values():
    model, variances = StructuralModel(2, "target_mediated"), {"cl": 0.09, "v1": 0.04}
    typical = {"cl": 0.2, "v1": 3, "q": 0.5, "v2": 2.5, "kss": 0.8, "kint": 0.6, "ksyn": 1.5, "kdeg": 0.3}
    data = simulated(model, typical, variances, [10, 30, 70, 200, 500] * 6, [0.05, 0.5, 1, 3, 7, 14, 21, 35], 1e-4)
    shown = []
    found = fit(Specification(model, tuple(variances)), data, shown.append)
    for name, value in typical.items():
        assert abs(found.parameters[name].value - value) < 3 * found.parameters[name].se < value
    assert not any("Do not rely" in it for it in found.notes)
    assert found.residual["proportional"].value == pytest.approx(0.15, rel=0.15)
    assert {"starting values", "search", "standard errors"} <= {progress.stage for progress in shown}


def test_a_steep_fall_below_the_limit_is_fitted_with_steps_short_enough_to_follow_it():
    model, typical = StructuralModel(1, "michaelis_menten"), {"v": 3, "vmax": 8, "km": 0.2}
    data = simulated(model, typical, {"v": 0.05, "vmax": 0.09}, [20, 60, 150] * 10, [0.1, 1, 2, 4, 7, 10, 14, 21], 0.05)
    found = fit(Specification(model, ("v", "vmax")), data)
    for name in "v", "vmax":
        assert found.parameters[name].low < typical[name] < found.parameters[name].high
    assert found.notes[0].startswith("Do not rely on km or its interval")
    finest = replace(model, resolution=2048).predict(data, found.individual)
    assert found.predictions == pytest.approx(finest, rel=2e-3, abs=1e-5)
