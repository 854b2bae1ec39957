import pytest

from support.fold import Fold
from support.trials import safety, two_arms
from trialwatch.conduct.enrolment import NotPermitted, Refused

OLD, YOUNG = {"age": 85}, {"age": 50}


def trial(**changes):
    rule = safety(population="old", control=None, margin=None, looks=[5, 50], action="hold") | changes
    return Fold(two_arms(rule=rule) | {"allocation": {"method": "simple"}})


def close(fold, **more):
    fold.act("dsmb", "close_population", population="old", **more)


def test_a_closed_population_gets_no_allocation_and_the_rest_go_on():
    fold = trial()
    fold.allocation("old", baseline=OLD)
    standing = fold.allocation("young", baseline=YOUNG)
    close(fold)
    assert [notice.participant for notice in fold.notices("allocation_withdrawn")] == ["old"]
    assert fold.allocation("young", baseline=YOUNG) == fold.trial.state.allocations["young"]
    assert fold.allocation("young", baseline=YOUNG).arm == standing.arm
    with pytest.raises(Refused, match="closed to participants with this baseline"):
        fold.allocation("old", baseline=OLD)
    with pytest.raises(Refused, match="must give: age"):
        fold.allocation("unknown")
    assert (fold.status.enrolment, fold.status.closed_populations) == ("open", ["old"])
    assert [it.summary for it in fold.notices("enrolment")] == ["Enrolment is open. It is closed for good to: old."]


@pytest.mark.parametrize("scope", ["trial", "population"])
def test_naming_the_rule_lifts_its_hold_and_its_last_look_alerts_without_holding_again(scope):
    fold = trial(scope=scope)
    fold.events.group("drug", "bleed", 7, 7, baseline=OLD)
    assert fold.status.rules["rule"].holding
    close(fold, rule="rule")
    assert [(it.n, it.verdict, it.fired, it.holds) for it in fold.looks] == [
        (5, "harm", True, True),
        (7, "harm", True, False),
    ]
    assert (fold.status.enrolment, fold.status.paused_populations) == ("open", [])
    assert fold.allocation("young", baseline=YOUNG).arm


def test_no_other_hold_is_lifted_and_sites_are_told_even_on_hold():
    fold = trial()
    fold.events.group("drug", "bleed", 5, 5, baseline=OLD)
    close(fold)
    assert fold.notices("enrolment")[-1].summary == "Enrolment is on hold. It is closed for good to: old."
    fold.act("dsmb", "resume")
    assert (fold.status.enrolment, fold.status.closed_populations) == ("open", ["old"])
    other = trial()
    other.act("safety_monitor", "hold")
    close(other, rule="rule")
    assert other.status.enrolment == "hold"


def test_an_enrolment_all_the_same_is_counted_and_is_a_deviation_by_its_corrected_baseline():
    fold = trial()
    fold.events.enrol(arm="drug", baseline=OLD)
    close(fold)
    fold.events.enrol(arm=fold.allocation("P2", baseline=YOUNG).arm, baseline=OLD)
    (deviation,) = fold.findings("deviation")
    assert (deviation.participant, deviation.message) == ("P2", "Enrolled after enrolment was closed to old.")
    fold.events.correct(fold.events[-1], baseline=YOUNG)
    assert (fold.status.enrolled, fold.status.queries) == (2, {})


def test_only_the_decider_closes_a_population_and_only_once():
    fold = trial()
    with pytest.raises(NotPermitted):
        fold.act("sponsor", "close_population", population="old", rule="rule")
    close(fold)
    with pytest.raises(Refused, match="already closed"):
        close(fold)
