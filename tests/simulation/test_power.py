"""Power for each hypothesis, and the family-wise error."""

import pytest

from support.arms import simulator_of
from trialwatch.conduct.loading import load_protocol
from trialwatch.frames import to_frame
from trialwatch.protocol.problems import InvalidInput
from trialwatch.simulation.calibration import calibrate
from trialwatch.simulation.comparative.truth import Truth
from trialwatch.simulation.comparison import compare
from trialwatch.simulation.comparison.report import report_of
from trialwatch.simulation.study import simulate

NUMBER, TIME = {"type": "number", "better": "higher"}, {"type": "time_to_event", "better": "longer"}
ENDPOINTS = {"x": NUMBER, "y": NUMBER, "cured": {"type": "binary", "better": "higher"}, "relapse": TIME, "death": TIME}
ENDPOINTS["grade"] = {"type": "ordinal", "levels": [1, 2, 3], "better": "lower"}
ENDPOINTS["mild"] = {"type": "binary", "from": "grade", "where": {"at_most": 1}, "better": "higher"}
ENDPOINTS["phq"] = {"type": "number", "better": "lower", "range": [0, 27]}
ENDPOINTS["high"] = {"type": "binary", "from": "x", "where": {"at_least": 10}, "better": "higher"}
ENDPOINTS["failure"] = TIME | {"first_of": ["relapse", "death"]}
STANDARD = {"mean": 0, "sd": 1}


def rule(endpoint, treated="a", **keys):
    test = {"kind": "group_sequential", "endpoint": endpoint, "treated": treated, "control": "usual", "looks": [100]}
    return test | {"boundary": {"z": [1.959964], "sided": 1}, "notify": ["dsmb"]} | keys


def trial(arms=("usual", "a"), size=100, **rules):
    about = {"id": "t", "title": "T", "arms": list(arms), "max_participants": size, "endpoints": ENDPOINTS}
    about |= {"baseline": {"old": {"type": "binary"}}, "populations": {"elderly": {"old": {"one_of": [True]}}}}
    return load_protocol(about | {"rules": rules, "allocation": {"method": "blocks", "sizes": [len(arms)]}})


def scenario(name="s", **outcomes):
    return {"name": name, "accrual": {"participants": 9, "per": "1d"}, "baseline": {"old": {"rate": 0.5}}} | {
        "outcomes": outcomes
    }


def on_a(everyone, **keys):
    return everyone | {"arms": {"a": keys}}


def figures(protocol, truth, trials=6000, **options):
    return simulate(protocol, {"scenarios": [truth]}, trials=trials, seed=1, **options).scenarios[0]


def assert_near(estimate, expected):
    assert estimate.value == pytest.approx(expected, abs=3.5 * estimate.error)


@pytest.mark.slow
def test_two_arms_that_share_a_control_err_together_as_theory_says():
    found = figures(trial(("usual", "a", "b"), 150, a=rule("x"), b=rule("x", "b")), scenario(x=STANDARD))
    # 1 - mvtnorm::pmvnorm(upper = rep(qnorm(0.975), 2), corr = matrix(c(1, 0.5, 0.5, 1), 2))
    assert_near(found["familywise_error"], 4.538)
    assert "power" not in found.as_json()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("correlation", "error", "any_", "all_"), [(0, 4.938, 91.32, 49.76), (0.7, 4.173, 81.39, 59.69)]
)
def test_joint_power_and_error_follow_the_correlation(correlation, error, any_, all_):
    # mvtnorm::pmvnorm with this correlation, bounds of qnorm(0.975), and means of 0 or 2.5.
    design, together = (
        trial(x=rule("x"), y=rule("y")),
        {"correlations": [{"between": ["x", "y"], "value": correlation}]},
    )
    assert_near(figures(design, scenario(x=STANDARD, y=STANDARD) | together)["familywise_error"], error)
    better = on_a(STANDARD, mean=0.505)  # a t test needs 1% more than 0.5 for a drift of 2.5
    found = figures(design, scenario(x=better, y=better) | together)
    assert_near(found["power", "any"], any_)
    assert_near(found["power", "all"], all_)
    assert found["familywise_error"].value == 0


