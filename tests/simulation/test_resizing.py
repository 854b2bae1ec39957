"""A size that changes, in simulation: the fast rule decides as the live one, and holds its type I error."""

import pytest

from support.arms import assert_agreement
from trialwatch.conduct.loading import load_protocol
from trialwatch.simulation.study import simulate

RATE, SCORE = {"type": "binary", "better": "higher"}, {"type": "number", "better": "higher"}
SURVIVAL = {"type": "time_to_event", "better": "longer"}
NORMAL, MARGIN = {"mean": 0, "sd": 3}, {"noninferiority": {"difference": 1}}


def design(endpoint, looks, most, alpha=0.025, **keys):
    rule = {"kind": "group_sequential", "endpoint": "y", "treated": "new", "control": "old", "notify": ["dsmb"]}
    rule |= {"looks": looks, "boundary": {"family": "spending_obrien_fleming", "alpha": alpha, "sided": 1}}
    content = {"id": "t", "title": "Simulated", "arms": ["new", "old"], "max_participants": most}
    return load_protocol(content | {"endpoints": {"y": endpoint}, "rules": {"r": rule | keys}})


def zone(at_most, at_least=0.02, **keys):
    """So wide that pooling the stages would inflate alpha."""
    return {"resize": {"promising_zone": {"at_least": at_least, "below": 0.95}, "at_most": at_most} | keys}


def review(at, at_most, **assumed):
    return {"resize": {"blinded": {"at": at} | assumed, "at_most": at_most}}


def scenario(truth):
    return {"accrual": {"participants": 1, "per": "1d"}, "outcomes": {"y": truth}}


def played(protocol, truth, trials, **more):
    scenarios = {"scenarios": [{"name": "a"} | scenario(truth)]}
    return simulate(protocol, scenarios, trials=trials, seed=1, **more).scenarios[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "truth", "verdict"),
    [
        (
            design(RATE | {"window": "3d"}, [10, 16, 30], 50, 0.2, **zone(50)),
            {"rate": 0.5, "missing": 0.1},
            "promising",
        ),
        (design(SCORE, [14, 28], 60, 0.2, **zone(50), **MARGIN), NORMAL, "promising"),
        (
            design(SURVIVAL, [10, 20], 50, 0.2, **zone(35, enrol=40)),
            {"median": "6d", "contact_every": "3d"},
            "promising",
        ),
        (design(SCORE, [16, 24], 50, 0.2, **review(10, 48, sd=2.5)), NORMAL, "no_difference"),
        (design(RATE, [24], 48, 0.2, **review(12, 48, rate=0.4, effect="ratio")), {"rate": 0.3}, "no_difference"),
    ],
)
def test_the_fast_rule_decides_as_the_live_one(protocol, truth, verdict):
    assert verdict in {it for _, it in assert_agreement(protocol, scenario(truth), trials=6, values=("z",))}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "truth", "fewest"),
    [
        (design(RATE, [100, 200], 400, **zone(400)), {"rate": 0.4}, 200),
        (design(SCORE, [40, 80], 240, **zone(240), **MARGIN), NORMAL | {"arms": {"new": {"mean": -1}}}, 80),
        (design(SURVIVAL, [40, 80], 200, **zone(160)), {"median": "20d"}, 100),
        (design(SCORE, [50, 100], 240, **review(30, 240, sd=2.5)), NORMAL, 100),
        (design(RATE, [160], 320, **review(80, 320, rate=0.4, effect="ratio")), {"rate": 0.3}, 160),
    ],
)
def test_the_type_one_error_is_as_promised(protocol, truth, fewest):
    found = played(protocol, truth, 3000 if "median" in truth else 8000)
    fired = found["rules", "r", "fired"]
    assert abs(fired.value - 2.5) < 3 * fired.error
    assert 1.1 * fewest < found["participants",].value < protocol.max_participants


@pytest.mark.parametrize("fast_path", [True, False])
def test_the_simulated_committee_accepts_each_size_and_enrolment_follows(fast_path):
    found = played(design(SCORE, [10, 20], 40, 0.2, **zone(40, step=20)), NORMAL, 8, fast_path=fast_path)
    proposed = found["rules", "r", "promising"].value / 100
    assert 0 < proposed < 1
    assert found["participants",].value <= 20 + 20 * proposed
    assert found["participants",].value > 20
