import json
import random

import pytest

from support.deployment import run
from support.fold import Fold
from support.multi_arm import OBRIEN_FLEMING, several_arms, stage, with_arm_added
from support.reference import sample
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.examples import example_text
from trialwatch.protocol.problems import InvalidInput
from trialwatch.stats.boundaries import Boundary

FUTILITY = {"futility": {"z": [0, 0.5], "binding": False}}
SURVIVAL = {"type": "time_to_event", "better": "longer"}


def test_a_look_waits_for_controls_and_gives_each_arm_its_own_verdict():
    fold = Fold(several_arms(arms=["a", "b", "c", "d"], **FUTILITY))
    assert stage(fold, a=28, b=17, c=13, d=2) is None
    look = stage(fold, usual=15)
    assert look.values["verdicts"] == {"a": "benefit", "b": "continue", "c": "futility", "d": "harm"}
    # R: prop.test(c(28, 15), c(30, 30), correct = FALSE) gives X-squared = 13.871
    assert look.values["arms"]["a"]["z"] ** 2 == pytest.approx(13.871, abs=1e-3)
    assert (look.verdict, look.n, look.fired) == ("arm_harm", 150, True)
    assert (fold.status.enrolment, fold.status.closed_arms) == ("open", [])
    assert "60 participants on usual" in fold.status.rules["rule"].next_look.sentence


def test_the_rule_stops_only_when_every_arm_is_settled_and_a_benefit_stands():
    fold = Fold(several_arms(**FUTILITY))
    assert stage(fold, a=28, b=17, usual=15).verdict == "arm_benefit"
    look = stage(fold, a=8, b=10, usual=15)
    assert (look.verdict, look.values["verdicts"]) == ("benefit", {"a": "benefit", "b": "futility"})
    assert "earlier verdict of benefit stands" in look.reason


def test_futility_does_not_bind_an_arm_that_the_committee_keeps():
    fold = Fold(several_arms(**FUTILITY))
    assert stage(fold, a=14, b=18, usual=15).values["verdicts"]["a"] == "futility"
    assert stage(fold, a=25, b=18, usual=15).values["verdicts"]["a"] == "continue"


def test_a_dropped_arm_is_not_tested_again_and_the_bounds_do_not_relax():
    kept, fold = Fold(several_arms(**FUTILITY)), Fold(several_arms(**FUTILITY))
    for it in (kept, fold):
        stage(it, a=14, b=18, usual=15)
    fold.act("dsmb", "close_arm", rule="rule", arm="a")
    look, otherwise = stage(fold, b=18, usual=15), stage(kept, a=20, b=18, usual=15)
    assert look.values["verdicts"] == {"a": "futility", "b": "continue"}
    assert (look.verdict, look.values["bound"]) == ("continue", otherwise.values["bound"])
    assert [look.inputs[arm]["control"]["n"] for arm in "ab"] == [30, 60]


def test_frozen_data_never_meet_a_later_and_lower_bound():
    fold = Fold(several_arms(looks=[30, 60], boundary=OBRIEN_FLEMING))
    stage(fold, a=25, b=15, usual=15)
    fold.act("dsmb", "close_arm", arm="a")
    look = stage(fold, b=15, usual=15)
    assert look.values["arms"]["a"]["z"] > look.values["bound"]
    assert (look.verdict, look.values["verdicts"]["a"]) == ("no_difference", "dropped")


def test_a_reopened_arm_is_tested_against_concurrent_controls_with_a_caveat():
    fold = Fold(several_arms(**FUTILITY))
    stage(fold, a=14, b=18, usual=15)
    fold.act("dsmb", "close_arm", rule="rule", arm="a")
    stage(fold, 10, b=5, usual=5)
    fold.act("dsmb", "reopen", rule="rule", arm="a")
    look = stage(fold, 20, a=16, b=13, usual=10)
    assert (look.values["verdicts"]["a"], look.inputs["a"]["control"]["n"]) == ("continue", 50)
    assert "only approximate" in look.reason