CURED, YEAR, GRADES = {"rate": 0.7}, {"median": "365d"}, {"shares": [0.3, 0.4, 0.3]}
TEN_POINTS = {"noninferiority": {"difference": 0.1}}
BAYES = {"kind": "bayes_binary", "endpoint": "cured", "treated": "a", "prior": [1, 1], "efficacy": 0.95}
BAYES |= {"looks": [40], "notify": ["dsmb"]}
TWO_POINTS, LIFTED = rule("phq", noninferiority={"difference": 2}), {"sd": 4, "effects": {"old": 12}}
ONLY_THE_OLD = {"subgroups": {"elderly": {"arms": {"a": {"mean": 1}}}}}


@pytest.mark.parametrize(
    ("test", "outcomes", "holds"),
    [
        (rule("x"), {"x": STANDARD}, True),
        (rule("x"), {"x": on_a(STANDARD, sd=3)}, True),
        (rule("x"), {"x": on_a(STANDARD, mean=-1)}, True),
        (rule("x"), {"x": on_a(STANDARD, mean=0.01)}, False),
        (rule("x"), {"x": STANDARD | ONLY_THE_OLD}, False),
        (rule("x", population="elderly"), {"x": on_a(STANDARD, mean=-1) | ONLY_THE_OLD}, False),
        (rule("x"), {"x": on_a(STANDARD, mean=-1) | ONLY_THE_OLD}, None),
        (rule("x"), {"y": on_a(STANDARD, mean=1), "x": STANDARD | {"effects": {"y": 1}}}, None),
        (rule("x"), {"y": STANDARD, "x": STANDARD | {"effects": {"y": 1}}}, True),
        (rule("high"), {"y": STANDARD, "x": on_a(STANDARD, mean=1) | {"effects": {"old": 10}}}, False),
        (rule("high"), {"y": on_a(STANDARD, sd=5), "x": STANDARD | {"effects": {"y": 1}}}, None),
        # By the mean of a clipped normal, the first two differences are 2.23 and 1.77.
        (TWO_POINTS, {"phq": on_a({"mean": 2} | LIFTED, mean=4.5)}, True),
        (TWO_POINTS, {"phq": on_a({"mean": 2} | LIFTED, mean=4)}, False),
        (rule("phq"), {"phq": on_a({"mean": -20, "sd": 4, "effects": {"old": 32}}, mean=-22)}, False),
        (rule("phq"), {"phq": {"mean": 2, "site_sd": 3} | LIFTED}, True),
        (rule("x"), {"x": on_a(STANDARD | {"min": 0}, sd=2)}, False),
        (rule("grade"), {"grade": on_a(GRADES, shares=[0.4, 0.2, 0.4]) | {"effects": {"old": 2}}}, None),
        (rule("grade"), {"grade": on_a(GRADES, odds_ratio=1.2)}, False),
        (rule("grade"), {"grade": on_a(GRADES, odds_ratio=0.8)}, True),
        (rule("mild"), {"grade": on_a(GRADES, shares=[0.3, 0.7, 0])}, True),
        (rule("cured", **TEN_POINTS), {"cured": on_a(CURED, rate=0.6)}, True),
        (rule("cured", **TEN_POINTS), {"cured": on_a(CURED, rate=0.61)}, False),
        (rule("cured", **TEN_POINTS), {"cured": on_a(CURED, rate=0.6) | {"effects": {"old": 1}}}, None),
        (rule("cured", **TEN_POINTS), {"cured": CURED | {"effects": {"old": 1}}}, False),
        (rule("death", noninferiority={"hazard_ratio": 1.25}), {"death": on_a(YEAR, hazard_ratio=1.25)}, True),
        (rule("death", noninferiority={"hazard_ratio": 1.25}), {"death": on_a(YEAR, median="300d")}, False),
        (BAYES | {"control": "usual", "margin": 0.1}, {"cured": on_a(CURED, rate=0.8)}, True),
        (BAYES | {"control": "usual", "margin": -0.1}, {"cured": CURED}, False),
        (BAYES | {"reference_rate": 0.7}, {"cured": CURED}, True),
        (BAYES | {"reference_rate": 0.6}, {"cured": CURED}, False),
        (rule("relapse"), {"relapse": YEAR, "death": on_a(YEAR, hazard_ratio=0.5)}, True),
        (rule("failure"), {"relapse": YEAR, "death": on_a(YEAR, hazard_ratio=0.5)}, False),
        (rule("failure"), {"relapse": on_a(YEAR, hazard_ratio=1.5), "death": on_a(YEAR, hazard_ratio=0.5)}, True),
    ],
)
def test_whether_a_null_is_true_is_worked_out_from_the_scenario(test, outcomes, holds):
    simulator = simulator_of(trial(only=test), scenario(**outcomes))
    claim = simulator.rules["only"].claims[0]
    assert Truth(simulator.protocol, simulator.scenario).null_holds(claim) is holds


