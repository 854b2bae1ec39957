from collections import Counter

import pytest

from support.adaptive import enriching
from support.fold import Fold
from support.reference import book, cases
from trialwatch.conduct.enrolment import NotPermitted, Refused
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.examples import example_text
from trialwatch.protocol.problems import InvalidInput

PATHS = book("enrichment_paths")


def played(looks, **changes):
    protocol = enriching(subgroups=list(PATHS["populations"]), **PATHS["design"] | changes)
    protocol["baseline"] = {"cell": {"type": "category", "levels": PATHS["cells"]}}
    protocol["populations"] = {name: {"cell": {"one_of": cells}} for name, cells in PATHS["populations"].items()}
    fold, before = Fold(protocol), Counter()
    for look in looks:
        now = Counter(
            {
                (arm, cell, mrs): count
                for arm, table in (("drug", look["counts_treated"]), ("placebo", look["counts_control"]))
                for cell, row in zip(PATHS["cells"], table, strict=True)
                for mrs, count in enumerate(row)
            }
        )
        for arm, cell, mrs in (now - before).elements():
            fold.events.outcome(fold.events.enrol(arm=arm, baseline={"cell": cell}), "mrs", mrs)
        before = now
    return fold


@pytest.mark.slow
@pytest.mark.parametrize("case", cases("enrichment_paths"))
def test_whole_trials_take_the_reference_path(case):
    for got, wanted in zip(played(case["looks"]).looks, case["looks"], strict=True):
        assert (got.verdict, got.values["population"]) == (wanted["decision"], wanted["decision_population"])
        assert got.n == wanted["total_n"]
        for key in ("z", "z_futility", "z_by_population"):
            assert got.values[key] == pytest.approx(wanted[key], abs=1e-6)


def test_the_tie_correction_can_be_switched_off():
    first = PATHS["cases"][0]["looks"][0]
    (look,) = played([first], tie_correction=False).looks
    assert look.values["z"] == pytest.approx(first["z_without_tie_correction"], abs=1e-6)


def test_a_fixed_theta_is_not_relaxed_for_a_subgroup():
    first = PATHS["cases"][5]["looks"][0]
    (look,) = played([first], alpha=None, power=None, theta=0.079085).looks
    assert (first["decision"], look.verdict, look.thresholds["theta"]) == ("futility", "enrich", 0.079085)


def scores(fold, arm, age, values):
    return [fold.events.outcome(fold.events.enrol(arm=arm, baseline={"age": age}), "mrs", mrs) for mrs in values]


def enriched(**changes):
    """The drug harms the young and may help the old, of whom none is among the oldest."""
    fold = Fold(enriching(**changes))
    fold.harmed = scores(fold, "drug", 60, [6] * 15)
    scores(fold, "placebo", 60, [2] * 15)
    scores(fold, "drug", 85, [1, 2, 3, 3, 4])
    scores(fold, "placebo", 85, [2, 3, 4, 4, 5])
    return fold


def barred(fold):
    rule = fold.trial.rules["rule"]
    return [rule.bars(baseline) for baseline in ({"age": 85}, {"age": 60}, {})]


PAUSED = [None, *["Enrolment is paused for participants with this baseline."] * 2]
CLOSED = [None, *["Enrolment is closed to participants with this baseline."] * 2]


def test_choosing_a_subgroup_pauses_only_those_not_known_to_be_in_it():
    fold = enriched(action="hold")
    assert [(look.verdict, look.values["population"], look.fired) for look in fold.looks] == [("enrich", "old", True)]
    assert barred(fold) == PAUSED
    assert (fold.status.enrolment, fold.status.paused_populations) == ("open", [])


def test_once_the_dsmb_confirms_those_outside_stay_barred():
    fold = enriched()
    with pytest.raises(NotPermitted):
        fold.act("sponsor", "confirm", rule="rule")
    fold.act("dsmb", "confirm", rule="rule")
    with pytest.raises(Refused):
        fold.act("dsmb", "decline", rule="rule")
    scores(fold, "drug", 60, [0])
    assert barred(fold) == CLOSED
    assert len(fold.findings("deviation")) == 1


def test_declining_reopens_enrolment_but_the_test_stays_in_the_subgroup():
    fold = enriched()
    fold.act("dsmb", "decline", rule="rule")
    assert barred(fold) == [None] * 3
    scores(fold, "drug", 60, [0] * 20)
    assert (fold.looks[1].n, fold.looks[1].values["population"]) == (60, "old")
    assert fold.status.rules["rule"].values["restriction"] == "declined"


@pytest.mark.parametrize("verb", ["confirm", "decline"])
def test_nothing_can_be_answered_before_a_subgroup_is_chosen(verb):
    with pytest.raises(Refused, match="Nothing awaits"):
        Fold(enriching()).act("dsmb", verb, rule="rule")


