"""A simulated trial in which 0.7.0 found a false benefit, as it exported it. Never rewrite it.

An amendment raised its size from 200 to 400 after the look at 100, and 0.7.0 pooled the stages. The weighted z and
its bound are those of tests/conduct/test_changing_the_size.py.
"""

from pathlib import Path

import pytest

from support.copies import kept_in
from trialwatch.ledger.verification import Export, verify
from trialwatch.operations.engine.recompute import recompute

kept = kept_in(Path(__file__).parent / "version-0.7.0-wrong")


def test_its_pooled_benefit_still_follows_and_this_release_would_withdraw_it():
    log = kept("raised-size")
    assert verify(log).checkpoint.size == len(log) - 1
    found = recompute(Export(log))
    assert (found.decisions, found.unlogged) == (2, 0)
    (new,) = found.corrected
    assert (new.verdict, new.supersedes, new.fired) == ("no_difference", "efficacy-2", True)
    assert new.corrections == ["weighted_stages"]
    assert (new.values["z"], new.values["bound"]) == pytest.approx((1.76095, 1.96860), abs=1e-5)
