"""Simulated vaccine trials, against the exact operating characteristics and the fold."""

import pytest

from support.simulated import assert_near, played
from support.vaccines import BINARY, TIMED, small_vaccine, vaccine
from trialwatch.conduct.loading import load_protocol
from trialwatch.simulation.agreement import disagreements

pytestmark = pytest.mark.slow


def test_by_person_time_the_type_one_error_is_the_protocols():
    ill = {"median": "200d", "contact_every": "7d", "arms": {"drug": {"hazard_ratio": 0.7}}}
    scenario = {"participants": 300, "accrual": {"participants": 1, "per": "1d"}, "outcomes": {"ill": ill}}
    result = played(vaccine(cases_after="14d"), scenario, trials=4000)
    assert_near(result["rules", "rule", "benefit"], 2.1)


TIMES = {"ill": {"median": "30d", "contact_every": "5d", "arms": {"drug": {"hazard_ratio": 0.5}}}}


@pytest.mark.parametrize(
    ("protocol", "outcomes"),
    [
        (small_vaccine(TIMED | {"window": "40d"}, cases_after="5d", looks=[4, 5, 12]), TIMES),
        (small_vaccine(exposure="allocation", cases_after="5d"), TIMES),
        (small_vaccine(counted_since="dosed", cases_after="2d"), TIMES | {"dosed": {"median": "5d"}}),
        (small_vaccine(BINARY | {"window": "20d"}), {"ill": {"rate": 0.3, "missing": 0.1}}),
    ],
)
def test_the_fast_path_decides_as_the_fold_does(protocol, outcomes):
    scenario = {"participants": 30, "accrual": {"participants": 2, "per": "1d"}, "outcomes": outcomes}
    assert not list(disagreements(load_protocol(protocol), scenario, trials=4))
