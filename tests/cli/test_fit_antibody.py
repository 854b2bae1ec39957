"""What the manual says that the real nimotuzumab data identify. No other program's fit of them is at hand."""

import json

import pytest
from typer.testing import CliRunner

from support.reference import sample
from trialwatch.cli.main import app
from trialwatch.cli.output import Failed

pytestmark = pytest.mark.slow


def fitted(*options):
    command = ["fit-pk", str(sample("pk/nimotuzumab.csv")), "--dv", "log", "--error", "log_additive", *options]
    return CliRunner().invoke(app, command, catch_exceptions=False)


def test_a_second_compartment_fits_far_better_than_one():
    one, two = (json.loads(fitted("--json", "--model", f"{n}_compartment").stdout) for n in ("one", "two"))
    assert (one["objective"], two["objective"]) == pytest.approx((190.3, 147.1), abs=0.1)


def test_saturation_in_one_compartment_is_not_identified():
    with pytest.raises(Failed, match="do not determine vmax and km"):
        fitted("--elimination", "michaelis_menten")
