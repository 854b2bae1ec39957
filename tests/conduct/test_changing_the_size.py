"""A size that changes after a look: by amendment, by the promising zone, or by a blinded review.

The worked case has looks at 100 and 200, raised to 400. In R, `prop.test(correct = FALSE)` gives z = 0.40522 for its
first stage and 2.08514 for its second, so 1.76095 with equal weights; rpact gives the bound, 1.96860.
"""

import random
from math import ceil, sqrt
from statistics import variance

import pytest
from scipy.stats import mannwhitneyu, norm, ttest_ind

from support.fold import Fold
from support.trials import efficacy, two_arms
from trialwatch.conduct.amendments import might_be_ruled_out
from trialwatch.conduct.enrolment import NotPermitted, Refused
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.replay import replay
from trialwatch.conduct.status import status_of
from trialwatch.operations.trials.amendments.preview import preview_of
from trialwatch.plots.history import reversals
from trialwatch.protocol.events import parse_event
from trialwatch.protocol.problems import InvalidInput
from trialwatch.stats.proportions import pooled_z

ONE_SIDED = {"family": "spending_obrien_fleming", "alpha": 0.025, "sided": 1}
ENDPOINTS = {
    "score": {"type": "number", "better": "higher"},
    "grade": {"type": "ordinal", "levels": [0, 1, 2, 3], "better": "higher"},
    "death": {"type": "time_to_event", "better": "longer"},
}
ZONE = {"promising_zone": {"at_least": 0.3, "below": 0.8}, "at_most": 400, "step": 100}
FIRST, SECOND, PROMISING = ((22, 50), (20, 50)), ((78, 150), (60, 150)), ((28, 50), (20, 50))


def plan(looks, most=None, **keys):
    rule = efficacy(looks, **{"boundary": ONE_SIDED} | keys)
    return two_arms(ENDPOINTS, rule=rule) | {"max_participants": most, "allocation": {"method": "simple"}}


def add(fold, treated, control):
    return [*fold.events.group("drug", "well", *treated), *fold.events.group("placebo", "well", *control)]


def z_of(treated, control):
    return pooled_z(*treated, *control)


def worked_case(*, as_released=False, **keys):
    fold = Fold(plan([100, 200], **keys), as_released=as_released)
    first = add(fold, *FIRST)
    fold.amend(plan([100, 400], **keys))
    add(fold, *SECOND)
    return fold, first


def test_the_worked_case_finds_no_benefit_where_pooling_would():
    fold, _ = worked_case()
    last = fold.looks[-1]
    assert (last.verdict, last.n) == ("no_difference", 400)
    found = last.values["z"], last.values["bound"], last.values["weighted"]["pooled_z"]
    assert found == pytest.approx((1.76095, 1.96860, 2.01008), abs=1e-5)
    assert fold.status.rules["rule"].values["z"] == last.values["z"]
    assert "so holds alpha" in status_of(fold.trial, ["rule"], unblinded=True).warnings[0]


def test_the_interval_and_p_value_agree_with_the_weighted_test():
    values = worked_case()[0].looks[-1].values
    assert values["effect"] == {"measure": "risk_difference", "estimate": pytest.approx(0.1), "interval": None}
    # 1 - mvtnorm::pmvnorm(upper = c(2.96259, 1.76095), corr = matrix(c(1, sqrt(.5), sqrt(.5), 1), 2))
    assert values["adjusted"]["p"] == pytest.approx(0.039478, abs=1e-5)
    each = (sqrt(100) + sqrt(300)) / sqrt(2) / sqrt(4 * 0.45 * 0.55)  # how far a difference of 1 moves the weighted z
    limits = [(1.76095 - 1.96860) / each, (1.76095 + 1.96860) / each]
    assert values["adjusted"]["effect"]["interval"] == pytest.approx(limits, abs=1e-5)


def test_an_interval_that_would_cover_less_than_95_percent_is_withheld():
    adjusted = worked_case(boundary=ONE_SIDED | {"alpha": 0.05})[0].looks[-1].values["adjusted"]
    assert (adjusted["effect"], "less than 95%" in adjusted["withheld"]) == (None, True)


