"""Each example's simulated trial, played through a running service to its end."""

from contextlib import closing

import pytest
import yaml

from support.api import ADMIN_TOKEN
from support.deployment import Deployment
from trialwatch.cli.client import Client
from trialwatch.cli.commands.demo.cast import Cast
from trialwatch.cli.commands.demo.stories import STORIES
from trialwatch.cli.commands.demo.stories.double_blind import double_blind_until_paused
from trialwatch.cli.commands.demo.trial import DemoTrial
from trialwatch.conduct.loading import load_protocol
from trialwatch.ledger.verification import Export
from trialwatch.operations.engine.recompute import Reproduced, recompute
from trialwatch.protocol.events import as_json
from trialwatch.protocol.examples import example_scenarios, example_text
from trialwatch.rules.registry import KINDS
from trialwatch.simulation.study import simulated_trial

FIRING = {
    "rapid-save": {"boin12"},
    "nsclc": {"boin"},
    "escape": {"group_sequential", "enrolment_target"},
    "select2": {"bayes_safety", "rate_gap", "enrichment"},
    "focas": {"bayes_safety", "bayes_normal", "count"},
    "double-blind": {"halting", "group_sequential"},
}
WITHOUT_A_DEMO = {  # a scenario and a seed for each, and the kinds that they fire
    "three-plus-three": ("toxicity rises steadily", 1, {"three_plus_three"}),
    "crm": ("dose 3 is the MTD", 1, {"crm"}),
    "blrm": ("MTD at 70 mg", 1, {"blrm"}),
    "simon": ("active and too toxic", 3, {"simon", "toxicity_boundary"}),
    "multi-arm": ("one arm works", 1, {"multi_arm"}),
    "cluster": ("the effect hoped for", 1, {"group_sequential"}),
    "promising-zone": ("no effect", 1, {"group_sequential"}),
    "bop2": ("active", 1, {"bayes_binary"}),
    "vaccine": ("efficacy 90%", 1, {"case_split"}),
    "response-adaptive": ("the high dose is best", 1, {"multi_arm"}),
    "pfs-os": ("both are delayed", 1, {"group_sequential"}),
    "noninferiority": ("equally good", 1, {"group_sequential"}),
}


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    with closing(Deployment(tmp_path_factory.mktemp("examples"))) as deployment:
        yield deployment.start()


def test_between_them_the_examples_fire_every_kind_of_rule():
    fired = set().union(*FIRING.values(), *(kinds for *_, kinds in WITHOUT_A_DEMO.values()))
    fired |= {name for name, kind in KINDS.items() if kind.settings.sets_weights}  # which never alerts
    assert (FIRING.keys(), fired) == (STORIES.keys(), KINDS.keys())


@pytest.mark.parametrize("name", WITHOUT_A_DEMO)
def test_a_simulated_early_phase_trial_is_decided_by_the_service_as_its_log_bears_out(deployment, name):
    scenario, seed, kinds = WITHOUT_A_DEMO[name]
    protocol = yaml.safe_load(example_text(name)) | {"clock": "occurred", "blinding": None}
    events = simulated_trial(load_protocol(protocol), example_scenarios(name), seed=seed, scenario=scenario)
    trial = deployment.trial(protocol)
    trial.post([as_json(event) for event in events])
    decisions = trial.items("decisions")
    assert ({it["kind"] for it in decisions if it["fired"]}, trial.logged("failure")) == (kinds, [])
    assert recompute(Export(trial.export().splitlines())) == Reproduced(decisions=len(decisions), allocations=0)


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
