import pytest

from support.adaptive import counting, gap, target
from support.fold import Fold
from support.trials import two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.documents import parse_document
from trialwatch.protocol.examples import example_text
from trialwatch.protocol.problems import InvalidInput


def story(fold):
    return [(it.look, it.verdict, it.fired, it.supersedes) for it in fold.decisions]


FIRED = (1, "triggered", True, None)
FURTHER = (None, "triggered", True, None)


def test_a_count_fires_at_the_event_that_completes_it():
    fold = Fold(two_arms(rule=counting()))
    fold.events.group("placebo", "bleed", 3, 3)
    outcomes = fold.events.group("drug", "bleed", 4, 6)
    assert story(fold) == [FIRED, FURTHER, FURTHER]
    assert (fold.decisions[0].caused_by, fold.status.rules["rule"].values) == (outcomes[1]["id"], {"count": 4})


def test_a_correction_overturns_a_firing_but_not_its_hold_and_the_trigger_can_fire_again():
    fold = Fold(two_arms(rule=counting(action="hold")))
    fold.events.correct(fold.events.group("drug", "bleed", 2, 2)[0], value=False)
    assert fold.status.enrolment == "hold"
    fold.events.group("drug", "bleed", 1, 1)
    assert story(fold) == [FIRED, (1, "continue", True, "rule-1"), (2, "triggered", True, None)]


def test_a_firing_that_later_participants_bear_out_is_not_withdrawn():
    fold = Fold(two_arms(rule=counting()))
    fold.events.retract(fold.events.group("drug", "bleed", 3, 3)[0])
    assert story(fold) == [FIRED, FURTHER, (1, "triggered", False, "rule-1")]


@pytest.mark.parametrize(
    ("arm", "scores", "relapsed"),
    [
        ("steroids", (8, 5, 6), True),
        ("standard", (8, 5, 6), False),
        ("steroids", (8, 5, 5), False),
        ("steroids", (8, 8, 9), False),
        ("steroids", (8, 5, None), False),
        ("steroids", (None, 5, 6), False),
    ],
)
def test_the_sites_hear_of_focass_second_relapse_and_nothing_stops(arm, scores, relapsed):
    fold = Fold(parse_document(example_text("focas")).content)
    for child_arm, (baseline, month_1, month_3) in (("steroids", (9, 4, 7)), (arm, scores)):
        child = fold.events.enrol(arm=child_arm, baseline={"fcass": baseline})
        fold.events.outcome(child, "fcass_month_1", month_1, on=30)
        if month_3 is not None:
            fold.events.outcome(child, "fcass_month_3", month_3, on=90)
    assert [notice.roles for notice in fold.notices("announcement")] == [("site",)] * relapsed
    assert fold.status.enrolment == "open"


def test_a_difference_is_taken_in_decimal():
    when = [{"endpoint": "later", "minus": {"baseline": "age"}, "where": {"at_least": 0.2}}]
    fold = Fold(two_arms({"later": {"type": "number"}}, rule=counting(when=when, at_least=1)))
    fold.events.outcome(fold.events.enrol(arm="drug", baseline={"age": 0.1}), "later", 0.3)
    assert story(fold) == [FIRED]


@pytest.mark.parametrize(
    ("higher", "lower", "fires"),
    [((8, 10), (6, 10), False), ((9, 10), (6, 10), True), ((9, 9), (0, 10), False), ((0, 10), (9, 10), False)],
)
def test_a_gap_is_exact_strict_one_sided_and_waits_for_both_arms(higher, lower, fires):
    fold = Fold(two_arms(rule=gap()))
    fold.events.group("drug", "bleed", *lower)
    fold.events.group("placebo", "bleed", *higher)
    assert story(fold) == [FIRED] * fires


def test_a_gap_with_an_empty_arm_has_no_value_and_says_why():
    fold = Fold(two_arms(rule=gap()))
    fold.events.group("placebo", "bleed", 12, 12)
    view = fold.status.rules["rule"]
    assert view.values == {"gap": None}
    assert "not judged until each arm has 10" in view.reason