def test_a_subgroup_stays_chosen_under_corrections_and_the_dsmb_hears_once_that_it_is_in_doubt():
    fold = enriched()
    for outcome in fold.harmed:
        fold.events.correct(outcome, value=0)
    first, *revised = fold.looks
    assert {(look.verdict, look.values["population"]) for look in revised} == {("enrich", "old")}
    assert revised[0].supersedes == first.id
    (told,) = [look for look in revised if look.fired]
    assert "old stays selected, although these data would select no subgroup" in told.reason
    assert barred(fold) == PAUSED


@pytest.mark.parametrize(("since", "bars"), [(0, PAUSED), (20, [None] * 3)])
def test_a_correction_selects_a_subgroup_only_at_the_latest_look(since, bars):
    fold = Fold(enriching(looks=[40, 60, 200]))
    misread = scores(fold, "drug", 60, [2] * 15)
    scores(fold, "placebo", 60, [2] * 15)
    scores(fold, "drug", 85, [1, 2, 3, 3, 4])
    scores(fold, "placebo", 85, [2, 3, 4, 4, 5])
    scores(fold, "drug", 60, [0] * (since // 2))
    scores(fold, "placebo", 60, [6] * (since // 2))
    for outcome in misread[:8]:
        fold.events.correct(outcome, value=6)
    assert [look.verdict for look in fold.looks if look.look == 1][-1] == "enrich"
    assert barred(fold) == bars


def test_a_trial_that_closes_early_is_judged_by_the_final_bound():
    fold = Fold(enriching())
    scores(fold, "drug", 60, [0, 1, 2, 3])
    scores(fold, "placebo", 60, [1, 2, 3, 4])
    fold.act("sponsor", "close")
    (look,) = fold.looks
    assert (look.verdict, look.values["z_futility"], look.thresholds["bound"]) == ("no_difference", None, 2.772)
    assert fold.status.rules["rule"].next_look_at is None


@pytest.mark.parametrize("other_arm", ["drug", "placebo"])
def test_an_empty_arm_or_equal_outcomes_are_futile_and_say_why(other_arm):
    fold = Fold(enriching())
    assert fold.status.rules["rule"].verdict == "not_evaluable"
    scores(fold, "drug", 85, [3] * 20)
    scores(fold, other_arm, 85, [3] * 20)
    (look,) = fold.looks
    assert (look.verdict, look.fired, look.values["population"], look.values["z"]) == ("futility", True, "all", None)
    assert "z is undefined" in look.reason


def test_a_scale_on_which_higher_is_better_turns_z_round():
    protocol = enriching()
    protocol["endpoints"]["mrs"]["better"] = "higher"
    lower = enriched()
    z = Fold(protocol, lower.events).looks[0].values["z_by_population"]
    assert z["all"] == -lower.looks[0].values["z_by_population"]["all"] > 0


@pytest.mark.parametrize(("looks", "allowed"), [([40, 70, 90], True), ([30, 60, 80], False), ([40], False)])
def test_an_amendment_may_move_only_the_looks_to_come(looks, allowed):
    amended = load_protocol(enriching(looks=looks)).rules["rule"]
    assert (list(enriched().trial.rules["rule"].check_amendment(amended)) == []) == allowed


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"futility": 1.897}, "did you mean -1.897?"),
        ({"subgroups": ["olde"]}, "did you mean 'old'?"),
        ({"subgroups": ["all"]}, "is always tested"),
        ({"endpoint": "well"}, "name an endpoint of type ordinal"),
        ({"power": None}, "power: is required"),
        ({"theta": 0.08}, "does not go with a fixed `theta`"),
        ({"notify": ["safety_monitor"]}, "may not see"),
        ({"decided_by": "sponsor"}, "should be dsmb"),
    ],
)
def test_bad_settings_are_refused_with_the_remedy(changes, advice):
    with pytest.raises(InvalidInput) as refusal:
        load_protocol(enriching(**changes))
    assert advice in str(refusal.value)


@pytest.mark.parametrize(
    ("aspects", "core_volume", "hours", "cell"),
    [
        *[(3, 49, 12, 0), (5, 49, 12.5, 1), (6, 50, 12, 2), (10, 50, 24, 3), (5, 50, 12, 4), (3, 150, 13, 5)],
        *[(6, 49, 3, 6), (2, 80, 3, 6), (4, 80, 24.5, 6)],
    ],
)
def test_select2s_subgroups_are_its_first_cells(aspects, core_volume, hours, cell):
    protocol = load_protocol(example_text("select2"))
    nested, baseline = [*PATHS["populations"], "eligible"], {"aspects": aspects, "core_volume": core_volume}
    assert [name for name in nested if protocol.includes(name, baseline | {"hours": hours})] == nested[cell:]


def test_the_blinded_are_refused_any_change_to_the_looks_once_one_is_taken():
    rule = enriched().trial.rules["rule"]
    later = rule.settings.model_copy(update={"looks": [*rule.settings.looks, 5000]})
    assert (any(rule.check_amendment(later)), rule.might_object_to(later)) == (False, True)
    assert not rule.might_object_to(rule.settings.model_copy(update={"notify": ["statistician"]}))
