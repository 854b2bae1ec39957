"""Windows, corrections, retractions and conflicts: which value is in force, and which looks are checked again."""

import pytest

from support.fold import Fold
from support.trials import day, efficacy, harmful, safety, two_arms, untidy

MRS = {
    "mrs": {"type": "ordinal", "levels": [*range(7)], "window": "90d", "tolerance": "30d", "final": [6]},
    "well": {"type": "binary", "from": "mrs", "where": {"at_most": 2}, "better": "higher"},
    "bleed": {"type": "binary", "from": "mrs", "where": {"at_least": 6}},
}


def one_participant(endpoints=None, **rule):
    fold = Fold(two_arms(endpoints, harm=safety(**{"looks": [1000]} | rule), good=efficacy([1000])))
    fold.events.enrol(arm="drug", baseline={"age": 70})
    return fold


def counted(fold, rule="harm"):
    treated = fold.trial.rules[rule].view().inputs["treated"]
    return treated["events"], treated["n"]


def test_a_provisional_value_is_pending_and_is_replaced_without_conflict():
    fold = one_participant(MRS)
    fold.events.outcome("P1", "mrs", 1, on=59)
    fold.wait_until(121)
    assert (counted(fold, "good"), fold.status.queries) == ((0, 0), {"provisional": 1})
    fold.events.outcome("P1", "mrs", 4, on=125)
    assert (counted(fold, "good"), fold.status.queries) == ((0, 1), {"outside_window": 1})


@pytest.mark.parametrize(
    ("flag_outside", "on", "report", "queried"),
    [
        (None, 60, {"value": 3}, False),
        (None, 120, {"value": 3}, False),
        (None, 121, {"value": 6}, True),
        (None, 30, {"value": 3, "final": True}, True),
        ("15d", 74, {"value": 3}, True),
        ("15d", 74, {"value": 6}, True),
        ("15d", 75, {"value": 3}, False),
        ("15d", 105, {"value": 3}, False),
        ("15d", 106, {"value": 3}, True),
        ("15d", 5, {"value": 6}, False),
    ],
)
def test_a_final_outcome_at_an_odd_date_counts_and_is_queried(flag_outside, on, report, queried):
    fold = one_participant(MRS | {"mrs": MRS["mrs"] | {"flag_outside": flag_outside}})
    fold.events.add("outcome", "P1", on=on, endpoint="mrs", **report)
    fold.wait_until(200)
    days = "75 to 105" if flag_outside else "60 to 120"
    messages = [query.message for query in fold.trial.roster.get("P1").queries]
    assert messages == [f"mrs (e2) is dated outside days {days}. It is used; check the date."] * queried
    assert counted(fold, "good") == (0, 1)


@pytest.mark.parametrize("report", [{"value": 6}, {"value": 3, "final": True}])
def test_an_early_final_value_counts_only_when_its_window_opens(report):
    fold = one_participant(MRS, looks=[1])
    fold.events.add("outcome", "P1", on=5, endpoint="mrs", **report)
    fold.wait_until(59.9)
    assert fold.looks == []
    fold.wait_until(500)
    assert [(look.at, look.caused_by) for look in fold.looks] == [(day(60), "e2")]


def test_when_known_counts_an_event_at_once():
    fold = one_participant(MRS, count="when_known")
    fold.events.outcome("P1", "mrs", 6, on=5)
    assert counted(fold) == (1, 1)


def test_missing_is_not_no():
    fold = one_participant(MRS)
    fold.wait_until(121)
    assert (counted(fold), fold.status.queries) == ((0, 0), {"overdue": 1})
    fold.events.add("withdrawal", "P1")
    assert (counted(fold), fold.status.queries) == ((0, 0), {})


def test_an_outcome_dated_before_its_enrolment_is_used_and_queried():
    fold = one_participant()
    fold.events.outcome("P1", "bleed", True, on=-310)
    assert (counted(fold), fold.status.queries) == ((1, 1), {"outside_window": 1})


def test_an_outcome_waits_for_its_enrolment():
    fold = one_participant()
    fold.events.outcome("P2", "bleed", True)
    assert (counted(fold), fold.status.queries) == ((0, 0), {"not_enrolled": 1})
    fold.events.enrol(arm="drug", baseline={"age": 70})
    assert (counted(fold), fold.status.queries) == ((1, 1), {})


@pytest.mark.parametrize(
    ("endpoint", "rule", "values", "events"),
    [
        ("well", "good", [False, True], 0),
        ("well", "good", [True, False], 1),
        ("bleed", "harm", [True, False], 1),
        ("bleed", "harm", [False, True], 1),
    ],
)
def test_in_a_conflict_the_first_value_stands_unless_the_other_is_a_harm(endpoint, rule, values, events):
    fold = one_participant()
    for value in values:
        fold.events.outcome("P1", endpoint, value)
    assert counted(fold, rule) == (events, 1)
    assert (len(fold.findings("conflict")), len(fold.notices("conflict"))) == (1, 1)
    fold.events.retract(fold.events[-1])
    assert (counted(fold, rule), fold.status.queries) == ((values[0], 1), {})


