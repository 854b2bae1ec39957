"""With no scenarios and no events, the suite makes up enough to try a monitor of laboratory values."""

import pytest

from support.liver import LIVER, watched
from support.plugins import installed
from support.trials import two_arms
from trialwatch.testing import CheckFailed, conformance_checks


@pytest.mark.slow
@pytest.mark.parametrize("protocol", [watched(), watched(two_arms())], ids=["doses", "arms"])
def test_a_monitor_of_visits_and_adverse_events_conforms(protocol):
    with installed(LIVER):
        for check in conformance_checks(protocol, rules=["liver"], seeds=[0], participants=12):
            check()


def test_a_faulty_protocol_fails_each_check_in_the_same_way():
    for check in conformance_checks({"id": "untitled"}):
        with pytest.raises(CheckFailed, match="InvalidInput"):
            check()