def test_conditional_power_grows_with_the_new_size():
    fold = Fold(plan([100, 200]))
    add(fold, *PROMISING)
    fold.amend(plan([100, 400]))
    z, power = z_of(*PROMISING), fold.status.rules["rule"].values["conditional_power"]
    assert power["null"] == pytest.approx(fold.looks[0].values["conditional_power"]["null"])
    assert power["trend"] == pytest.approx(norm.sf(1.96860 * sqrt(2) - z - z * sqrt(3)), abs=1e-5)


def test_an_old_log_keeps_its_false_benefit_until_the_upgrade_supersedes_it():
    fold, _ = worked_case(as_released=True)
    old = fold.looks[-1]
    assert (old.verdict, "weighted" in old.values) == ("benefit", False)
    (new,) = fold.upgrade()
    assert (new.verdict, new.supersedes, new.fired) == ("no_difference", old.id, True)
    assert new.corrections == ["weighted_stages"]
    assert (new.values["z"], new.values["bound"]) == pytest.approx((1.76095, 1.96860), abs=1e-5)


@pytest.mark.parametrize("signed", [False, True])
def test_a_correction_changes_only_the_stage_that_counted_its_participant(signed):
    keys = {"data_cut": "signed"} if signed else {}
    fold, first = worked_case(**keys)
    for _ in range(2 * signed):
        fold.act("statistician", "sign_cut", rule="rule")
    fold.events.correct(first[49], value=True)
    stages = fold.looks[-1].values["weighted"]["stages"]
    assert [it["z"] for it in stages] == pytest.approx([z_of((23, 50), (20, 50)), z_of(*SECOND)])


def test_values_that_later_visits_change_make_no_stages_so_their_size_stays():
    visits = {"endpoints": {"score": ENDPOINTS["score"] | {"repeated": "latest"}}}
    fold = Fold(plan([20, 40], endpoint="score") | visits)
    for at in range(20):
        fold.events.outcome(fold.events.enrol(arm=("drug", "placebo")[at % 2]), "score", at % 3)
    with pytest.raises(InvalidInput, match="later visits change values"):
        fold.amend(plan([20, 60], endpoint="score") | visits)
    with pytest.raises(InvalidInput, match="later visits change values"):
        load_protocol(plan([100, 200], 400, endpoint="score", resize=ZONE) | visits)


def test_an_outcome_that_comes_late_belongs_to_the_stage_in_which_it_comes():
    fold = Fold(plan([100, 200]))
    late = fold.events.enrol(arm="drug")
    add(fold, *FIRST)
    fold.amend(plan([100, 400]))
    fold.events.outcome(late, "well", True)
    add(fold, (77, 149), (60, 150))
    assert fold.looks[-1].values["z"] == pytest.approx(1.76095, abs=1e-5)


def test_through_several_changes_each_look_keeps_its_weight_and_its_bound():
    futility = {"futility": {"family": "spending_obrien_fleming", "beta": 0.1, "binding": True}}
    fold, stages = (
        Fold(plan([40, 80, 120], **futility)),
        [((12, 20), (9, 20)), ((30, 50), (24, 50)), ((9, 15), (6, 15))],
    )
    planned = fold.protocol.rules["rule"].design.planned
    for stage, looks in zip(stages, ([40, 140, 300], [40, 140, 170], None), strict=True):
        add(fold, *stage)
        if looks:
            fold.amend(plan(looks, **futility))
    zs = [z_of(*stage) for stage in stages]
    assert [it.values["z"] for it in fold.looks] == pytest.approx([sum(zs[:k]) / sqrt(k) for k in (1, 2, 3)])
    assert [it.values["bound"] for it in fold.looks] == pytest.approx([it.upper for it in planned])


@pytest.mark.parametrize("amended", [plan([100, 140], 200), plan([100, 200], 140), plan([100, 400], 140)])
def test_a_smaller_size_keeps_the_weights_too_however_it_comes_about(amended):
    fold, second = Fold(plan([100, 200], 200)), ((9, 20), (8, 20))
    add(fold, *PROMISING)
    fold.amend(amended)
    add(fold, *second)
    last = fold.looks[-1]
    assert (last.final, last.values["bound"]) == (True, pytest.approx(1.96860, abs=1e-5))
    assert last.values["z"] == pytest.approx((z_of(*PROMISING) + z_of(*second)) / sqrt(2))