def test_a_reported_death_outranks_an_earlier_score():
    fold = one_participant(MRS)
    fold.events.outcome("P1", "mrs", 2, on=70)
    fold.events.outcome("P1", "mrs", 6, on=80)
    assert (counted(fold), counted(fold, "good"), fold.status.queries) == ((1, 1), (0, 1), {"conflict": 1})


def test_a_second_enrolment_on_another_arm_is_a_conflict():
    fold = one_participant()
    fold.events.add("enrolment", "P1", arm="placebo")
    fold.events.outcome("P1", "bleed", True)
    assert (counted(fold), fold.status.enrolled, fold.status.queries) == ((1, 1), 1, {"conflict": 1})


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 2, 0), (2, 0, 1)])
def test_the_last_correction_stands_in_whatever_order_they_arrive(order):
    fold = one_participant()
    first = fold.events.outcome("P1", "bleed", True)
    chain = [first, second := fold.events.correct(first, value=True), fold.events.correct(second, value=False)]
    fold.events[1:] = [chain[index] for index in order]
    assert (counted(fold), fold.status.queries) == ((0, 1), {})


def test_retracting_a_correction_removes_the_fact_and_retracting_that_restores_it():
    fold = one_participant()
    retraction = fold.events.retract(fold.events.correct(fold.events.outcome("P1", "bleed", False), value=True))
    assert counted(fold) == (0, 0)
    fold.events.retract(retraction)
    assert counted(fold) == (1, 1)


@pytest.mark.parametrize("target", ["e1", "never sent", "e3"])
def test_a_harm_that_corrects_the_wrong_thing_still_counts_and_is_queried(target):
    fold = one_participant()
    fold.events.outcome("P1", "bleed", True, corrects=target, reason="late")
    fold.events.outcome("P1", "bleed", True, corrects="e2", reason="again")
    assert counted(fold) == (1, 1)
    assert "stray_correction" in fold.status.queries


def test_a_correction_checks_the_latest_look_again_and_alerts_only_on_a_new_verdict():
    fold = Fold(two_arms(rule=safety(action="hold")), harmful())
    fold.events.group("drug", "bleed", 5, 5)
    for number in range(21, 27):
        fold.events.correct(fold.events.find(f"P{number}", endpoint="bleed"), value=False)
    looks = fold.looks
    assert [look.inputs["treated"] for look in looks] == [{"events": x, "n": 20} for x in range(16, 9, -1)]
    assert [look.supersedes for look in looks] == [None, *(look.id for look in looks[:-1])]
    assert [look.fired for look in looks] == [True, False, False, False, False, False, True]
    assert (looks[-1].verdict, fold.status.enrolment) == ("continue", "hold")


def test_an_older_look_is_superseded_only_if_its_verdict_changes():
    fold = Fold(two_arms(rule=safety(action="hold")))
    fold.events.group("placebo", "bleed", 0, 20)
    outcomes = fold.events.group("drug", "bleed", 9, 40)
    fold.events.correct(outcomes[18], value=True)
    fold.events.correct(outcomes[19], value=True)
    assert [(look.look, look.verdict) for look in fold.looks[3:]] == [(3, "continue"), (1, "harm"), (3, "continue")]
    assert fold.status.enrolment == "hold"


def test_a_retraction_leaves_the_look_one_short_and_its_bound_alone():
    fold = Fold(two_arms(rule=efficacy([20, 40])))
    outcomes = fold.events.group("drug", "well", 5, 10) + fold.events.group("placebo", "well", 5, 12)
    fold.events.retract(outcomes[0])
    first, again = fold.looks
    assert (again.n, again.values["bound"]) == (19, first.values["bound"])


def test_an_unrelated_correction_does_not_undo_a_resume():
    fold = Fold(two_arms(rule=safety(action="hold")), harmful())
    fold.act("dsmb", "resume", rule="rule")
    fold.events.correct(fold.events.find("P21", endpoint="bleed"), value=False)
    assert (fold.looks[-1].verdict, fold.status.enrolment) == ("harm", "open")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_running_counts_do_not_depend_on_the_order_of_participants(seed):
    protocol, events = untidy(seed)
    shuffled = type(events)()
    shuffled += sorted(events, key=lambda event: event["participant"], reverse=True)
    views = []
    for fold in (Fold(protocol, events), Fold(protocol, shuffled)):
        fold.wait_until(1000)
        assert fold.findings("failure") == []
        views.append({name: rule.view().inputs for name, rule in fold.trial.rules.items()})
    assert views[0] == views[1]
