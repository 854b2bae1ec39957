import json

import pytest
from typer.testing import CliRunner

from trialwatch.cli.main import app
from trialwatch.protocol.problems import InvalidInput
from trialwatch.stats.sample_size import Aim, ClusterSizes

ERRORS = "--alpha 0.05 --sided 2 --power 0.9"
MEANS, SITES = f"means {ERRORS} --difference 0.3 --sd 1", "--cluster-size 50 --icc 0.05"


def sized(options):
    return CliRunner().invoke(app, ["sample-size", *options.split()], catch_exceptions=False).stdout


def test_equal_clusters_need_what_a_t_test_of_their_means_needs():
    # power.t.test(delta = 0.3, sd = sqrt((1 + 49 * 0.05) / 50), power = 0.9)$n is 17.1314 on each arm.
    aim = Aim(alpha=0.05, sided=2, power=0.9)
    independent = 4 * ((aim.z_alpha + aim.z_power) / 0.3) ** 2
    assert ClusterSizes(50, 0, 0.05).needed(independent, aim) == pytest.approx(2 * 17.1314, abs=1e-3)
    assert [line.split()[-3:] for line in sized(f"{MEANS} {SITES}").splitlines()[-2:]] == [
        ["18", "18", "36"],
        ["900", "900", "1800"],
    ]


def test_unequal_sizes_raise_the_design_effect_and_no_arm_has_too_few_sites():
    assert json.loads(sized(f"{MEANS} {SITES} --cluster-cv 0.6 --json"))["design_effect"] == pytest.approx(4.35)
    assert json.loads(sized(f"{MEANS} {SITES} --difference 5 --json"))["clusters"]["total"] == 8


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (f"{MEANS} --icc 0.05", "together"),
        (f"{MEANS} {SITES} --icc 5", "correlation is 5"),
        (f"{MEANS} {SITES} --correlation 0.5", "does not go with --correlation"),
        (f"{MEANS} {SITES} --treated-arms 2", "does not go with --treated-arms"),
        (f"events {ERRORS} --hazard-ratio 0.7 {SITES}", "a time to event"),
        (f"ordinal {ERRORS} --odds-ratio 2 --levels 4 {SITES}", "an ordered outcome"),
    ],
)
def test_what_cannot_be_sized_is_refused(options, complaint):
    with pytest.raises(InvalidInput, match=complaint):
        sized(options)
