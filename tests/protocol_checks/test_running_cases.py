import json

import pytest

from support.doses import boin12_like
from support.protocol_cases import example, loaded
from support.reference import cases
from support.trials import efficacy, safety, two_arms
from trialwatch.protocol.examples import example_cases, example_names
from trialwatch.protocol_checks import load_cases, run_cases
from trialwatch.rules.registry import KINDS

BLEEDING = two_arms(bleeding=safety(action="hold"))


def faults(content, **case):
    protocol = loaded(content)
    (result,) = run_cases(load_cases(json.dumps({"case": case}), protocol), protocol)
    assert result.passed == (not result.faults)
    return result.faults


@pytest.mark.slow
@pytest.mark.parametrize("name", example_names())
def test_every_example_passes_cases_that_make_each_of_its_rules_fire(name):
    protocol = loaded(example(name))
    results = run_cases(load_cases(example_cases(name), protocol), protocol)
    assert {it.case.name: it.faults for it in results if it.faults} == {}
    # A rule that only sets weights has no other verdict than `continue`, so it is enough that it looks.
    never_fires = {rule for rule, it in protocol.rules.items() if set(KINDS[it.kind].verdicts) == {"continue"}}
    looked = [(it.case.rule, it.verdict) for it in results if it.verdict != "no_look"]
    assert {rule for rule, verdict in looked if verdict != "continue" or rule in never_fires} == set(protocol.rules)


@pytest.mark.slow
def test_histories_give_the_doses_that_other_programs_do():
    for case in cases("boin12_conduct")[::9]:
        content = boin12_like(case["design"], cohort_size=case["cohort_size"], start_dose=int(case["history"][0]))
        expect = {key: case[key] for key in ("next_dose", "admissible")}
        assert faults(content, after=case["history"], expect=expect) == [], case


@pytest.mark.parametrize(
    ("expect", "said"),
    [
        ("de-escalation", []),
        ("stay", ["Expected verdict stay, but got deescalate."]),
        ({"next_dose": 1, "n": 6}, ["Expected n 6, but got 5.", "Expected next_dose 1, but got 2."]),
        ({"next_dose": None}, ["Expected next_dose null, but got 2."]),
        ({"admissible": [1]}, ["Expected admissible [1], but got [1, 2]."]),
        ({"tells": ["sponsor"]}, ["Expected tells [sponsor], but got [dsmb]."]),
        ({"holds": True}, ["Expected holds true, but got false."]),
        ({"enrolment": "hold"}, ["Expected enrolment hold, but got open."]),
        ("no_look", ["Expected verdict no_look, but got deescalate."]),
    ],
)
def test_a_failed_case_says_what_was_expected_and_what_happened(expect, said):
    assert faults(example("rapid-save"), after="3NNTTE", expect=expect) == said


def test_a_misspelt_value_fails_and_is_put_right():
    (fault,) = faults(example("rapid-save"), after="3NNTTE", expect={"next_doze": 2})
    assert "no such value; did you mean 'next_dose'?" in fault


def test_a_probability_must_be_within_the_tolerance_and_a_dose_must_be_exact():
    # By mpmath, as in qualification/reference/safety_two_step.json: 0.961767775441.
    given = {"drug": "11/20", "placebo": "4/21"}
    assert faults(BLEEDING, given=given, expect={"p_limit": 0.962}) == []
    assert faults(BLEEDING, given=given, expect={"p_limit": 0.962}, tolerance=1e-5) == [
        "Expected p_limit 0.962 within 1e-05, but got 0.96176778."
    ]
    assert faults(example("rapid-save"), after="3NNTTE", expect={"next_dose": 3}, tolerance=5)


def test_nothing_fires_only_if_every_rule_is_quiet():
    content = two_arms(benefit=efficacy([40, 80]), bleeding=safety())

    def given(bleeds):
        return {arm: {"outcomes": {"well": "10/20", "bleed": bleed}} for arm, bleed in bleeds.items()}

    assert faults(content, rule="benefit", given=given({"drug": "2/20", "placebo": "2/20"}), expect="nothing") == []
    (fault,) = faults(content, rule="benefit", given=given({"drug": "16/20", "placebo": "1/20"}), expect="nothing")
    assert fault.startswith("Expected nothing to fire, but rule bleeding alerted with harm.")


@pytest.mark.parametrize("expect", ["nothing", "continue"])
@pytest.mark.parametrize(("drug", "shortfall"), [("0/19", "counts 19 and looks next at 20"), ("0/23", "looked at 20")])
def test_a_case_does_not_pass_merely_because_no_look_was_taken(drug, shortfall, expect):
    (fault,) = faults(BLEEDING, given={"drug": drug, "placebo": "0/20"}, expect=expect)
    assert "there was no look on all these data" in fault
    assert shortfall in fault


def test_steps_add_up_and_the_last_is_judged():
    steps = [{"drug": "8/20", "placebo": "4/20"}, {"drug": "8/10", "placebo": "4/16"}]
    # 16 of 30 against 8 of 36, by mpmath.
    expect = {"verdict": "harm", "look": 2, "p_limit": 0.977666, "p_excess": 0.961958, "holds": True}
    assert faults(BLEEDING, given=steps, expect=expect, tolerance=1e-6) == []


def test_closing_enrolment_takes_a_short_last_look():
    content, given = two_arms(benefit=efficacy([100, 200])), {"drug": "25/30", "placebo": "5/30"}
    assert faults(content, given=given, expect="no_look") == []
    assert faults(content, given=given, close=True, expect={"verdict": "benefit", "n": 60}) == []


def test_someone_still_inside_the_window_does_not_count():
    content = two_arms({"bleed": {"type": "binary", "window": "30d"}}, bleeding=safety())
    given = {"drug": [{"outcomes": {"bleed": "1/19"}}, {"n": 1, "followed": "2d"}], "placebo": "1/20"}
    assert faults(content, given=given, expect="no_look") == []


def test_times_to_event_give_the_log_rank_z():
    # R: sqrt(survdiff(Surv(c(20,35,50,60,60, 5,10,15,30,60), c(1,1,1,0,0, 1,1,1,1,0)) ~ rep(1:2, each=5))$chisq)
    endpoint = {"relapse": {"type": "time_to_event", "better": "longer"}}
    content = two_arms(endpoint, benefit=efficacy([7, 14], endpoint="relapse"))
    given = {"drug": ["20d", "35d", "50d", "60d+", "60d+"], "placebo": ["5d", "10d", "15d", "30d", "60d+"]}
    assert faults(content, given=given, expect={"verdict": "continue", "z": 1.3136}) == []


def test_a_data_cut_is_signed_so_that_the_look_is_final():
    content = two_arms(benefit=efficacy([60, 120], data_cut="signed", action="hold"))
    assert (
        faults(content, given={"drug": "28/30", "placebo": "2/30"}, expect={"verdict": "benefit", "holds": True}) == []
    )


def test_someone_who_withdraws_is_replaced():
    assert faults(example("rapid-save"), after="3EEENW", expect="no_look") == []
    assert faults(example("rapid-save"), after="3EEENWN", expect={"verdict": "stay", "n": 5}) == []