@pytest.mark.parametrize(
    "allocation",
    [
        {"method": "simple", "ratio": [1, 1, 2]},
        {"method": "blocks", "ratio": [1, 1, 2], "sizes": [4, 8]},
        {"method": "minimisation", "factors": {"frail": {}}, "p": 0.8},
    ],
    ids=lambda it: it["method"],
)
def test_allocation_follows_a_drop(allocation):
    fold = Fold(several_arms(**FUTILITY) | {"allocation": allocation})

    def allocated(start):
        return [fold.allocation(f"N{it}", baseline={"frail": it % 2 == 0}).arm for it in range(start, start + 90)]

    assert set(allocated(0)) == {"a", "b", "usual"}
    fold.act("dsmb", "close_arm", rule="rule", arm="a")
    later = allocated(100)
    assert set(later) == {"b", "usual"}
    assert later.count("usual") == pytest.approx(60 if "ratio" in allocation else 45, abs=18)


def test_a_correction_that_changes_one_arms_verdict_alerts_although_the_rules_is_the_same():
    fold = Fold(several_arms(arms=["a", "b", "c"], **FUTILITY))
    stage(fold, a=10, b=16, c=20, usual=15)
    fold.events.correct(fold.events.find("P31", type="outcome"), value=False)
    first, second = fold.looks
    assert (first.verdict, second.verdict, second.fired) == ("arm_futility", "arm_futility", True)
    assert second.values["verdicts"]["b"] == "futility"


def test_a_correction_that_takes_a_benefit_away_reaches_the_later_looks():
    fold = Fold(several_arms())
    stage(fold, a=25, b=15, usual=15)
    assert stage(fold, a=10, b=15, usual=15).values["verdicts"]["a"] == "benefit"
    fold.events.correct(fold.events.find("P1", type="outcome"), value=False)
    assert [(it.look, it.values["verdicts"]["a"]) for it in fold.looks[2:]] == [(1, "continue"), (2, "continue")]


def test_an_added_arm_has_concurrent_controls_and_the_alpha_that_was_kept_for_it():
    protocol = several_arms(spare_arms=1, boundary=OBRIEN_FLEMING)
    fold = Fold(protocol)
    stage(fold, a=5, b=5, usual=5)
    fold.amend(with_arm_added(protocol, "c"))
    looks = [stage(fold, a=15, b=15, c=18, usual=15) for _ in range(2)]
    assert looks[0].inputs["c"]["control"] == {"events": 15, "n": 30}
    assert looks[0].inputs["a"]["control"] == {"events": 20, "n": 60}
    alone = Boundary("spending_obrien_fleming", 0.025 / 3, 1).bounds([0.5, 1])
    assert [it.values["arms"]["c"]["bound"] for it in looks] == pytest.approx(alone, abs=1e-4)
    assert looks[-1].values["alpha_spent"] == pytest.approx(0.025 * 2 / 3, abs=1e-6)
    assert "family-wise" not in looks[-1].reason


@pytest.mark.parametrize("endpoint", [None, SURVIVAL], ids=["binary", "time to event"])
def test_adding_an_arm_leaves_past_looks_as_they_were(endpoint):
    protocol = several_arms(endpoint, looks=[10, 20], spare_arms=1)
    fold = Fold(protocol)

    def ten_events_on(*arms):
        people = [fold.events.enrol(arm=arm) for arm in arms * 10]
        for participant in people:
            fold.events.day += 1
            fold.events.outcome(participant, "well", True)
        return fold.decisions

    (first,) = ten_events_on("a", "b", "usual")
    fold.events.day += 1
    fold.amend(protocol := with_arm_added(protocol, "c"))
    assert fold.decisions == [first]
    _, last = ten_events_on("a", "b", "c", "usual")
    assert [last.inputs[arm]["control"]["n"] for arm in "ac"] == [20, 10]
    with pytest.raises(InvalidInput, match="the last look has been taken"):
        fold.amend(with_arm_added(protocol, "d"))


