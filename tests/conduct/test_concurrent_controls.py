"""Simulated trials in which outcomes improve with time, and an amendment adds an arm that has no effect."""

import pytest

from support.adaptive import enriching, gap, normal
from support.fold import Fold
from support.trials import day, efficacy, safety, two_arms
from trialwatch.analysis.data import Data
from trialwatch.analysis.running import run_analyses
from trialwatch.conduct.status import status_of

ENDPOINTS = {
    "mrs": {"type": "ordinal", "levels": [*range(7)], "better": "lower"},
    "change": {"type": "number", "better": "lower"},
    "death": {"type": "time_to_event", "better": "longer"},
}
RULES = {
    "binary": efficacy([40, 500]),
    "ordinal": efficacy([40, 500], endpoint="mrs"),
    "number": efficacy([40, 500], endpoint="change"),
    "time": efficacy([500], endpoint="death"),
    "safety": safety(),
    "gap": gap(),
    "enrichment": enriching(subgroups=["old"])["rules"]["rule"],
    "normal": normal(adjust_for=None, looks=[40, 500])["rules"]["rule"],
}
RULES["normal"]["prior"] = {key: it for key, it in RULES["normal"]["prior"].items() if not key.startswith("sae")}
ONLY_SINCE = "Only concurrent participants count: those randomised since an amendment added new on 2025-01-11."


def protocol(arms=("drug", "placebo", "new"), **rules):
    return two_arms(ENDPOINTS, **rules) | {"arms": list(arms), "allocation": {"method": "simple"}}


def against(rule, treated="new", control="placebo"):
    return rule | dict(
        zip(("higher", "lower") if "gap" in rule else ("treated", "control"), (treated, control), strict=True)
    )


def treat(events, arm, n, well_in_ten, **enrolment):
    for index in range(n):
        person, well = events.enrol(arm=arm, baseline={"age": 85}, **enrolment), index % 10 < well_in_ten
        for endpoint, value in {
            "well": well,
            "bleed": not well,
            "mrs": 1 if well else 4,
            "change": index % 3 - 2 * well,
        }.items():
            events.outcome(person, endpoint, value)
        events.outcome(person, "death", not well)


def before_the_arm(**more):
    fold = Fold(protocol(["drug", "placebo"]), **more)
    treat(fold.events, "placebo", 60, 1)
    fold.wait_until(10)
    return fold


def since(fold):
    fold.events.day = 11
    for _ in range(2):
        treat(fold.events, "new", 10, 6)
        treat(fold.events, "placebo", 10, 6)
    return fold


def controls(fold):
    return fold.trial.rules["rule"].memory.counted.get("control", 0)


@pytest.mark.slow
@pytest.mark.parametrize("kind", RULES)
@pytest.mark.parametrize(("arms", "rule_comes_later"), [(("new", "placebo"), False), (("placebo", "new"), True)])
def test_a_rule_finds_what_it_would_in_a_trial_that_began_with_the_arm(kind, arms, rule_comes_later):
    amended = protocol(rule=against(RULES[kind], *arms))
    fold, alone = before_the_arm(), since(Fold(amended))
    fold.amend(protocol() if rule_comes_later else amended)
    since(fold)
    treat(fold.events, "placebo", 10, 0, on=9)  # reported late
    if rule_comes_later:
        fold.amend(amended)
    found, expected = fold.status.rules["rule"], alone.status.rules["rule"]
    assert (found.n, found.verdict, found.values, found.error) == (expected.n, expected.verdict, expected.values, None)
    assert found.n > 0
    assert found.reason == f"{expected.reason} {ONLY_SINCE}"
    assert all(decision.reason.count(ONLY_SINCE) == 1 for decision in fold.decisions)


def test_rules_on_the_first_arms_or_on_one_alone_still_count_everyone():
    fold = before_the_arm()
    fold.amend(protocol(rule=efficacy([500]), one=safety(treated="placebo", control=None, margin=None)))
    rules = since(fold).status.rules
    assert (rules["rule"].n, rules["one"].n) == (80, 80)
    assert "concurrent" not in rules["rule"].reason + rules["one"].reason


