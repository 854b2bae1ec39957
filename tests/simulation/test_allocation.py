"""The vectorised randomiser against the live one, and the measures of balance against sums done by hand."""

import numpy as np
import pytest

from trialwatch.conduct import randomiser
from trialwatch.conduct.draws import pick
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.roster import Placement
from trialwatch.simulation.comparative.allocation import allocate, draws
from trialwatch.simulation.comparative.balance import balance

FIELDS = {
    "age": {"type": "number"},
    "score": {"type": "number"},
    "smoker": {"type": "binary"},
    "clot": {"type": "category", "levels": ["M1", "M2", "ICA"]},
}
BANDED = {"age": {"from": [60, 70], "above": [75]}, "smoker": {}, "clot": {}, "site": {}}
WEIGHTED = {"smoker": {"weight": 0.1}, "clot": {"weight": 0.2}, "site": {"weight": 0.3}}
VOTING = {"method": "minimal_sufficient_balance", "p": 0.7, "threshold": 0.3, "burn_in": 0}
DESIGNS = [
    (3, {"method": "simple", "ratio": [2, 1, 3]}),
    (2, {"method": "blocks", "sizes": [4]}),
    (3, {"method": "blocks", "sizes": [4, 8, 12], "ratio": [2, 1, 1], "factors": {"smoker": {}}}),
    (2, {"method": "blocks", "sizes": [2, 4], "factors": BANDED}),
    (2, {"method": "minimisation", "p": 0.9, "factors": BANDED}),
    (3, {"method": "minimisation", "p": 1, "factors": WEIGHTED}),
    (2, {"method": "minimisation", "p": 0.8, "factors": WEIGHTED, "measure": "range"}),
    (4, {"method": "minimisation", "p": 0.8, "factors": BANDED, "measure": "range"}),
    (2, {"method": "minimisation", "p": 0.8, "factors": {"site": {"weight": 1 / 3}, "clot": {"weight": 500}}}),
    (2, VOTING | {"factors": BANDED | {"score": {}}, "burn_in": 10}),
    (2, VOTING | {"factors": {"age": {}, "score": {}}}),
    (2, VOTING | {"factors": {"site": {}, "clot": {}}, "threshold": 0.6}),
    (2, VOTING | {"factors": {"score": {}, "smoker": {}}, "threshold": 1, "p": 1}),
    (2, VOTING | {"factors": {"score": {}, "smoker": {}}, "threshold": 0}),
]


def protocol_of(arms, allocation=None):
    content = {"id": "trial", "title": "Simulated trial", "arms": list("ABCD"[:arms]), "baseline": FIELDS}
    content |= {"endpoints": {"well": {"type": "binary"}}, "rules": {}}
    return load_protocol(content | ({"allocation": allocation} if allocation else {}))


def people(*shape):
    """Scores are tenths, so that a newcomer often equals an arm's mean, which floats would miss."""
    rng = np.random.default_rng(1)
    baseline = {"age": rng.integers(55, 85, shape).astype(float), "score": rng.integers(1, 4, shape) / 10}
    baseline |= {"smoker": rng.random(shape) < 0.3, "clot": rng.integers(0, 3, shape)}
    return baseline, rng.integers(0, 5, shape), rng.random(shape)


