"""Each example's simulated trial, played through a running service to its end."""

from contextlib import closing

import pytest

from support.api import ADMIN_TOKEN
from support.deployment import Deployment
from trialwatch.cli.client import Client
from trialwatch.cli.commands.demo.cast import Cast
from trialwatch.cli.commands.demo.stories import STORIES
from trialwatch.cli.commands.demo.stories.double_blind import double_blind_until_paused
from trialwatch.cli.commands.demo.trial import DemoTrial
from trialwatch.ledger.verification import Export
from trialwatch.operations.engine.recompute import Reproduced, recompute
from trialwatch.rules.registry import KINDS

FIRING = {
    "rapid-save": {"boin12"},
    "nsclc": {"boin"},
    "escape": {"group_sequential", "enrolment_target"},
    "select2": {"bayes_safety", "rate_gap", "enrichment"},
    "focas": {"bayes_safety", "bayes_normal", "count"},
    "double-blind": {"halting", "group_sequential"},
}


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    with closing(Deployment(tmp_path_factory.mktemp("examples"))) as deployment:
        yield deployment.start()


def test_between_them_the_examples_fire_every_kind_of_rule():
    assert (FIRING.keys(), set().union(*FIRING.values())) == (STORIES.keys(), KINDS.keys())


@pytest.mark.parametrize("name", STORIES)
def test_an_example_runs_to_its_end_and_its_log_bears_it_out(deployment, name):
    folder = deployment.settings["data_dir"]
    with Client(deployment.url) as client, closing(Cast(deployment.url, folder)) as cast:
        STORIES[name](stage := DemoTrial(client, cast, ADMIN_TOKEN, folder, name))
        stage.verify_log()
        status, decisions = stage.status("dsmb"), stage.items("dsmb", "decisions")
    assert status["enrolment"] == "closed"
    assert not any(rule["error"] for rule in status["rules"].values())
    assert not status["queries"].keys() & {"deviation", "conflict", "no_baseline"}
    assert {decision["kind"] for decision in decisions if decision["fired"]} == FIRING[name]
    export = Export((folder / f"{stage.trial}.jsonl").read_bytes().splitlines())
    assert recompute(export) == Reproduced(decisions=len(decisions), allocations=status["enrolled"])


def test_a_visitor_finds_the_double_blind_trial_paused_with_a_case_to_assess(deployment):
    folder = deployment.settings["data_dir"]
    with Client(deployment.url) as client, closing(Cast(deployment.url, folder)) as cast:
        double_blind_until_paused(stage := DemoTrial(client, cast, ADMIN_TOKEN, folder, "double-blind", "paused"))
        [case] = stage.items("safety_monitor", "cases")
        assert (stage.status("site")["enrolment"], set(case["needs"])) == ("hold", {"unassessed", "due"})
