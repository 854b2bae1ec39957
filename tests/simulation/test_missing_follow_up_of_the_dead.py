"""A simulated look, like a live one, expects no follow-up after a death."""

import pytest

from trialwatch.conduct.loading import load_protocol
from trialwatch.simulation.agreement import disagreements


@pytest.mark.slow
def test_the_fast_path_agrees_with_the_live_engine():
    timed = {"type": "time_to_event", "better": "longer"}
    rule = {"kind": "group_sequential", "endpoint": "mi", "treated": "new", "control": "old", "notify": ["dsmb"]}
    rule |= {"looks": [8, 14], "boundary": {"family": "spending_obrien_fleming", "alpha": 0.025, "sided": 1}}
    about = {"id": "t", "title": "T", "arms": ["new", "old"], "max_participants": 80}
    protocol = load_protocol(about | {"endpoints": {"mi": timed, "death": timed}, "rules": {"mi": rule}})
    outcomes = {"mi": {"median": "120d", "missing": 0.1}, "death": {"median": "80d"}}
    scenario = {"name": "s", "accrual": {"participants": 20, "per": "30d"}, "outcomes": outcomes}
    assert list(disagreements(protocol, scenario, trials=6)) == []