def test_an_arm_for_which_no_alpha_was_kept_is_said_to_raise_the_error():
    protocol = several_arms(boundary=OBRIEN_FLEMING)
    fold = Fold(protocol)
    stage(fold, a=15, b=15, usual=15)
    fold.amend(with_arm_added(protocol, "c"))
    assert "not 0.025 but up to 0.0375" in stage(fold, a=15, b=15, c=18, usual=15).reason


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"treated": ["a"]}, "Name a new arm in `added`"),
        ({"added": ["c"]}, "could be chosen on its results"),
        ({"looks": [30, 60, 120]}, "family-wise error would not hold"),
        ({"boundary": OBRIEN_FLEMING}, "family-wise error would not hold"),
        ({"spare_arms": 1}, "cannot be amended"),
    ],
)
def test_an_amendment_that_would_break_the_family_wise_error_is_refused(changes, cause):
    arms = {"arms": ["a", "b", "usual", "c"]}
    fold = Fold(several_arms() | arms)
    stage(fold, a=15, b=15, usual=15)
    with pytest.raises(InvalidInput, match=cause):
        fold.amend(several_arms(**changes) | arms)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"treated": ["a", "z"]}, "treated.*z"),
        ({"treated": ["a", "usual"]}, "should be another arm"),
        ({"added": ["a"]}, "name it once"),
        ({"futility": {"z": [0, 0], "binding": True}}, "set it to false"),
        ({"futility": {"z": [0, 3], "binding": False}}, "reaches the boundary for benefit"),
        ({"looks": list(range(10, 120, 10))}, "looks"),
        ({"looks": [99, 100]}, "under 2%"),
        ({"ratio": {"a": 1}}, "one number for each"),
        ({"spare_arms": 1, "boundary": {"z": [3, 3, 2], "sided": 1}}, "needs a spending family"),
        ({"noninferiority": {"difference": 0.1}}, "tested on one side"),
        ({"test": "log_rank"}, "a test of type binary"),
        ({"endpoint": "ill"}, "not an endpoint"),
    ],
)
def test_a_faulty_rule_is_refused(changes, cause):
    with pytest.raises(InvalidInput, match=cause):
        load_protocol(several_arms(**changes))


def test_far_more_controls_than_the_ratio_gives_are_remarked_on():
    fold = Fold(several_arms(looks=[90, 180]))
    stage(fold, a=15, b=15)
    assert "far fewer participants than the planned ratio" in stage(fold, 90, usual=45).reason


@pytest.mark.parametrize(
    ("endpoint", "keys"),
    [
        ({"type": "binary", "better": "lower"}, {"strata": ["frail"]}),
        ({"type": "binary", "better": "higher"}, {"noninferiority": {"difference": 0.2}}),
        ({"type": "ordinal", "levels": [0, 1, 2], "better": "lower"}, {"test": "proportional_odds"}),
        ({"type": "number", "better": "higher"}, {"test": "ancova", "adjust_for": ["age"]}),
    ],
)
def test_each_arm_is_compared_as_a_two_arm_rule_would(endpoint, keys):
    protocol, rng = several_arms(endpoint, looks=[20], boundary=OBRIEN_FLEMING, **keys), random.Random(1)
    two_arms = protocol["rules"]["rule"] | {"kind": "group_sequential", "looks": [40]}
    protocol["rules"] |= {arm: two_arms | {"treated": arm} for arm in "ab"}
    fold, values = Fold(protocol), [False, True] if endpoint["type"] == "binary" else [0, 1, 2]
    for arm in ["a", "b", "usual"] * 20:
        baseline = {"age": rng.randint(40, 80), "frail": rng.random() < 0.5}
        fold.events.outcome(fold.events.enrol(arm=arm, baseline=baseline), "well", rng.choice(values))
    found = {look.rule: look.values for look in fold.looks}
    for arm in "ab":
        assert found[arm]["z"] is not None
        assert [found["rule"]["arms"][arm][key] for key in ("z", "effect")] == [found[arm]["z"], found[arm]["effect"]]