def test_a_trial_cannot_be_cut_back_to_a_look_that_would_pass_the_final_bound():
    fold = Fold(plan([100, 200], 200))
    add(fold, (31, 50), (20, 50))
    fold.amend(plan([100, 200], 100))
    assert (fold.looks[-1].final, fold.looks[-1].verdict) == (True, "not_evaluable")
    assert "stage 2 has too few data" in fold.looks[-1].reason


def test_a_size_that_changes_before_any_look_needs_no_weights():
    fold = Fold(plan([100, 200]))
    add(fold, (5, 10), (5, 10))
    fold.amend(plan([100, 120]))
    add(fold, (30, 50), (25, 50))
    assert fold.looks[-1].values["z"] == z_of((35, 60), (30, 60))


def welch(treated, control, margin=0):
    return norm.isf(ttest_ind([it + margin for it in treated], control, equal_var=False, alternative="greater").pvalue)


def ranks(treated, control):
    return norm.isf(mannwhitneyu(treated, control, alternative="greater", use_continuity=False).pvalue)


@pytest.mark.parametrize(
    ("keys", "test"),
    [
        ({"endpoint": "score"}, welch),
        ({"endpoint": "score", "noninferiority": {"difference": 0.5}}, lambda *arms: welch(*arms, 0.5)),
        ({"endpoint": "grade"}, ranks),
    ],
)
def test_each_stage_is_tested_alone_as_scipy_tests_it(keys, test):
    fold, rng, stages = Fold(plan([30, 60], **keys)), random.Random(1), []
    for n in (15, 35):
        stages.append([[rng.randrange(4) for _ in range(n)] for _ in range(2)])
        for arm, values in zip(("drug", "placebo"), stages[-1], strict=True):
            for value in values:
                fold.events.outcome(fold.events.enrol(arm=arm), keys["endpoint"], value)
        if n == 15:
            fold.amend(plan([30, 100], **keys))
    values = fold.looks[-1].values
    assert values["z"] == pytest.approx(sum(test(*stage) for stage in stages) / sqrt(2))
    if "noninferiority" in keys:
        assert values["superiority"]["z"] == pytest.approx(sum(welch(*stage) for stage in stages) / sqrt(2))
        assert (values["worst_effect"]["estimate"] > -0.5) == (values["z"] > values["bound"])


def test_a_time_to_event_weighs_the_increments_of_its_score():
    # In R, survdiff gives these z at the 10th and 30th deaths.
    z_1, z_2 = 0.721196, 3.301212
    fold = Fold(plan([10, 20], endpoint="death"))
    people = [fold.events.enrol(arm=("drug", "placebo", "placebo")[at % 3 if at < 30 else 0]) for at in range(40)]
    for day, person in enumerate(people[:30], 1):
        fold.events.day = day
        fold.events.outcome(person, "death", True)
        for other in people[day:] if day in (10, 30) else ():
            fold.events.outcome(other, "death", False)
        if day == 10:
            fold.amend(plan([10, 30], endpoint="death"))
    second = (z_2 * sqrt(30) - z_1 * sqrt(10)) / sqrt(20)
    assert [it.values["z"] for it in fold.looks] == pytest.approx([z_1, (z_1 + second) / sqrt(2)], abs=1e-5)


def test_among_hypotheses_a_weighted_look_is_tested_again_at_the_alpha_it_is_passed():
    def family(looks):
        rules = {"first": efficacy([20], endpoint="score", boundary=ONE_SIDED), "rule": plan(looks)["rules"]["rule"]}
        return plan(looks) | {"rules": rules, "hypotheses": {"alpha": 0.025, "sided": 1, "sequence": list(rules)}}

    fold = Fold(family([100, 200]))
    add(fold, *FIRST)
    fold.amend(family([100, 400]))
    add(fold, *SECOND)
    for at in range(20):
        fold.events.outcome(f"P{41 + at}", "score", at % 3 + 9 * (at < 10))
    last = [it for it in fold.looks if it.rule == "rule"][-1]
    assert (last.look, last.verdict) == (2, "no_difference")
    assert (last.values["z"], last.values["bound"]) == pytest.approx((1.76095, 1.96860), abs=1e-5)


