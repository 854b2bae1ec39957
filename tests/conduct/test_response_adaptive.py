"""`response_adaptive` through the fold: the weights, and the chances of the draws that follow."""

import pytest

from support.fold import Fold
from support.trials import efficacy, safety
from support.weights import ARMS, adaptive, weighing
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.outputs import Notice
from trialwatch.protocol.problems import InvalidInput
from trialwatch.protocol_checks import warnings_about

RESPONSES = {"placebo": 6, "low": 4, "middle": 8, "high": 11}  # of 20
P_BEST = {"low": 0.006316, "middle": 0.175233, "high": 0.818451}  # from R, as in tests/stats/test_best_arm.py
MIDDLE = 0.55 * P_BEST["middle"] ** 0.5 / (P_BEST["middle"] ** 0.5 + P_BEST["high"] ** 0.5)
WEIGHTS = {"placebo": 0.4, "low": 0.05, "middle": MIDDLE, "high": 0.55 - MIDDLE}


def near(expected):
    return pytest.approx(expected, abs=1e-4)


def after_burn_in(protocol=None):
    fold = Fold((protocol or adaptive()) | {"practice_seed": "seed"})
    fold.reports = {arm: fold.events.group(arm, "well", count, 20) for arm, count in RESPONSES.items()}
    return fold


def chances(fold):
    return fold.allocation(f"N{fold.trial.state.draws}").draw.chances


def test_the_ratio_holds_through_the_burn_in():
    fold = Fold(adaptive())
    fold.events.group("high", "well", 79, 79)
    assert (chances(fold), fold.decisions) == (dict.fromkeys(ARMS, 0.25), [])


def test_draws_follow_the_tempered_probabilities_above_the_floor_and_nobody_is_told():
    fold = after_burn_in()
    (update,) = fold.decisions
    assert (update.values["p_best"], chances(fold)) == (near(P_BEST), near(WEIGHTS))
    assert (update.fired, fold._of(Notice)) == (False, [])


def test_weights_stay_until_the_next_update():
    fold = after_burn_in()
    fold.events.group("low", "well", 19, 19)
    assert chances(fold) == near(WEIGHTS)
    fold.events.group("low", "well", 1, 1)
    assert chances(fold)["low"] > 0.2


def test_where_lower_is_better_the_order_is_reversed():
    fold = after_burn_in(adaptive(endpoints={"well": {"type": "binary", "better": "lower"}}))
    assert max(P_BEST, key=chances(fold).get) == "low"


def test_means_are_compared_and_an_arm_with_no_spread_gets_an_equal_share():
    fold = Fold(adaptive(weighing(endpoint="score", burn_in=15)))
    for arm, values in {"low": [0.1] * 5, "middle": [1, 2, 3, 4, 5], "high": [21, 22, 23, 24, 25]}.items():
        for value in values:
            fold.events.outcome(fold.events.enrol(arm=arm), "score", value)
    assert chances(fold) == near({"placebo": 0.4, "low": 0.2, "middle": 0.05, "high": 0.35})


def test_a_correction_changes_the_weights_quietly():
    fold = after_burn_in()
    for report in fold.reports["high"][:3]:
        fold.events.correct(report, value=False)
    found = chances(fold)
    assert (found["high"], fold._of(Notice)) == (near(found["middle"]), [])


def test_a_signed_update_waits_for_its_cut():
    fold = after_burn_in(adaptive(weighing(data_cut="signed")))
    assert chances(fold) == dict.fromkeys(ARMS, 0.25)
    fold.act("statistician", "sign_cut", rule="rule")
    assert chances(fold) == near(WEIGHTS)


