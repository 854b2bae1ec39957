"""The t test of means and Cox's hazard ratio, as a look gives them."""

import numpy as np
import pytest
from scipy.stats import norm, ttest_ind

from support.fold import Fold
from support.trials import efficacy, two_arms
from trialwatch.designs.group_sequential.fast import statistics
from trialwatch.stats.means import z_of_t

ONE_SIDED = {"family": "spending_pocock", "alpha": 0.025, "sided": 1}
TREATED, CONTROL = [5.1, 6.3, 7.4, 5.9], [4.0, 5.6, 3.1, 5.4]


def means(treated, control, **more):
    rule = efficacy([8, 16], endpoint="y", boundary=ONE_SIDED, action="hold")
    fold = Fold(two_arms({"y": {"type": "number", "better": "higher"}}, rule=rule), **more)
    for arm, values in (("drug", treated), ("placebo", control)):
        for value in values:
            fold.events.outcome(fold.events.enrol(arm=arm), "y", value)
    return fold


def test_a_t_above_the_bound_is_not_benefit_if_its_p_value_falls_short():
    (look,), welch = means(TREATED, CONTROL).looks, ttest_ind(TREATED, CONTROL, equal_var=False)
    assert (look.values["t"], look.values["df"]) == pytest.approx((welch.statistic, welch.df))
    assert look.values["z"] == pytest.approx(norm.isf(welch.pvalue / 2))
    assert look.values["z"] < look.values["bound"] < look.values["t"]
    assert look.verdict == "continue"
    assert look.values["effect"]["interval"] == pytest.approx(list(welch.confidence_interval()))


def test_stopping_at_the_first_look_leaves_the_estimate_and_its_interval_as_they_are():
    (look,) = means([value + 4 for value in TREATED], CONTROL).looks
    plain, adjusted = look.values["effect"], look.values["adjusted"]["effect"]
    assert [adjusted["estimate"], *adjusted["interval"]] == pytest.approx([plain["estimate"], *plain["interval"]])


def test_an_upgrade_supersedes_a_benefit_that_took_t_for_z():
    fold = means(TREATED, CONTROL, as_released=True)
    (old,), (new,) = fold.looks, fold.upgrade()
    assert (old.verdict, new.verdict, new.supersedes) == ("benefit", "continue", old.id)
    assert new.corrections == ["t_for_means"]


def test_small_looks_spend_the_alpha_that_was_promised():
    # Pocock's bound for two looks is 2.178. Taken as a z, t spends about 3.9%.
    trials = 40_000
    values, group = np.random.default_rng(1).normal(size=(trials, 24)), 2 * np.arange(trials)[:, None]
    z = [
        statistics.mean_difference((group + np.arange(n) % 2).ravel(), trials, values[:, :n].ravel()) for n in (12, 24)
    ]
    assert np.mean(np.maximum(*z) >= 2.178) == pytest.approx(0.025, abs=0.0025)


def test_a_t_too_large_for_its_p_value_still_gives_a_z():
    found = z_of_t([-90, 40, 45, 46, 90], 2000)
    assert np.isfinite(found).all()
    assert (np.diff(found) > 0).all()


def deaths(treated, control, **more):
    endpoints = {"y": {"type": "time_to_event", "better": "longer"}}
    fold = Fold(two_arms(endpoints, rule=efficacy([treated + control, 99], endpoint="y")), **more)
    people = [[fold.events.enrol(arm=arm) for _ in range(40)] for arm in ("drug", "placebo")]
    for arm, died in zip(people, (treated, control), strict=True):
        for person in arm[died:]:
            fold.events.outcome(person, "y", False, on=control)
    for arm, died in zip(people, (treated, control), strict=True):
        for on, person in enumerate(arm[:died], 1):
            fold.events.outcome(person, "y", True, on=on)
    return fold


def test_no_event_on_one_arm_gives_a_verdict_and_says_why_there_is_no_hazard_ratio():
    (look,) = deaths(0, 30).looks
    assert (look.verdict, look.values["effect"], look.values["adjusted"]["effect"]) == ("benefit", None, None)
    assert "The hazard ratio has no finite estimate" in look.reason


def test_the_adjusted_hazard_ratio_at_the_first_look_is_coxs():
    (look,) = deaths(2, 30).looks
    plain, adjusted = look.values["effect"], look.values["adjusted"]["effect"]
    assert [adjusted["estimate"], *adjusted["interval"]] == pytest.approx([plain["estimate"], *plain["interval"]], 1e-4)


def test_an_upgrade_replaces_petos_estimate_and_alerts_nobody():
    fold = deaths(2, 30, as_released=True)
    (old,), (new,), (fresh,) = fold.looks, fold.upgrade(), deaths(2, 30).looks
    assert new.values["effect"] == fresh.values["effect"] != old.values["effect"]
    assert (new.verdict, new.fired, new.holds, "cox_hazard_ratio" in new.corrections) == ("benefit", False, False, True)