def promising(**keys):
    fold = Fold(plan([100, 200], 400, resize=ZONE, **keys))
    return fold, add(fold, *PROMISING)


def test_the_size_proposed_is_the_least_that_restores_the_power():
    fold = Fold(plan([100, 200], 400, resize=ZONE | {"step": 1}))
    add(fold, *PROMISING)
    z, size = z_of(*PROMISING), fold.looks[0].values["new_size"]
    just_short, enough = (norm.sf(1.96860 * sqrt(2) - z - z * sqrt(n / 100 - 1)) for n in (size - 1, size))
    assert (fold.looks[0].verdict, just_short < 0.8 <= enough) == ("promising", True)


def test_an_accepted_size_moves_the_final_analysis_and_reopens_enrolment():
    fold, _ = promising()
    waiting = [fold.events.enrol(arm=arm) for arm in ("drug", "placebo") for _ in range(50)]
    assert fold.status.enrolment == "closed"
    with pytest.raises(NotPermitted):
        fold.act("sponsor", "accept_size", rule="rule")
    fold.act("dsmb", "accept_size", rule="rule")
    assert (fold.status.enrolment, fold.status.rules["rule"].next_look_at) == ("open", 300)
    assert any("raised to 300" in it.summary and "sponsor" in it.roles for it in fold.notices("enrolment"))
    for at, person in enumerate(waiting):
        fold.events.outcome(person, "well", at % 50 < 25)
    add(fold, (30, 50), (20, 50))
    assert (fold.status.enrolment, fold.looks[-1].n, fold.looks[-1].final) == ("closed", 300, True)
    assert fold.looks[-1].values["z"] == pytest.approx((z_of(*PROMISING) + z_of((55, 100), (45, 100))) / sqrt(2))


def test_on_a_time_to_event_an_answer_moves_the_events_and_takes_no_look():
    resize = {"promising_zone": {"at_least": 0.001, "below": 0.99}, "at_most": 30, "enrol": 40}
    fold = Fold(plan([10, 20], 60, endpoint="death", resize=resize))
    people = [fold.events.enrol(arm=("drug", "placebo", "placebo")[at % 3 if at < 30 else 0]) for at in range(40)]
    for day, person in enumerate(people[:12], 1):
        fold.events.day = day
        fold.events.outcome(person, "death", True)
        for other in people[day:] if day == 10 else ():
            fold.events.outcome(other, "death", False)
    fold.act("dsmb", "accept_size", rule="rule")
    assert [it.verdict for it in fold.looks] == ["promising"]
    assert (fold.status.rules["rule"].next_look_at, fold.status.enrolment) == (30, "open")


def test_allocations_that_are_not_yet_enrolled_take_up_the_places():
    fold, _ = promising()
    for number in range(100):
        fold.allocation(f"A{number}")
    with pytest.raises(Refused, match="Every remaining place"):
        fold.allocation("B")
    fold.act("dsmb", "accept_size", rule="rule")
    assert fold.allocation("B").arm


@pytest.mark.parametrize("declined", [False, True])
def test_a_size_that_is_not_accepted_leaves_the_planned_test(declined):
    fold, _ = promising()
    if declined:
        fold.act("dsmb", "decline_size", rule="rule")
    add(fold, (25, 50), (25, 50))
    assert (fold.looks[-1].values["z"], fold.status.enrolment) == (z_of((53, 100), (45, 100)), "closed")
    assert "was not accepted" in fold.looks[-1].reason
    with pytest.raises(Refused, match="No new size"):
        fold.act("dsmb", "accept_size", rule="rule")


def test_a_proposal_follows_corrections_only_until_it_is_answered():
    fold, first = promising()
    fold.events.correct(first[0], value=False)
    assert fold.trial.rules["rule"].proposed_size == 400
    fold.act("dsmb", "accept_size", rule="rule")
    for outcome in first[1:6]:
        fold.events.correct(outcome, value=False)
    assert (fold.looks[-1].verdict, fold.status.rules["rule"].next_look_at) == ("continue", 400)
    assert "set at 400, and stays" in fold.looks[-1].reason