def test_among_hypotheses_alpha_passes_on_only_when_every_arm_is_rejected():
    protocol = several_arms(looks=[30, 60], boundary=OBRIEN_FLEMING)
    protocol["rules"]["second"] = protocol["rules"]["rule"]
    fold = Fold(protocol | {"hypotheses": {"alpha": 0.025, "sided": 1, "sequence": ["rule", "second"]}})
    stage(fold, a=29, b=20, usual=15)
    first, second = fold.looks
    assert (first.verdict, second.verdict, second.values["bound"]) == ("arm_benefit", "continue", None)
    stage(fold, a=20, b=28, usual=15)
    retested = {it.look: it for it in fold.looks if it.rule == "second"}
    assert [it.verdict for it in retested.values()] == ["arm_benefit", "benefit"]
    assert [it.values["bound"] for it in retested.values()] == pytest.approx([3.1625, 2.2213], abs=1e-4)


def test_a_look_at_a_time_to_event_is_cut_off_at_the_controls_event():
    fold = Fold(several_arms(SURVIVAL, looks=[3, 6]))
    people = {arm: [fold.events.enrol(arm=arm) for _ in range(8)] for arm in ("a", "b", "usual")}
    deaths = sorted(
        (gap * rank, people[arm][rank - 1]) for arm, gap in [("a", 4), ("b", 25), ("usual", 10)] for rank in range(1, 9)
    )
    for fold.events.day, participant in deaths:
        fold.events.outcome(participant, "well", True)
    first = fold.looks[0]
    assert first.values["cut_off"].startswith("2025-01-31")
    assert [first.inputs[arm]["treated"]["events"] for arm in "ab"] == [7, 1]
    assert first.inputs["a"]["control"] == {"events": 3, "n": 8}


# From R's survival 3.5.3: survdiff and coxph on `colon`, each arm against Obs.
COLON = {
    ("recurrence", "Lev"): (0.15035, 0.984082, 0.797785, 1.213884),
    ("recurrence", "Lev+5FU"): (4.366366, 0.598934, 0.474638, 0.755779),
    ("survival", "Lev"): (0.238682, 0.974051, 0.784663, 1.20915),
    ("survival", "Lev+5FU"): (3.156844, 0.688797, 0.54573, 0.869369),
}


@pytest.mark.slow
def test_the_colon_trial_runs_from_one_protocol(tmp_path):
    (protocol := tmp_path / "colon.yaml").write_text(example_text("colon"), encoding="utf-8")
    replayed = run("replay", protocol, sample("trials/colon.csv"), "--json")
    finals = {it["rule"]: it["values"] for it in json.loads(replayed.stdout)["decisions"] if it["final"]}
    for (rule, arm), expected in COLON.items():
        found = finals[rule]["arms"][arm]
        assert (found["z"], found["effect"]["estimate"], *found["effect"]["interval"]) == pytest.approx(
            expected, abs=1e-4
        )
        assert finals[rule]["verdicts"] == {"Lev": "no_difference", "Lev+5FU": "benefit"}


def test_it_compares_the_levels_of_one_randomisation_of_a_factorial_trial():
    protocol = several_arms(futility={"z": [0, 0.5], "binding": False})
    randomisations = {"drug": {"arms": protocol.pop("arms")}, "diet": {"arms": ["lean", "rich"]}}
    fold = Fold(protocol | {"randomisations": randomisations})

    def cells(**well):
        return {f"{diet} + {arm}": count for arm, count in well.items() for diet in ("lean", "rich")}

    assert stage(fold, 15, **cells(a=5, b=9, usual=7)).values["verdicts"] == {"a": "futility", "b": "continue"}
    fold.act("dsmb", "close_arm", rule="rule", arm="a")
    look = stage(fold, 15, **cells(b=9, usual=7))
    assert (look.look, look.verdict, look.inputs["a"]["control"]["n"]) == (2, "continue", 30)
    assert "a: well is compared in 30 on it and 30 on usual" in look.reason