@pytest.mark.parametrize(
    ("mean", "words", "is_error"), [(12, "about 1.998, which is so near", True), (2, "so the null is false", False)]
)
def test_a_range_that_moves_a_scenario_off_its_margin_is_said_to(mean, words, is_error):
    found = figures(trial(only=TWO_POINTS), scenario(phq=on_a({"mean": mean, "sd": 4}, mean=mean + 2)), 200)
    assert words in " ".join(found.assumptions)
    assert ("power" not in found.as_json(), found["familywise_error"].value > 0) == (is_error, is_error)


def test_where_that_cannot_be_told_the_report_says_so_and_the_scenario_can():
    design = trial(x=rule("x"), y=rule("y"))
    truth = scenario(y=on_a(STANDARD, mean=1), x=STANDARD | {"effects": {"y": 1}})
    unknown, told = figures(design, truth, 20), figures(design, truth | {"true_nulls": ["x"]}, 20)
    assert not {"power", "familywise_error"} & unknown.as_json().keys()
    assert "does not show whether the null is true for x" in " ".join(unknown.assumptions)
    assert told["familywise_error"].value == told["hypotheses", "x", "rejected"].value > 50


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"true_nulls": ["z"]}, "a hypothesis"),
        ({"ends": {"z": {"benefit": "trial"}}}, "a rule"),
        ({"correlations": [{"between": ["x", "death"], "value": 0.5}]}, "one of the scenario's `outcomes`"),
        ({"correlations": [{"between": ["x", it], "value": 0.9} for it in ("y", "cured")]}, "cannot all hold"),
    ],
)
def test_faults_in_the_scenario_are_refused(changes, fault):
    with pytest.raises(InvalidInput, match=fault):
        simulator_of(trial(x=rule("x")), scenario(x=STANDARD, y=STANDARD, cured=CURED) | changes)


ONE_WORKS = scenario("one works", x=on_a(STANDARD, mean=2), y=STANDARD)


def test_the_live_engine_reports_them_too():
    found = figures(trial(size=20, x=rule("x", looks=[20]), y=rule("y", looks=[20])), ONE_WORKS, 4, fast_path=False)
    assert found["power", "all"].value == found["hypotheses", "x", "rejected"].value == 100
    assert found["familywise_error"].value == found["hypotheses", "y", "rejected"].value


@pytest.mark.slow
def test_they_reach_comparisons_frames_and_calibration():
    designs = {"both": trial(x=rule("x"), y=rule("y")), "one": trial(x=rule("x"))}
    comparison = compare(designs, {"scenarios": [ONE_WORKS]}, trials=400, seed=1)
    both, one = comparison.as_json()["scenarios"][0]["designs"]
    assert (both["power_all"], one["familywise_error"], one["rejected:y"]) == (100, 0, None)
    assert both["familywise_error"] == both["rejected:y"] > 0
    assert report_of(comparison, plots=True).sections
    assert "familywise_error" in to_frame(comparison, "pandas").to_csv()
    scenarios = {"scenarios": [scenario("null", x=STANDARD, y=STANDARD), ONE_WORKS]}
    asked = {"rule": "x", "null": "null", "alternative": "one works", "alpha": 0.05, "power": 0.8}
    whole = calibrate(designs["both"], scenarios, **asked, trials=1000, seed=1).whole_trial
    assert whole["familywise_error"].value == pytest.approx(1 - 0.95 * 0.975, abs=0.03)
    assert whole["power_all"].value == 1