def test_nothing_is_proposed_until_the_data_cut_is_signed():
    fold, _ = promising(data_cut="signed")
    assert fold.trial.rules["rule"].proposed_size is None
    fold.act("statistician", "sign_cut", rule="rule")
    assert fold.trial.rules["rule"].proposed_size == 300


def test_after_a_look_only_an_amendment_that_removes_resize_can_set_the_size():
    fold, _ = promising()
    fold.act("dsmb", "accept_size", rule="rule")
    add(fold, (60, 60), (60, 60))
    fold.amend(plan([100, 200], 440, resize=ZONE, notify=["dsmb", "statistician"]))
    for amended in (plan([100, 250], 400, resize=ZONE), plan([100, 200], 400, resize=ZONE | {"step": 50})):
        with pytest.raises(InvalidInput, match="once a look may have been taken"):
            fold.amend(amended)
    fold.amend(plan([100, 250], 400))
    assert fold.status.rules["rule"].next_look_at == 250
    assert any("lowered the size of rule rule from 300 to 250" in it for it in warnings_in(fold))


def warnings_in(fold):
    return status_of(fold.trial, ["rule"], unblinded=True).warnings


def test_removing_resize_cannot_undo_the_size_in_force_unawares():
    fold, _ = promising()
    assert might_be_ruled_out(load_protocol(plan([100, 200], 400)), fold.trial.rules["rule"])  # whatever the answer
    fold.act("dsmb", "accept_size", rule="rule")
    with pytest.raises(InvalidInput, match=r"would undo the size .* write \[100, 300\]"):
        fold.amend(plan([100, 200], 400))
    said = " ".join(preview_of(fold.trial, load_protocol(plan([100, 300], 400)), []).warnings)
    assert ("loses `resize`" in said, "set the size of rule rule at 300" in said) == (True, True)
    before = warnings_in(fold)
    fold.amend(plan([100, 300], 400))
    assert warnings_in(fold) == before
    add(fold, (55, 100), (45, 100))
    assert fold.looks[-1].values["z"] == pytest.approx((z_of(*PROMISING) + z_of((55, 100), (45, 100))) / sqrt(2))


def test_the_weights_stay_when_the_size_is_changed_back():
    fold = Fold(plan([100, 200]))
    add(fold, *FIRST)
    fold.amend(plan([100, 400]))
    add(fold, (55, 100), (45, 100))
    fold.amend(plan([100, 200]))
    assert fold.looks[-1].values["z"] == pytest.approx((z_of(*FIRST) + z_of((55, 100), (45, 100))) / sqrt(2))


def test_later_data_are_withheld_while_a_proposal_is_open_and_their_number_is_recorded():
    fold, _ = promising()
    add(fold, (20, 20), (0, 20))
    for _ in range(60):
        fold.events.enrol(arm="drug")
    now = fold.status.rules["rule"]
    assert ("z" in now.values, now.inputs, "40 more participants" in now.reason) == (False, {}, True)
    assert "full unless the proposed size is accepted" in now.next_look.sentence
    fold.act("dsmb", "accept_size", rule="rule")
    assert fold.status.rules["rule"].values["z"] > 3
    assert any("to 300, when 40 more participants had counted" in it for it in warnings_in(fold))


@pytest.mark.parametrize("keys", [{}, {"data_cut": "signed"}])
def test_a_proposal_lapses_at_an_unplanned_look(keys):
    fold, _ = promising(**keys)
    if keys:
        fold.act("statistician", "sign_cut", rule="rule")
    add(fold, (10, 30), (15, 30))
    fold.act("dsmb", "look", rule="rule")
    assert "can no longer be accepted" in fold.looks[-1].reason
    with pytest.raises(Refused, match="No new size"):
        fold.act("dsmb", "accept_size", rule="rule")


@pytest.mark.parametrize("answer", ["accept_size", "decline_size"])
def test_a_correction_does_not_ask_again_for_an_answer_that_was_given(answer):
    fold, first = promising()
    fold.act("dsmb", answer, rule="rule")
    fold.events.correct(first[0], value=False)
    assert ("should answer" in fold.looks[-1].reason, "no proposal is open" in fold.looks[-1].reason) == (False, True)
    for outcome in first[1:3]:
        fold.events.correct(outcome, value=False)
    assert reversals(fold.looks)[0][0] == fold.looks[0]


