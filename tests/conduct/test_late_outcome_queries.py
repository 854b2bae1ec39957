"""An outcome that is dated after a window with no tolerance. All data are simulated."""

import pytest

from support.doses import boin
from support.fold import Fold
from support.trials import two_arms


def queries(protocol, endpoint, value, on, **assigned):
    fold = Fold(protocol)
    fold.events.outcome(fold.events.enrol(**assigned), endpoint, value, on=on)
    return [query for query in fold.trial.roster.get("P1").queries if query.kind == "outside_window"]


@pytest.mark.parametrize(
    ("value", "on", "asked"), [(True, 28, 0), (True, 29, 1), (True, 50, 1), (False, 30, 0), (False, 50, 1)]
)
def test_a_dose_trial_queries_any_late_toxicity_but_no_ordinary_late_visit(value, on, asked):
    assert len(queries(boin(window="28d"), "dlt", value, on, dose=1)) == asked


@pytest.mark.parametrize(
    ("window", "on", "asked"), [("28d", 35, 0), ("28d", 36, 1), ("24h", 1.5, 0), ("24h", 3, 1), ("365d", 400, 0)]
)
def test_a_blinded_trial_asks_the_same_whatever_the_value(window, on, asked):
    protocol = two_arms({"bleed": {"type": "binary", "better": "lower", "window": window}})
    yes, no = (queries(protocol, "bleed", value, on, arm="drug") for value in (True, False))
    assert (yes, len(yes)) == (no, asked)