def test_a_gap_waits_for_windows_and_can_pause_its_population_alone():
    rule = gap(population="old", scope="population", action="hold", min_per_arm=2)
    fold = Fold(two_arms({"bleed": {"type": "binary", "window": "90d"}}, rule=rule))
    for arm, age in [("drug", 85), ("placebo", 85), ("placebo", 60)] * 2:
        fold.events.outcome(fold.events.enrol(arm=arm, baseline={"age": age}), "bleed", arm == "placebo", final=True)
    assert fold.decisions == []
    fold.wait_until(90)
    assert fold.decisions[0].inputs == {"higher": {"events": 2, "n": 2}, "lower": {"events": 0, "n": 2}}
    assert (fold.status.enrolment, fold.status.paused_populations) == ("open", ["old"])


def test_a_gap_is_checked_again_on_the_participants_who_fired_it():
    fold = Fold(two_arms(rule=gap()))
    fold.events.group("drug", "bleed", 2, 10)
    outcomes = fold.events.group("placebo", "bleed", 6, 10)
    fold.events.correct(fold.events.group("placebo", "bleed", 0, 20)[0], value=True)
    assert story(fold) == [FIRED]
    for outcome in outcomes[:2]:
        fold.events.correct(outcome, value=False)
    assert story(fold) == [FIRED, (1, "triggered", False, "rule-1"), (1, "continue", True, "rule-2")]
    assert [decision.n for decision in fold.decisions] == [20] * 3


def targeted(**changes):
    return two_arms(rule=target(**changes)) | {"max_participants": 6}


@pytest.mark.parametrize(
    ("met", "enrolled", "enrolment", "fires"),
    [(3, 3, "open", False), (1, 5, "open", False), (2, 4, "closed", True), (1, 6, "closed", False)],
)
def test_enrolment_closes_at_the_target_with_enough_enrolled_or_at_the_cap(met, enrolled, enrolment, fires):
    fold = Fold(targeted())
    fold.events.group("drug", "bleed", met, met)
    fold.events.group("placebo", "bleed", enrolled - met, enrolled - met)
    assert (fold.status.enrolment, story(fold)) == (enrolment, [FIRED] * fires)


@pytest.mark.parametrize("wrong", [1, -2], ids=["an outcome", "an enrolment"])
def test_a_correction_that_undoes_the_target_reopens_enrolment_and_says_so(wrong):
    fold = Fold(targeted())
    fold.events.group("drug", "bleed", 2, 4)
    fold.events.retract(fold.events[wrong])
    assert story(fold) == [FIRED, (1, "continue", True, "rule-1")]
    assert [notice.summary for notice in fold.notices("enrolment")] == ["Enrolment is closed.", "Enrolment is open."]


def clause(**content):
    return two_arms(rule=counting(when=[{"where": {"above": 0}} | content]))


@pytest.mark.parametrize(
    ("protocol", "advice"),
    [
        (clause(), "give either `endpoint` or `baseline`"),
        (clause(endpoint="blead"), "did you mean 'bleed'?"),
        (clause(endpoint="bleed"), "needs numbers; use one_of"),
        (clause(baseline="age", minus={"baseline": "agee"}), "did you mean 'age'?"),
        (clause(baseline="age", minus={"endpoint": "bleed"}), "compare two numeric measures"),
        (clause(baseline="age", where={}), "tests nothing"),
        (two_arms(rule=counting(arm="dug")), "is not an arm"),
        (two_arms(rule=counting(notify=["site"])), "site may not see"),
        (two_arms(rule=gap(gap=20)), "looks like a percentage"),
        (two_arms(rule=gap(lower="placebo")), "should be another arm"),
        (two_arms(rule=gap(scope="population")), "needs a `population`"),
        (two_arms(rule=target()), "give the protocol a `max_participants`"),
        (targeted(min_participants=7), "is above the protocol's"),
        (targeted(action="hold"), "closes enrolment; remove it"),
    ],
)
def test_bad_settings_are_refused_with_the_remedy(protocol, advice):
    with pytest.raises(InvalidInput) as refusal:
        load_protocol(protocol)
    assert advice in str(refusal.value)
