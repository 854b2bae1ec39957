"""A double-blind trial's arms in a backup and in an export. The data are simulated."""

import json
from contextlib import closing

import pytest
from typer.testing import CliRunner

from support.api import TrialApi
from support.blind import arms_of, load, unblind
from support.copies import bare_service
from support.harness import Harness
from support.kits import ARMS, Pharmacy, kit_list
from support.trials import safety
from trialwatch.cli.main import app
from trialwatch.operations.backups.arrival import Consent
from trialwatch.operations.backups.restoring import restore_backup
from trialwatch.operations.backups.taking import take_backup

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("database_url", [None])]
RULE = safety(treated=ARMS[0], control=ARMS[1], looks={"first": 2, "every": 1})


@pytest.fixture
def trial(harness):
    """Four were allocated here. Two were randomised elsewhere, and the list of their arms was wrong at first."""
    pharmacy = Pharmacy(harness, kit_list(8, site="01"), rules={"bleeding": RULE})
    trial = pharmacy.trial
    trial.arms = {name: pharmacy.arms[pharmacy.enrol(name)] for name in ("P1", "P2", "P3", "P4")}
    for name in ("P5", "P6"):
        pharmacy.report("enrolment", name, site="01", code=name.replace("P", "C"))
    for name in ("P1", "P2", "P3", "P4", "P5", "P6"):
        pharmacy.report("outcome", name, endpoint="bleed", value=name > "P2")
    load(trial, {"P5": ARMS[0], "P6": ARMS[1]}, by="code")
    unblind(trial, "P6")
    load(trial, {"P6": ARMS[0]}, by="code", reason="It was copied wrongly.")
    trial.arms |= dict.fromkeys(("P5", "P6"), ARMS[0])
    pharmacy.dispense("P6", "week 4")
    return trial


def test_a_restore_keeps_the_arms_the_unblindings_and_the_release(trial, harness, tmp_path):
    trial.act("sponsor", "close")
    for role, action in (("data_manager", "lock"), ("sponsor", "unblind")):
        harness.console(trial, role).signed_call("actions", {"action": action, "reason": "It is time."})
    kept = {route: trial.items(route) for route in ("unblindings", "decisions")}
    take_backup(harness.service, backup := tmp_path / "night.backup")
    service = bare_service(tmp_path / "copy", key=harness.settings.key_file, now=harness.now)
    with closing(service.database):
        restore_backup(service, backup, Consent())
    with closing(Harness(tmp_path / "copy")) as copy:
        restored = TrialApi.existing(copy, trial.id, trial.tokens)
        assert (arms_of(restored, "sponsor"), restored.status("site")["unblinded"]) == (trial.arms, True)
        assert {route: restored.items(route) for route in kept} == kept
        assert {name: unblind(restored, name)["arm"] for name in trial.arms} == trial.arms


def test_an_export_with_kits_and_code_lists_recomputes_and_replays_to_the_same_decisions(trial, tmp_path):
    (export := tmp_path / "export.jsonl").write_bytes(trial.export())
    (protocol := tmp_path / "protocol.json").write_text(json.dumps(trial.must(200, "GET", "", "dsmb")["protocol"]))
    assert CliRunner().invoke(app, ["verify", str(export), "--recompute"]).exit_code == 0
    replayed = json.loads(CliRunner().invoke(app, ["replay", str(protocol), str(export), "--json"]).stdout)
    reasons = [it["reason"] for it in trial.items("decisions")]
    assert [it["reason"] for it in replayed["decisions"]] == reasons
    assert any(f"of 4 on {ARMS[0]}" in reason for reason in reasons)
