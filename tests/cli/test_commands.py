import json
import re
import socket
from contextlib import closing

import pytest

from support.deployment import Deployment, run
from support.harness import Harness
from support.reference import rapid_save_scores, sample
from support.trials import harmful, safety, two_arms, untidy

pytestmark = pytest.mark.slow


def written(path, content):
    path.write_text(json.dumps(content))
    return path


def test_check_prints_every_cell_of_rapid_saves_published_table():
    output, printed = run("check", "rapid-save").stdout, {}
    for n, table in re.findall(r"n = (\d+)\n.*\n((?:.+\n)+)", output):
        for toxicities, *scores in map(str.split, table.splitlines()):
            printed |= {(int(n), int(toxicities), responses): score for responses, score in enumerate(scores)}
    printed[0, 0, 0] = re.search(r"untried dose scores (\d+)", output)[1]
    published = rapid_save_scores()
    assert {cell: printed[cell] for cell in published} == published


def test_check_reports_the_alpha_that_printed_bounds_spend():
    assert "two-sided alpha of 0.04629" in run("check", "escape").stdout


def test_replay_gives_the_same_bytes_every_time_and_stops_where_it_is_told(tmp_path):
    protocol, events = untidy(2)
    files = written(tmp_path / "protocol.json", protocol), written(tmp_path / "events.json", events)
    whole = run("replay", *files, "--json").stdout
    assert whole == run("replay", *files, "--json").stdout
    part = json.loads(run("replay", *files, "--json", "--as-of", "2025-01-20").stdout)
    assert part["status"]["trial_time"] == "2025-01-20T23:59:59.999999Z"
    assert 0 < len(part["decisions"]) < len(json.loads(whole)["decisions"])


def test_the_international_stroke_trial_replays_to_the_published_looks():
    answers = json.loads(sample("trials/ist_answers.json").read_text())
    looks = json.loads(run("replay", "ist", sample("trials/ist.csv"), "--json").stdout)["decisions"]
    assert len(looks) == len(answers["cuts"])
    for look, cut in zip(looks, answers["cuts"], strict=True):
        assert [look["inputs"][arm]["events"] for arm in ("treated", "control")] == cut["events"]
        assert [look["values"][key] for key in ("z", "bound")] == pytest.approx(
            [cut["z_pooled"], cut["bound_z"]], abs=1e-4
        )


def test_an_export_is_verified_and_replayed(tmp_path):
    protocol, export, earlier = two_arms(rule=safety()), tmp_path / "export.jsonl", tmp_path / "checkpoint.json"
    with closing(Harness(tmp_path)) as harness:
        trial = harness.trial(protocol)
        earlier.write_bytes(trial.export().splitlines()[-1])
        trial.post(harmful())
        export.write_bytes(trial.export())
        decisions = trial.items("decisions")
    assert "Not proved: who signed it" in run("verify", export).stdout
    assert "Not proved" not in run("verify", export, "--key", trial.public_key, "--checkpoint", earlier).stdout
    replayed = run("replay", written(tmp_path / "protocol.json", protocol), export, "--json")
    assert json.loads(replayed.stdout)["decisions"] == decisions
    export.write_bytes(export.read_bytes().replace(b'"P7"', b'"P8"', 1))
    forged = run("verify", export)
    assert (forged.returncode, forged.stdout.startswith("FAILED: entry ")) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "settings", "advice"),
    [
        (["check", "nowhere.yaml"], {}, "the examples are"),
        (["check", "."], {}, "directory"),
        (["replay", "escape", "nowhere.csv"], {}, "nowhere.csv: No such file"),
        (["replay", "escape", __file__], {}, "no header has a column named 'participant'"),
        (["replay", "escape", __file__, "--as-of", "soon"], {}, "--as-of: 'soon' is not a date"),
        (["verify", "nowhere.jsonl"], {}, "No such file"),
        (["verify", __file__, "--key", "trialwatch+x"], {}, "--key should be"),
        (["verify", __file__, "--checkpoint", __file__], {}, "neither a checkpoint nor an export"),
        (["import", "trial", __file__], {}, "set TRIALWATCH_TOKEN"),
        (["demo", "selct2"], {}, "did you mean 'select2'?"),
        (["serve"], {"redis_url": "redis://127.0.0.1/trialwatch"}, "a database's number"),
        (["worker"], {}, "set TRIALWATCH_DATABASE_URL and TRIALWATCH_REDIS_URL"),
        (["migrate"], {"database_url": "mysql://user:secret@127.0.0.1/x"}, "TRIALWATCH_DATABASE_URL: should look like"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_input_exits_2_with_advice(arguments, settings, advice):
    done = run(*arguments, **settings)
    assert (done.returncode, advice in done.stderr, "secret" in done.stderr) == (2, True, False), done.stderr


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = run("serve", "--port", taken.getsockname()[1], "--data-dir", tmp_path)
    assert (done.returncode, "choose another" in done.stderr) == (2, True)


def test_a_first_start_shows_the_admin_token_and_says_where_mail_goes(tmp_path):
    with closing(Deployment(tmp_path, admin_token="")) as deployment:
        output = deployment.start().output()
        token = re.search(r"tw_\S+", output)[0]
        created = deployment.http.post("/v1/trials", json=two_arms(), headers={"Authorization": f"Bearer {token}"})
    assert not any(path.stat().st_mode & 0o077 for path in (tmp_path / "data").iterdir())
    assert (created.status_code, "mail goes to the folder" in " ".join(output.split())) == (201, True)


def test_the_demo_shows_each_step_and_ignores_real_settings():
    done = run("demo", database_url="postgresql://127.0.0.1:1/must_not_be_used")
    assert (done.returncode, done.stderr) == (0, "")
    for step in ("SIMULATED", "ESCALATE", "COMPLETE", "HARM, enrolment held", "To: dsmb@", "The log verifies"):
        assert step in done.stdout
    told = " ".join(done.stdout.partition("== double-blind")[2].split())
    steps = ("gets kit", "hys_law", "to be reported in 15 days", "alone is told: active", "case-sheet.pdf", "is open")
    places = [told.index(step) for step in (*steps, "annual-listing.pdf", "sponsor now sees", "80 allocations follow")]
    assert places == sorted(places)