def test_two_added_arms_are_compared_since_the_later():
    fold = before_the_arm()
    fold.amend(protocol())
    since(fold).wait_until(20)
    fold.amend(protocol(["drug", "placebo", "new", "newer"], rule=against(efficacy([500]), "newer", "new")))
    treat(fold.events, "new", 3, 1)
    assert controls(fold) == 3
    assert "added newer on 2025-01-21" in fold.status.rules["rule"].reason


def test_the_draw_decides_for_someone_who_was_allocated_before_the_arm_and_enrolled_after():
    fold = before_the_arm()
    fold.allocation("before")
    fold.amend(protocol(rule=against(efficacy([500]))))
    fold.allocation("after")
    for name, counted in (("before", 0), ("after", 1)):
        fold.events.add("enrolment", name, on=12, arm="placebo")
        fold.events.outcome(name, "well", True, on=12)
        assert controls(fold) == counted


def test_on_the_day_itself_a_date_counts_only_if_it_was_reported_after_the_amendment():
    fold = before_the_arm()
    treat(fold.events, "placebo", 2, 1)
    fold.wait_until(10.5)
    fold.amend(protocol(rule=against(efficacy([500]))))
    treat(fold.events, "placebo", 3, 1, on=10)
    treat(fold.events, "placebo", 4, 1, on=10.25)
    assert controls(fold) == 3


def test_correcting_a_date_to_before_the_arm_checks_the_look_again():
    fold = before_the_arm()
    fold.amend(protocol(rule=against(efficacy([40, 500]))))
    since(fold).events.correct(fold.events.find("P100", type="enrolment"), occurred_at=day(5).isoformat())
    assert [(look.n, bool(look.supersedes)) for look in fold.looks] == [(40, False), (39, True)]


def test_someone_dated_before_their_own_arm_is_counted_with_a_warning():
    fold = before_the_arm()
    fold.amend(protocol(rule=against(efficacy([500]))))
    treat(fold.events, "new", 2, 1, on=3)
    assert fold.status.rules["rule"].n == 2
    assert any(
        "on new from before the amendment that added it: 2." in it
        for it in status_of(fold.trial, (), unblinded=True).warnings
    )


@pytest.mark.parametrize("kind", ["binary", "number", "enrichment", "normal", "safety"])
def test_an_upgrade_supersedes_a_verdict_that_rested_on_earlier_controls(kind):
    fold, looks = before_the_arm(as_released=True), {"looks": [80] if kind == "safety" else [100, 101]}
    arms = ("placebo", "new") if kind == "safety" else ("new", "placebo")
    fold.amend(protocol(rule=against(RULES[kind] | looks, *arms)))
    (wrong,) = since(fold).looks
    assert wrong.verdict in ("benefit", "harm")
    (right,) = fold.upgrade()
    assert (right.supersedes, right.n, right.fired) == (wrong.id, 20 if kind == "safety" else 40, True)
    assert right.verdict != wrong.verdict
    assert "concurrent_controls" in right.corrections


def test_an_analysis_leaves_out_the_earlier_controls_and_says_so():
    fold, test = before_the_arm(), {"kind": "chi_square", "endpoint": "well", "control": "placebo"}
    fold.amend(protocol() | {"analyses": {arm: test | {"treated": arm} for arm in ("new", "drug")}})
    results = run_analyses(Data.of(since(fold).trial, fold.decisions), ["new", "drug"])
    new, old = (results[arm].values for arm in ("new", "drug"))
    assert (new["effect"]["estimate"], new["p"], new["remarks"]) == (0, 1, [ONLY_SINCE])
    counts = [it["participants"]["control"] for it in (new, old)]
    assert [(it["enrolled"], it["not_concurrent"], it["analysed"]) for it in counts] == [(80, 60, 20), (80, 0, 80)]
