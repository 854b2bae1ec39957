"""Whatever a simulation leaves out is said in the report, in the JSON and on standard error."""

import json

import pytest
import typer
from typer.testing import CliRunner

from support.plugins import installed
from support.simulated import DAILY, TWICE_RUNNING, count, played, with_alt
from support.trials import dose_finding, safety, two_arms
from trialwatch.cli.commands import simulate

RATES = {"toxicity": [0.2, 0.4], "efficacy": [0.5, 0.6]}
HIGH = {"outcomes": {"alt": {"mean": 400, "sd": 10}}}
ON_DEATHS = {key: it for key, it in safety(endpoint="death").items() if key not in ("treated", "control", "margin")}


def beside_doses(**rules):
    protocol = dose_finding(2, max_participants=9) | {key: two_arms()[key] for key in ("baseline", "populations")}
    protocol["rules"] |= rules
    protocol["endpoints"] |= {
        "death": {"type": "binary"},
        "grade": {"type": "ordinal", "levels": [1, 2, 3, 4]},
        "dlt": {"type": "binary", "from": "grade", "where": {"at_least": 3}},
        "severe": {"type": "binary", "from": "grade", "where": {"at_least": 4}},
    }
    return protocol


@pytest.fixture
def command(tmp_path):
    app = typer.Typer()
    app.command()(simulate.command)

    def run(protocol, scenarios, *options):
        (tmp_path / "p.yaml").write_text(json.dumps(protocol))
        (tmp_path / "p.scenarios.yaml").write_text(json.dumps({"scenarios": scenarios}))
        result = CliRunner().invoke(app, [str(tmp_path / "p.yaml"), *options], catch_exceptions=False)
        assert result.exit_code == 0
        return " ".join(result.stdout.split()), result.stderr

    return run


@pytest.mark.parametrize("fast_path", [True, False])
@pytest.mark.parametrize(
    ("rule", "advice"),
    [
        (count("death", 1), "does not describe death (add it to `outcomes`)"),
        (count("dlt", 1, population="old", action="hold"), "does not describe age (add it to `baseline`)"),
        (count("severe", 1, action="hold"), "gives the rate of dlt, and not severe"),
    ],
)
def test_a_rule_beside_doses_is_left_out_if_the_scenario_says_too_little(rule, advice, fast_path):
    found, without = (played(it, RATES, 3, fast_path=fast_path) for it in (beside_doses(own=rule), beside_doses()))
    (warning,) = found.warnings
    assert warning.startswith("The rule own is not simulated")
    assert advice in warning
    assert (found.left_out, found.estimates, found.method.fast_path) == (["own"], without.estimates, fast_path)


def test_a_rule_that_looks_with_it_is_left_out_too_and_the_others_are_not():
    follower = ON_DEATHS | {"endpoint": "dlt", "looks": {"with": "own"}}
    found = played(beside_doses(follower=follower, own=ON_DEATHS, other=count("dlt", 1)), RATES)
    assert found.left_out == ["own", "follower"]
    assert list(found.as_json()["rules"]) == ["other"]


def test_the_command_says_which_rule_and_under_which_scenario(command, tmp_path):
    protocol = beside_doses(own=count("death", 1))
    scenarios = [RATES | {"name": "bare"}, RATES | {"name": "full", "outcomes": {"death": {"rate": 1}}}]
    said = "Under 'bare': The rule own is not simulated"
    report, errors = command(protocol, scenarios, "--trials", "1", "--html", str(tmp_path / "r.html"))
    assert said in report
    assert f"warning: {said}" in errors
    assert "The rule own is not simulated" in (tmp_path / "r.html").read_text()
    printed, errors = command(protocol, scenarios, "--trials", "1", "--json")
    bare, full = json.loads(printed)["scenarios"]
    assert said in errors
    assert (bare["rules_left_out"], len(bare["warnings"])) == (["own"], 1)
    assert (full["rules_left_out"], full["warnings"], full["rules"]["own"]["fired"]) == ([], [], 100)
    assert "own is not simulated" in command(protocol, scenarios, "--one-trial", str(tmp_path / "one.jsonl"))[1]


@pytest.mark.parametrize(("family", "scenario"), [("arms", DAILY), ("doses", RATES)])
def test_one_value_of_a_repeated_endpoint_is_said_everywhere(command, family, scenario):
    with installed(TWICE_RUNNING):
        for options in ([], ["--json"]):
            for text in command(with_alt(family), [scenario | HIGH | {"name": "a"}], "--trials", "1", *options):
                assert "alt is repeated, but each simulated participant has one value of it" in text


def test_so_is_one_value_of_a_dose_rules_own_endpoint():
    protocol = beside_doses()
    protocol["endpoints"]["grade"] |= {"repeated": "worst", "better": "lower"}
    (warning,) = played(protocol, RATES).warnings
    assert warning.startswith("grade is repeated")


def test_all_else_that_a_plug_in_might_read_in_vain_is_listed():
    protocol, ungraded = with_alt("arms"), {"Rash": {"rate": 1, "within": "1d"}}
    outcomes = {"alt": {"mean": 1, "sd": 1, "visits": {"at": ["28d"], "correlation": 0}}}
    full = {
        "sites": 2,
        "baseline": {"age": {"mean": 60, "sd": 10}},
        "outcomes": outcomes | {"bleed": {"rate": 0}, "well": {"rate": 0}},
        "adverse_events": {"Rash": ungraded["Rash"] | {"grade": 2}},
    }
    with installed(TWICE_RUNNING):
        (warning,) = played(protocol, DAILY | {"outcomes": outcomes}).warnings
        assert all(it in warning for it in ("liver", "bleed, well", "age", "adverse event", "one site"))
        assert "Rash has no grade" in played(protocol, DAILY | full | {"adverse_events": ungraded}).warnings[0]
        assert played(protocol, DAILY | full).warnings == []