def test_the_weights_follow_a_closed_arm_and_a_reopened_one_at_once():
    fold = after_burn_in(adaptive(test=efficacy([500], treated="high")))
    fold.events.group("low", "well", 10, 10)  # which must wait for the next update
    fold.act("dsmb", "close_arm", arm="high", rule="test")
    closed = chances(fold)
    assert (closed.keys(), closed["placebo"]) == ({"placebo", "low", "middle"}, near(0.4))
    assert 0.1 < closed["low"] < 0.2
    fold.events.correct(fold.reports["placebo"][0], value=False)
    assert chances(fold) == closed
    fold.act("dsmb", "reopen", arm="high", rule="test")
    assert (chances(fold), fold.notices("weights")) == (near(WEIGHTS), [])


def test_an_added_arm_has_an_equal_share_until_it_has_outcomes():
    fold = after_burn_in()
    fold.amend(adaptive() | {"arms": [*ARMS, "new"], "practice_seed": "seed"})
    found = chances(fold)
    assert (found["placebo"], found["new"], found["low"]) == near((0.4, 0.15, 0.05))
    fold.events.group("new", "well", 20, 20)
    assert (chances(fold)["new"], fold.looks[-1].n, fold.notices("weights")) == (near(0.45), 100, [])


def test_an_amended_floor_applies_at_once_and_retiring_the_rule_restores_the_ratio():
    fold = after_burn_in()
    fold.amend(adaptive(weighing(floor=0.15)) | {"practice_seed": "seed"})
    assert chances(fold)["low"] == near(0.15)
    fold.amend(adaptive(weighing(retired=True)) | {"practice_seed": "seed"})
    assert chances(fold) == dict.fromkeys(ARMS, 0.25)


def test_check_warns_of_an_open_label_of_kits_and_of_a_test_whose_control_is_unprotected():
    def warned(protocol):
        return " ".join(map(str, warnings_about(load_protocol(protocol))))

    blind, unprotected = {"blinding": "double"}, weighing(control=None, control_share=None)
    assert warned(adaptive(test=efficacy([500], treated="high")) | blind) == ""
    assert "can see them drift" in warned(adaptive())
    assert "kits are used sooner" in warned(adaptive() | blind | {"kits": {}})
    assert "assumes a fixed ratio" in warned(adaptive(unprotected, test=efficacy([500], treated="high")) | blind)


SEVERAL = efficacy([100], kind="multi_arm", treated=ARMS[1:])
SEVERAL["boundary"] = {"family": "spending_pocock", "alpha": 0.025, "sided": 1}


@pytest.mark.parametrize(
    ("protocol", "said"),
    [
        (adaptive() | {"allocation": {"method": "blocks", "sizes": [4]}}, "kind: .* blocks would pull"),
        (adaptive() | {"allocation": {"method": "minimisation", "factors": {"site": {}}, "p": 0.8}}, "kind: .* minim"),
        (adaptive() | {"allocation": None}, "kind: needs trialwatch to draw"),
        (adaptive() | {"arms": ["placebo", "high"]}, "control_share: .* nothing would adapt"),
        (adaptive(weighing(floor=0.2)), "floor: leaves nothing"),
        (adaptive(weighing(control_share=None)), "control: needs both"),
        (adaptive(weighing(endpoint="bleed")), "endpoint: add `better"),
        (adaptive(endpoints={"well": {"type": "time_to_event"}}), "endpoint: is a time to event"),
        (adaptive(weighing(notify=["site"])), "notify: site may not see"),
        (adaptive(weighing(announce={"to": ["site"], "text": "New weights."})), "announce: does not apply"),
        (adaptive(weighing(population="old")), "population: cannot be given"),
        (adaptive(other=safety(treated="high", looks={"with": "rule"})), "kind: cannot be followed"),
        (adaptive(other=weighing()), "kind: cannot set the weights"),
        (adaptive(weighing(control=None, control_share=None), test=SEVERAL), "control: should be placebo"),
    ],
)
def test_what_cannot_work_is_refused_by_its_key(protocol, said):
    with pytest.raises(InvalidInput, match=f"rules.rule.{said}"):
        load_protocol(protocol)
