from pathlib import Path

import pytest

from trialwatch.testing import conformance_checks

HERE = Path(__file__).parent


@pytest.mark.parametrize("check", conformance_checks(HERE / "protocol.yaml", HERE / "scenarios.yaml"))
def test_conforms(check):
    check()