@pytest.mark.parametrize(("arms", "allocation"), DESIGNS)
def test_the_live_randomiser_gives_the_same_chances_and_arms(arms, allocation, monkeypatch):
    protocol, (baseline, site, uniforms) = protocol_of(arms, allocation), people(12, 50)
    chances = np.array([each for each, _ in draws(protocol, baseline, site, uniforms)])
    given = allocate(protocol, baseline, site, uniforms)
    edges = np.cumsum([0, *protocol.allocation.shares(protocol.arms)])
    for trial in range(len(site)):
        live = randomiser.Randomiser(protocol, protocol.allocation, randomiser.Balance())
        for index, draw in enumerate(uniforms[trial]):
            own = {name: values[trial, index].item() for name, values in baseline.items()}
            own["clot"], where = FIELDS["clot"]["levels"][own["clot"]], f"site {site[trial, index]}"
            for_block_size = np.interp(draw * edges[-1], edges, range(len(edges))) % 1
            monkeypatch.setattr(randomiser, "uniform", lambda seed, name, value=for_block_size: value)
            expected, working = live.chances(where, own, "seed", protocol.arms, None)
            assert chances[index, :, trial].tolist() == list(expected.values())
            arm = pick(expected, draw)
            assert protocol.arms[given[trial, index]] == arm
            live.note_drawn(working)
            live.count(Placement(arm=arm, site=where, baseline=own), 1)


def test_with_no_allocation_section_arms_are_equally_likely():
    uniforms = np.array([[0, 0.33, 0.34, 0.66, 0.67, 0.99]])
    assert allocate(protocol_of(3), {}, np.zeros((1, 6), int), uniforms).tolist() == [[0, 0, 1, 1, 2, 2]]


def test_block_sizes_are_equally_likely_whichever_arm_opens_the_block():
    # The second repeats the first only in a block of four, one time in three: 1/2 x 1/3.
    arm = allocate(protocol_of(2, {"method": "blocks", "sizes": [2, 4]}), *people(40_000, 2))
    for first in (0, 1):
        assert np.mean(arm[arm[:, 0] == first, 1] == first) == pytest.approx(1 / 6, abs=0.01)


def measured(protocol, *arrays):
    found = {}
    for it in balance(protocol, *arrays):
        mean = it.values.mean(axis=0)
        found[it.quantity.key[1]] = dict(zip(it.quantity.labels, mean, strict=True)) if it.quantity.labels else mean
    return found


def test_balance_counts_only_those_enrolled():
    baseline = {"age": np.array([[50.0, 60, 70, 70, 90, 20]]), "clot": np.array([[0, 0, 0, 1, 1, 2]])}
    arm, enrolled = np.array([[0, 0, 0, 1, 1, 1]]), np.arange(6)[None] < 5
    found = measured(protocol_of(2), baseline, np.zeros_like(arm), arm, enrolled)
    assert found["arm_sizes"] == 1
    assert (found["mean_level"]["clot"], found["worst_level"]["clot"]) == (2.5, 3)
    assert found["standardised_difference"] == {"age": pytest.approx(20 / (400 / 3) ** 0.5)}
    assert found["guessed"] == (0.5 + 0 + 0 + 1 + 1) / 5


def test_full_blocks_leave_no_gap_at_an_unequal_ratio():
    protocol, (baseline, site, uniforms) = (
        protocol_of(2, {"method": "blocks", "sizes": [6], "ratio": [2, 1]}),
        people(5, 12),
    )
    arm = allocate(protocol, baseline, site, uniforms)
    assert measured(protocol, baseline, site, arm, site >= 0)["arm_sizes"] == pytest.approx(0)


def test_a_site_guesses_17_in_24_of_its_blocks_of_four():
    # Of the six orders, AABB and BBAA give 2.5 right guesses and the other four give 3.
    protocol = protocol_of(2, {"method": "blocks", "sizes": [4]})
    baseline, site, uniforms = people(2000, 40)
    arm = allocate(protocol, baseline, site, uniforms)
    assert measured(protocol, baseline, 0 * site, arm, site >= 0)["guessed"] == pytest.approx(17 / 24, abs=0.002)


def test_a_trial_that_enrols_nobody_is_left_out_of_shares_and_differences():
    baseline, site, _ = people(1, 4)
    with np.errstate(all="raise"):
        found = measured(protocol_of(2), baseline, site, site % 2, site < 0)
    assert np.isnan([found["guessed"], found["mean_level"]["site"], found["standardised_difference"]["age"]]).all()
