"""The search for cut-offs, and its command."""

import json
from dataclasses import replace

import pytest
from scipy.stats import binom
from typer.testing import CliRunner

from support.deployment import run
from support.trials import dose_finding
from trialwatch.cli.main import app
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.problems import InvalidInput
from trialwatch.rules import Ladder
from trialwatch.simulation.calibration import Candidate, Chance, calibrate
from trialwatch.simulation.calibration.results import Targets
from trialwatch.simulation.calibration.search import first_true, search
from trialwatch.simulation.study import simulate

DESIGN = dose_finding(3, max_participants=18)
(RULE,) = DESIGN["rules"]
SCENARIOS = {
    "scenarios": [
        {"name": "toxic", "toxicity": [0.55, 0.6, 0.7], "efficacy": [0.5, 0.5, 0.5]},
        {"name": "inert", "toxicity": [0.05, 0.1, 0.15], "efficacy": [0.02, 0.02, 0.02]},
        {"name": "good", "toxicity": [0.05, 0.15, 0.4], "efficacy": [0.4, 0.5, 0.6]},
    ]
}
REQUEST = {"rule": RULE, "null": "toxic", "alternative": "good", "alpha": 0.2, "power": 0.8, "trials": 2000, "seed": 3}


def calibrated(design=DESIGN, **changes):
    return calibrate(load_protocol(design), SCENARIOS, **REQUEST | changes)


def selecting(cutoffs, scenario, seed):
    """From a protocol amended by hand, and the ordinary simulator."""
    protocol = load_protocol(DESIGN | {"rules": {RULE: DESIGN["rules"][RULE] | cutoffs}})
    study = simulate(protocol, SCENARIOS, only=[scenario], trials=REQUEST["trials"], seed=seed)
    return 1 - study.scenarios[0]["none"].value / 100


@pytest.fixture
def command(tmp_path):
    for name, content in ("design.json", DESIGN), ("design.scenarios.yaml", SCENARIOS):
        (tmp_path / name).write_text(json.dumps(content))
    return lambda **changes: [
        *("calibrate", str(tmp_path / "design.json")),
        *(f"--{key}={value}" for key, value in (REQUEST | changes).items()),
    ]


def test_the_first_true_is_found_from_any_guess():
    for size in range(1, 20):
        for answer in range(size + 1):
            assert {first_true(answer.__le__, size, guess) for guess in range(size)} == {answer}


def test_the_search_finds_the_exact_binomial_test_or_gives_the_next_ladder_its_turn():
    # Exactly, 12 or more of 35 has a chance of 0.034 at a rate of 0.2, and of 0.805 at 0.4.
    def firing(rate):
        return lambda it: Chance(binom.sf(it["needed"] - 1, it["n"], rate), 0)

    ladders = [Ladder([{"n": n, "needed": needed} for needed in range(1, n)], 3) for n in range(25, 50)]
    tried = list(search(ladders, firing(0.2), firing(0.4), Targets(0.05, 0.8)))
    assert [it.cutoffs["n"] for it in tried] == list(range(25, 36))
    assert tried[-1].cutoffs == {"n": 35, "needed": 12}


@pytest.mark.parametrize(
    ("key", "null", "alpha"), [("toxicity_cutoff", "toxic", 0.15), ("efficacy_cutoff", "inert", 0.2)]
)
def test_a_dose_rule_gets_the_most_lenient_cutoff_that_holds_the_error_rate(key, null, alpha):
    found = calibrated(cutoff=key, null=null, alpha=alpha)
    chosen = found.chosen.cutoffs
    assert chosen != found.as_written.cutoffs
    assert found.chosen.error_rate.value == pytest.approx(selecting(chosen, null, 3))
    assert found.chosen.error_rate.value <= alpha < selecting({key: round(chosen[key] + 0.01, 2)}, null, 3)
    assert found.confirmation.power.value == pytest.approx(selecting(chosen, "good", 4))
    rate = found.confirmation.error_rate
    assert rate.value == pytest.approx(selecting(chosen, null, 4))
    assert rate.monte_carlo_error == pytest.approx((rate.value * (1 - rate.value) / 1999) ** 0.5)


def test_a_cutoff_that_the_protocol_would_refuse_is_never_tried():
    common = {key: DESIGN["rules"][RULE][key] for key in ("toxicity", "start_dose", "cohort_size", "notify")}
    boin = common | {"kind": "boin", "target": 0.1, "toxicity_cutoff": 0.95, "max_participants": 3}
    # With none of 3 toxic, the rate is above 0.1 with a chance of 0.9 ** 4 = 0.656.
    found = calibrated(DESIGN | {"rules": {RULE: boin}}, alpha=0.01)
    assert (found.outcome, found.candidates[0].cutoffs) == ("not_met", {"toxicity_cutoff": 0.66})


@pytest.mark.parametrize(
    ("rate", "power", "outcome"),
    [
        (0.2, 0.8, "met"),
        (0.215, 0.8, "met_within_error"),
        (0.2, 0.785, "met_within_error"),
        (0.225, 0.9, "not_confirmed"),
        (0.1, 0.775, "not_confirmed"),
    ],
)
def test_fresh_trials_have_the_last_word(rate, power, outcome):
    found = replace(calibrated(trials=200), confirmation=Candidate({}, Chance(rate, 0.01), Chance(power, 0.01)))
    assert (found.outcome, found.succeeded) == (outcome, outcome != "not_confirmed")


def test_progress_counts_each_simulation_once():
    heard = []
    calibrated(progress=lambda *news: heard.append(news))
    assert len(heard) > 4
    assert heard == [(number, 2000) for number in range(1, len(heard) + 1)]


@pytest.mark.slow
def test_the_command_gives_the_same_answer_on_two_cores(command):
    done = run(*command(alpha=0.15), "--jobs", 2, "--json")
    assert (done.returncode, json.loads(done.stdout)) == (0, calibrated(alpha=0.15).as_json())


def test_the_command_says_what_to_write(command):
    chosen = calibrated(alpha=0.15).chosen.cutoffs["toxicity_cutoff"]
    assert f"set `toxicity_cutoff` to {chosen}." in CliRunner().invoke(app, command(alpha=0.15)).stdout


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"alpha": 0.1, "power": 0.995}, "the best has a power"), ({"null": "inert"}, "even the strictest")],
)
def test_the_command_says_when_the_targets_cannot_be_met(command, changes, words):
    done = CliRunner().invoke(app, command(**changes))
    assert done.exit_code == 1
    assert "CANNOT BE MET" in done.stdout
    assert words in " ".join(done.stdout.split())
    assert "chosen" not in done.stdout


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rule": "other"}, "rule: 'other' is not a rule"),
        ({"null": "toxik"}, "null: .* did you mean 'toxic'"),
        ({"alternative": "toxic"}, "alternative: should be another"),
        ({"cutoff": "n_star"}, "cutoff: .* toxicity_cutoff, efficacy_cutoff"),
        ({"alpha": 5}, "alpha: should be a probability"),
        ({"power": float("nan")}, "power: should be a probability"),
        ({"alpha": 0.8, "power": 0.2}, "swapped"),
        ({"alpha": 0.001}, "trials: .* at least 10,000"),
        ({"seed": -1}, "seed: "),
        ({"jobs": 0}, "jobs: "),
    ],
)
def test_bad_input_is_refused_by_name(changes, words):
    with pytest.raises(InvalidInput, match=words):
        calibrated(**changes)
