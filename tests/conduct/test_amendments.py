import pytest

from support.fold import Fold
from support.trials import Events, dose_finding, efficacy, harmful, safety, two_arms
from trialwatch.conduct.enrolment import Refused
from trialwatch.protocol.problems import InvalidInput


def under_way(**rule):
    fold = Fold(two_arms(rule=safety(**rule)))
    fold.events.group("placebo", "bleed", 0, 20)
    fold.events.group("drug", "bleed", 9, 20)
    return fold


def test_an_amendment_applies_from_there_on():
    fold = under_way()
    fold.amend(two_arms(rule=safety(cutoff=0.6, looks=[20, 25])))
    fold.events.group("drug", "bleed", 2, 5)
    assert [(look.n, look.verdict, look.protocol_version) for look in fold.looks] == [
        (20, "continue", 1),
        (25, "harm", 2),
    ]


def test_a_correction_checks_an_old_look_by_the_rule_that_it_was_taken_under():
    fold = under_way()
    fold.amend(two_arms(rule=safety(cutoff=0.6)))
    fold.events.correct(fold.events[-1], value=True)
    assert (fold.looks[-1].verdict, fold.looks[-1].thresholds["cutoff"]) == ("continue", 0.95)


def test_a_new_rule_counts_those_already_enrolled_and_takes_one_look():
    fold = Fold(two_arms(), harmful())
    fold.amend(two_arms(rule=safety(looks={"first": 5, "every": 5}, action="hold")))
    assert ([(look.n, look.verdict) for look in fold.looks], fold.status.enrolment) == ([(20, "harm")], "hold")
    assert fold.status.rules["rule"].next_look_at == 25


def test_a_new_rule_that_follows_another_starts_at_its_next_look():
    leader, fold = efficacy([2, 4, 6]), Fold(two_arms(leader=efficacy([2, 4, 6])))
    for number, arm in enumerate(["drug", "placebo"] * 3):
        if number == 4:
            fold.amend(two_arms(leader=leader, new=safety(looks={"with": "leader"})))
            fold.events.correct(fold.events.find("P1", endpoint="bleed"), value=True)
        fold.events.outcome(fold.events.enrol(arm=arm), "bleed", False)
        fold.events.outcome(f"P{number + 1}", "well", True)
    assert [(it.look, it.inputs["treated"]) for it in fold.decisions if it.rule == "new"] == [
        (3, {"events": 1, "n": 3})
    ]


def test_a_retired_rule_looks_no_more_and_its_hold_stays():
    fold = Fold(two_arms(rule=safety(action="hold")), harmful())
    fold.amend(two_arms(rule=safety(action="hold", retired=True)))
    fold.events.group("drug", "bleed", 10, 10)
    assert (len(fold.looks), fold.status.enrolment) == (1, "hold")


def test_raising_the_maximum_reopens_a_full_trial():
    fold = Fold(two_arms() | {"max_participants": 40}, harmful())
    assert fold.status.enrolment == "closed"
    fold.amend(two_arms() | {"max_participants": 60})
    assert fold.status.enrolment == "open"


def test_a_dose_can_be_added():
    fold = Fold(dose_finding(doses=2), Events().cohorts("1NNN"))
    fold.amend(dose_finding(doses=3))
    fold.events.cohorts("2NNN")
    assert fold.dose_for("P7") == 3


def test_between_cohorts_an_amendment_renews_the_dose_advice_only_if_it_differs():
    fold = Fold(dose_finding(), Events().cohorts("1NNN 2TNN"))
    fold.amend(dose_finding(notify=["sponsor"]))
    assert (len(fold.looks), fold.dose_for("P7")) == (2, 3)
    fold.amend(dose_finding(toxicity_limit=0.2))
    assert (len(fold.looks), len(fold.findings("allocation_withdrawn")), fold.dose_for("P7")) == (3, 1, 1)


def test_a_raised_threshold_fires_a_trigger_again():
    rule = {"kind": "count", "when": [{"endpoint": "bleed", "where": {"one_of": [True]}}], "notify": ["dsmb"]}
    fold = Fold(two_arms(rule=rule | {"at_least": 3}))
    fold.events.group("drug", "bleed", 3, 3)
    fold.amend(two_arms(rule=rule | {"at_least": 6}))
    fold.events.group("drug", "bleed", 9, 9)
    assert [(look.look, look.fired) for look in fold.looks] == [(1, True), (2, True)]


def test_a_new_arm_is_not_made_up_for_in_one_predictable_run():
    fold = Fold(two_arms() | {"allocation": {"method": "blocks", "sizes": [2]}}, harmful())
    fold.amend(two_arms() | {"arms": ["drug", "placebo", "new"], "allocation": {"method": "blocks", "sizes": [3]}})
    assert {fold.allocation(f"S{number}").arm for number in range(3)} == {"drug", "placebo", "new"}


def test_an_allocation_lapses_when_an_amendment_makes_it_ineligible():
    protocol = two_arms() | {"allocation": {"method": "simple"}}
    fold = Fold(protocol)
    fold.allocation("P1", baseline={"age": 50})
    fold.amend(protocol | {"eligibility": "old"})
    assert len(fold.notices("allocation_withdrawn")) == 1


def test_new_factors_are_balanced_over_everyone_and_new_eligibility_judges_only_newcomers():
    fold = Fold(two_arms() | {"allocation": {"method": "simple"}})
    fold.events.group("drug", "bleed", 0, 2, site="01", baseline={"age": 50})
    allocation = {"method": "minimisation", "p": 1, "factors": {"site": {}}}
    fold.amend(two_arms() | {"allocation": allocation, "eligibility": "old"})
    assert fold.allocation("P3", site="01", baseline={"age": 90}).draw.working["counts"] == {"site": [2, 0]}
    with pytest.raises(Refused):
        fold.allocation("P4", site="01", baseline={"age": 50})
    assert fold.findings("deviation") == []


@pytest.mark.parametrize(
    ("protocol", "advice"),
    [
        (two_arms(rule=safety()) | {"id": "other"}, "id: cannot be amended"),
        (two_arms(rule=safety()) | {"arms": ["placebo", "drug"]}, "only be added to"),
        (two_arms({"bleed": {"type": "binary", "window": "1d"}}, rule=safety()), "endpoints.bleed: gives past data"),
        (two_arms(), "retired: true"),
        (two_arms(rule=safety(population="old")), "population: cannot be amended"),
        (two_arms(rule=efficacy([100])), "kind: cannot be amended"),
        (two_arms(rule=safety(decided_by="sponsor")), "decided_by: cannot be amended"),
    ],
)
def test_what_would_change_the_meaning_of_the_past_is_refused(protocol, advice):
    with pytest.raises(InvalidInput, match=advice):
        under_way().amend(protocol)
