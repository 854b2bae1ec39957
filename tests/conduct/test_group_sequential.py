import pytest

from support.fold import Fold
from support.reference import FAMILIES, cases
from support.trials import efficacy, two_arms
from trialwatch.stats.crossing import alpha_spent

WINDOW = {"well": {"type": "binary", "better": "higher", "window": "90d", "tolerance": "30d"}}


@pytest.mark.slow
@pytest.mark.parametrize("case", cases("gs_two_proportions"))
def test_looks_match_rpact(case):
    boundary = {"family": FAMILIES[case["type"]], "alpha": case["alpha"], "sided": case["sided"]}
    sizes = case["planned_n_per_arm"]
    fold = Fold(two_arms(rule=efficacy([2 * n for n in sizes], boundary=boundary | {"parameter": case["param"]})))
    for look in range(len(case["z"])):
        for arm, events in (("drug", case["events_treated"]), ("placebo", case["events_control"])):
            fold.events.group(arm, "well", events[look] - [0, *events][look], sizes[look] - [0, *sizes][look])
    assert [look.values["z"] for look in fold.looks] == pytest.approx(case["z"], abs=1e-4)
    assert [look.values["bound"] for look in fold.looks] == pytest.approx(case["bounds"][: len(case["z"])], abs=1e-4)
    actions = {"continue": "continue", "no_difference": "accept", "benefit": "reject", "harm": "reject"}
    assert [actions[look.verdict] for look in fold.looks] == case["actions"]


@pytest.mark.parametrize(
    ("better", "sided", "verdict"), [("lower", 2, "benefit"), ("higher", 2, "harm"), ("higher", 1, "continue")]
)
def test_positive_z_favours_treatment_whichever_way_is_better(better, sided, verdict):
    rule = efficacy([40, 80], boundary={"z": [2.5, 2.0], "sided": sided})
    fold = Fold(two_arms({"well": {"type": "binary", "better": better}}, rule=rule))
    fold.events.group("drug", "well", 2, 20)
    fold.events.group("placebo", "well", 18, 20)
    assert fold.looks[0].verdict == verdict


def test_an_empty_arm_is_reported_and_never_a_silent_continue():
    fold = Fold(two_arms(rule=efficacy([5, 10])))
    fold.events.group("drug", "well", 3, 5)
    (look,) = fold.looks
    assert (look.verdict, look.fired, look.values["z"]) == ("not_evaluable", True, None)


def balanced(fold, n):
    for arm in ("drug", "placebo"):
        fold.events.group(arm, "well", n // 4, n // 2)


@pytest.mark.parametrize("family", ["spending_obrien_fleming", "spending_pocock", "obrien_fleming", "haybittle_peto"])
def test_a_short_last_look_spends_what_is_left(family):
    fold = Fold(two_arms(rule=efficacy([40, 80, 120], boundary={"family": family, "alpha": 0.05, "sided": 2})))
    balanced(fold, 40)
    balanced(fold, 20)
    fold.act("sponsor", "close")
    balanced(fold, 60)
    first, last = fold.looks
    assert (last.look, last.n, last.verdict, last.caused_by) == (2, 60, "no_difference", None)
    assert alpha_spent([40, 60], [first.values["bound"], last.values["bound"]], 2)[-1] == pytest.approx(0.05)


def test_closing_right_after_a_look_tests_the_same_data_with_all_the_alpha():
    fold = Fold(two_arms(rule=efficacy([40, 80])))
    balanced(fold, 40)
    fold.act("dsmb", "stop")
    assert fold.looks[-1].values["bound"] == pytest.approx(1.959964)


def test_the_short_last_look_waits_for_every_window():
    fold = Fold(two_arms(WINDOW, rule=efficacy([100], boundary={"z": [2.0], "sided": 2})))
    people = [fold.events.enrol(arm=arm) for arm in ("drug", "placebo", "drug")]
    fold.act("sponsor", "close")
    for participant in people[:2]:
        fold.events.outcome(participant, "well", True, on=90)
    fold.wait_until(120.999)
    assert fold.looks == []
    fold.wait_until(121)
    assert [(look.n, look.values["bound"]) for look in fold.looks] == [(2, 2.0)]


def test_a_back_dated_import_that_fills_the_trial_is_not_cut_short():
    fold = Fold(two_arms(WINDOW, rule=efficacy([4])) | {"clock": "recorded", "max_participants": 4})
    fold.events.day = 1000
    for arm in ("drug", "placebo") * 2:
        fold.events.outcome(fold.events.enrol(arm=arm, on=0), "well", True, on=90)
    fold.wait_until(1002)
    assert [look.n for look in fold.looks] == [4]


def test_a_full_trial_with_lost_outcomes_still_ends():
    fold = Fold(two_arms(WINDOW, rule=efficacy([3])) | {"max_participants": 3})
    people = [fold.events.enrol(arm=arm) for arm in ("drug", "placebo", "drug")]
    for participant in people[:2]:
        fold.events.outcome(participant, "well", True, on=90)
    fold.wait_until(150.9)
    assert fold.looks == []
    fold.wait_until(151)
    assert [look.n for look in fold.looks] == [2]


def test_outcomes_that_are_reported_a_little_late_still_make_the_last_look():
    endpoint = {"well": {"type": "binary", "better": "higher", "window": "30d"}}
    fold = Fold(two_arms(endpoint, rule=efficacy([4])) | {"max_participants": 4})
    for participant in [fold.events.enrol(arm=arm) for arm in ("drug", "placebo") * 2]:
        fold.events.outcome(participant, "well", True, on=31)
    assert [look.n for look in fold.looks] == [4]


def test_a_stop_for_benefit_is_not_tested_again_on_the_same_data():
    fold = Fold(two_arms(rule=efficacy([40, 80])))
    fold.events.group("drug", "well", 20, 20)
    fold.events.group("placebo", "well", 0, 20)
    fold.act("dsmb", "stop")
    assert [look.verdict for look in fold.looks] == ["benefit"]


def test_the_running_view_spends_nothing():
    fold = Fold(two_arms(rule=efficacy([100, 200])))
    fold.events.group("drug", "well", 20, 20)
    fold.events.group("placebo", "well", 0, 20)
    view = fold.status.rules["rule"]
    assert (view.verdict, view.n, view.next_look_at, fold.decisions) == ("benefit", 40, 100, [])