def test_a_file_that_is_larger_than_its_own_data_would_allow_gets_a_warning():
    fold = Fold(plan([100, 200], 400, resize=ZONE))
    add(fold, *FIRST)
    add(fold, (55, 100), (45, 100))
    (warning,) = replay(fold.protocol, [parse_event(it, fold.protocol) for it in fold.events]).warnings
    assert "enrol 300, but `resize` allows only 200" in warning


def test_a_file_that_goes_beyond_the_planned_size_is_replayed_as_accepted():
    fold, _ = promising()
    add(fold, (55, 100), (45, 100))
    events = [parse_event(it, fold.protocol) for it in fold.events]
    assert [[it.n for it in replay(fold.protocol, some).decisions] for some in (events, events[:400])] == [
        [100, 300],
        [100, 200],
    ]


def blinded(**review):
    return {"resize": {"blinded": {"at": 40} | review, "at_most": 400}}


@pytest.mark.parametrize(
    ("effect", "rate", "size"), [("difference", 0.1, 209), ("ratio", 0.4, 200), ("ratio", 0.1, 100)]
)
def test_a_blinded_review_scales_the_looks_by_the_pooled_rate_alone(effect, rate, size):
    folds = [Fold(plan([50, 100], 400, **blinded(rate=rate, effect=effect))) for _ in range(2)]
    for fold, split in zip(folds, (5, 10), strict=True):
        add(fold, (split, 20), (10 - split, 20))
    one, other = (fold.looks[0] for fold in folds)
    assert (one.values, one.reason, one.inputs) == (other.values, other.reason, other.inputs)
    assert (one.values["new_size"], folds[0].status.rules["rule"].next_look_at) == (size, -(-size // 2))


def test_a_blinded_size_outlasts_a_correction_and_is_not_undone_unawares():
    fold = Fold(plan([50, 100], 400, **blinded(rate=0.1, effect="difference")))
    first = add(fold, (5, 20), (5, 20))
    fold.events.correct(first[0], value=False)
    reason = fold.looks[-1].reason
    assert ("rises" in reason, "would have been at 194" in reason, "set at 209" in reason) == (False, True, True)
    with pytest.raises(InvalidInput, match=r"write \[105, 209\]"):
        fold.amend(plan([50, 100], 400))


def test_after_a_blinded_review_of_the_variance_the_data_are_pooled():
    fold = Fold(plan([50], 400, endpoint="score", **blinded(sd=1)))
    values = [at % 4 + at % 3 / 4 for at in range(100)]
    for at, value in enumerate(values):
        fold.events.outcome(fold.events.enrol(arm=("drug", "placebo")[at % 2]), "score", value)
    review, last = fold.looks
    size = ceil(50 * variance(values[:40]))
    assert (review.values["new_size"], last.n, "weighted" in last.values) == (size, size, False)
    assert last.values["z"] == pytest.approx(welch(values[:size:2], values[1:size:2]))


@pytest.mark.parametrize(
    ("protocol", "complaint"),
    [
        (plan([100, 200], 200, resize=ZONE), "`max_participants` of 400 or more"),
        (plan([200], 400, resize=ZONE), "needs an interim analysis"),
        (plan([100, 400], 400, resize=ZONE), "above the planned size"),
        (plan([100, 200], 400, resize={"at_most": 400}), "needs one of"),
        (plan([100, 200], 400, resize=ZONE | {"enrol": 150}), "from the planned size"),
        (plan([100, 200], 400, resize=ZONE | {"promising_zone": {"at_least": 0.8, "below": 0.3}}), "above `at_least`"),
        (plan([40, 200], 400, **blinded(rate=0.3, effect="ratio")), "before any test"),
        (plan([200], 400, **blinded(rate=0.3)), "effect: is required"),
        (plan([200], 400, endpoint="death", **blinded(rate=0.3)), "its looks count events"),
        (
            plan([100, 200], 400) | {"rules": dict.fromkeys("ab", efficacy([100, 200], resize=ZONE))},
            "only one rule can have it",
        ),
    ],
)
def test_a_plan_to_resize_that_cannot_work_is_refused(protocol, complaint):
    with pytest.raises(InvalidInput, match=complaint):
        load_protocol(protocol)
