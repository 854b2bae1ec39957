"""Seeds, cores, workers and output: what every kind of design shares."""

import json
import os
import signal
import subprocess
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from redis import Redis
from scipy.stats import sem

from support.deployment import COMMAND, environment, run
from support.reports import Html
from support.servers import free_port
from support.trials import dose_finding
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.problems import InvalidInput
from trialwatch.simulation.report import with_error
from trialwatch.simulation.simulator import Observed, Quantity
from trialwatch.simulation.study import simulate
from trialwatch.simulation.tallies import Tally
from trialwatch.worker import simulations

DESIGN = dose_finding(3, max_participants=18)
RISING = {"name": "rising", "toxicity": [0.05, 0.15, 0.4], "efficacy": [0.2, 0.5, 0.6]}
TOXIC = {"name": "toxic", "toxicity": [0.5, 0.6, 0.7], "efficacy": [0.3, 0.3, 0.3]}
BOTH = {"scenarios": [RISING, TOXIC]}
MANY = 150_001  # several batches, and a short last one


def study(scenarios=BOTH, **options):
    return simulate(load_protocol(DESIGN), scenarios, **{"trials": MANY, "seed": 7} | options)


@pytest.fixture
def files(tmp_path):
    paths = tmp_path / "design.json", tmp_path / "design.scenarios.yaml"
    for path, content in zip(paths, (DESIGN, BOTH), strict=True):
        path.write_text(json.dumps(content))
    return paths


@contextmanager
def worker(redis):
    command = [COMMAND, "worker", "--queue", "simulate", "--concurrency", "2"]
    process = subprocess.Popen(command, env=environment(redis_url=redis.url), start_new_session=True)
    try:
        yield
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def test_tallies_of_parts_give_the_mean_and_standard_error_of_the_whole():
    values = np.random.default_rng(1).normal(30, 4, (1000, 2))
    values[::7, 1] = np.nan
    quantity = Quantity(("size",), "Size", "mean", "Trial", "Dose", ("1", "2"))
    first, second = (Tally.of(Observed(quantity, part)) for part in (values[:300], values[300:]))
    estimate = (first + second).estimate()
    assert estimate.value == pytest.approx(np.nanmean(values, axis=0))
    assert estimate.error == pytest.approx(sem(values, nan_policy="omit"))


def test_the_stated_error_is_the_spread_between_seeds():
    found = [study({"scenarios": [TOXIC]}, trials=500, seed=seed).scenarios[0]["none"] for seed in range(80)]
    spread = np.std([it.value for it in found], ddof=1)
    assert spread == pytest.approx(np.mean([it.error for it in found]), rel=0.25)  # three errors of an SD from 80


@pytest.mark.slow
def test_a_seed_gives_the_same_figures_on_any_number_of_cores_and_in_any_company():
    heard = []
    alone = study(progress=lambda *counts: heard.append(counts)).as_json()
    assert len(heard) > 4
    assert heard[-1] == (2 * MANY, 2 * MANY)
    assert study(jobs=3).as_json() == alone
    assert study(only=["toxic"]).as_json()["scenarios"] == alone["scenarios"][1:]
    assert study(seed=8).as_json()["scenarios"] != alone["scenarios"]


@pytest.mark.slow
def test_celery_workers_give_the_same_figures_and_a_lost_batch_is_played_again(files, redis):
    def losing_the_first(stage, batches):
        def batches_then_loss():
            yield from batches
            assert redis_client.rpop(simulations.QUEUE)
            stack.enter_context(worker(redis))

        return simulations.on_workers(redis.url, json.dumps(DESIGN), patience=10)(stage, batches_then_loss())

    expected = study().as_json()
    with ExitStack() as stack, Redis.from_url(redis.url) as redis_client:
        assert study(player=losing_the_first).as_json() == expected
        done = run("simulate", *files, "--trials", MANY, "--seed", 7, "--workers", "--json", redis_url=redis.url)
        assert json.loads(done.stdout) == expected
        done = run("simulate", *files, "--trials", 2, "--seed", 7, "--live", "--workers", "--json", redis_url=redis.url)
        assert json.loads(done.stdout) == study(trials=2, fast_path=False).as_json()


@pytest.mark.slow
def test_a_study_with_no_worker_or_no_redis_says_so(files, redis):
    with pytest.raises(simulations.StudyFailed, match="worker --queue simulate"):
        study(trials=10, player=simulations.on_workers(redis.url, json.dumps(DESIGN), patience=0.1))
    done = run("simulate", *files, "--workers", redis_url=f"redis://127.0.0.1:{free_port()}")
    assert (done.returncode, "Redis cannot be reached" in done.stderr) == (1, True)


@pytest.mark.slow
def test_the_table_the_json_and_the_report_agree(files, tmp_path):
    hostile = RISING | {"name": "_<script>$x^{$"}
    files[1].write_text(json.dumps({"scenarios": [hostile]}))
    (figures,) = json.loads(run("simulate", files[0], "--trials", 400, "--json").stdout)["scenarios"]
    assert sum(figures["selected"]) + figures["none"] == pytest.approx(100)
    table = run("simulate", files[0], "--trials", 400, "--html", tmp_path / "report.html").stdout
    page = Html((tmp_path / "report.html").read_bytes())
    for cell in map(with_error, figures["selected"], figures["monte_carlo_error"]["selected"]):
        assert cell in table
        assert cell in page.text
    assert hostile["name"] in page.text
    assert "script" not in page.tags
    assert "SIMULATED" in page.text
    assert any(source.startswith("data:image/svg") for source in page.sources)


@pytest.mark.slow
def test_one_trial_is_written_as_events_that_replay_reads(files, tmp_path):
    run("simulate", *files, "--one-trial", tmp_path / "trial.jsonl", "--only", "rising")
    decisions = json.loads(run("replay", files[0], tmp_path / "trial.jsonl", "--json").stdout)["decisions"]
    assert decisions[-1]["verdict"] in ("complete", "stop")


@pytest.mark.parametrize(
    ("scenarios", "words"),
    [
        ("- 1", "a mapping whose key `scenarios`"),
        ("scenarios: []", "line 1: scenarios"),
        ({"scenarios": [RISING, RISING]}, r"scenarios\[1\].name: is taken"),
        ({"scenarios": [RISING | {"toxicity": [0.1]}]}, r"scenarios\[0\].toxicity: .*'rising'"),
        (
            "defaults: {efficacy: [0, 1, 7]}\nscenarios:\n- {name: a, toxicity: [0, 0, 0]}",
            r"line 1: defaults.efficacy\[2\]",
        ),
    ],
)
def test_a_bad_scenario_is_refused_by_name(scenarios, words):
    with pytest.raises(InvalidInput, match=words):
        study(scenarios)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["--only", "toxik"], "did you mean 'toxic'"), (["--html", "no/such/report.html"], "cannot be written")],
)
def test_a_bad_option_is_refused_before_any_work(files, arguments, words):
    done = run("simulate", *files, *arguments)
    assert (done.returncode, done.stdout, words in done.stderr) == (2, "", True)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (12.345, 0.21, "12.3 ± 0.2"),
        (0.51234, 0.0042, "0.512 ± 0.004"),
        (0.0, 0.0, "0 ± 0"),
        (None, None, "\N{EN DASH}"),
    ],
)
def test_a_figure_is_rounded_to_its_error(value, error, text):
    assert with_error(value, error) == text
