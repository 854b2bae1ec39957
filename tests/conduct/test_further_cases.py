import pytest

from support.adaptive import counting, gap
from support.fold import Fold
from support.trials import two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.problems import InvalidInput
from trialwatch.protocol_checks.reach import warnings_about

ANNOUNCE = {"to": ["site"], "text": "The committee is meeting."}


def reviewed(*, as_released=False, **changes):
    fold = Fold(two_arms(rule=counting(action="hold", **changes)), as_released=as_released)
    fold.events.group("drug", "bleed", 2, 2)
    fold.act("dsmb", "resume", rule="rule")
    return fold


@pytest.mark.parametrize(("key", "enrolment"), [(None, "hold"), ("hold", "hold"), ("notify", "open")])
def test_each_further_case_alerts_and_holds_unless_the_protocol_says_not(key, enrolment):
    fold = reviewed(further_cases=key, announce=ANNOUNCE)
    fold.events.group("drug", "bleed", 0, 3)
    assert (len(fold.notices("decision")), fold.status.enrolment) == (1, "open")
    cases = fold.events.group("drug", "bleed", 2, 2)
    assert [(it.n, it.caused_by) for it in fold.warnings] == [(3, cases[0]["id"]), (4, cases[1]["id"])]
    assert (len(fold.notices("decision")), fold.status.enrolment) == (3, enrolment)
    assert len(fold.notices("announcement")) == (3 if enrolment == "hold" else 1)


def test_a_further_case_that_is_withdrawn_does_not_hide_the_next():
    fold = reviewed(further_cases="notify")
    fold.events.retract(*fold.events.group("drug", "bleed", 1, 1))
    fold.events.group("drug", "bleed", 1, 1)
    assert [(it.n, it.supersedes) for it in fold.warnings] == [(3, None), (2, "rule-2"), (3, None)]


def test_a_gap_alerts_on_each_further_event_of_its_higher_arm_while_it_is_open():
    fold = Fold(two_arms(rule=gap()))
    fold.events.group("drug", "bleed", 0, 10)
    fold.events.group("placebo", "bleed", 3, 10)
    fold.events.group("placebo", "bleed", 1, 30)
    fold.events.group("placebo", "bleed", 6, 6)  # 9 of 45 is a gap of exactly 0.2
    assert [it.inputs["higher"] for it in fold.warnings] == [{"events": 4, "n": 11}, {"events": 10, "n": 46}]


@pytest.mark.parametrize("rule", [counting, gap])
def test_check_asks_whether_a_hold_comes_again(rule):
    (question,) = warnings_about(load_protocol(two_arms(rule=rule(action="hold"))))
    assert "further_cases: notify" in question.message
    assert warnings_about(load_protocol(two_arms(rule=rule(action="hold", further_cases="hold")))) == []
    with pytest.raises(InvalidInput, match="add `action: hold`"):
        load_protocol(two_arms(rule=rule(further_cases="hold")))


def test_an_upgrade_tells_once_of_the_cases_that_went_untold_and_holds_for_the_next():
    fold = reviewed(as_released=True)
    fold.events.group("drug", "bleed", 2, 2)
    assert len(fold.decisions) == 1
    (told,) = fold.upgrade()
    assert (told.fired, told.holds, told.corrections) == (True, False, ["every_case"])
    assert "2 further cases" in told.reason
    fold.events.group("drug", "bleed", 1, 1)
    assert (len(fold.decisions), fold.status.enrolment) == (3, "hold")


def test_an_upgrade_leaves_a_reviewed_firing_alone():
    fold = reviewed(as_released=True)
    assert (fold.upgrade(), fold.status.enrolment) == ([], "open")


@pytest.mark.parametrize(("values", "verdicts"), [([0.8, 12], ["triggered"]), ([12, 0.8], [])])
def test_an_upgrade_fires_on_a_value_that_the_release_passed_over(values, verdicts):
    rule = counting(when=[{"endpoint": "alt", "where": {"at_least": 3}}], at_least=1, action="hold")
    fold = Fold(two_arms({"alt": {"type": "number"}}, rule=rule), as_released=True)
    participant = fold.events.enrol(arm="drug")
    for days, value in enumerate(values):
        fold.events.outcome(participant, "alt", value, on=days)
    assert [(it.verdict, it.corrections) for it in fold.upgrade()] == [(it, ["repeated_values"]) for it in verdicts]
    assert fold.status.enrolment == "hold"
