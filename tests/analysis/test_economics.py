"""QALYs and costs of small made-up trials, against sums done by hand."""

import json

import numpy as np
import pytest
import yaml

from support import questionnaires
from support.factorial import ASPIRIN, TABLE, factorial
from support.fold import Fold
from support.trials import two_arms
from trialwatch.analysis.data import Data
from trialwatch.analysis.running import run_analyses
from trialwatch.analysis.writing import sections_of
from trialwatch.conduct.loading import load_protocol
from trialwatch.plots import Plot
from trialwatch.protocol.examples import example_text
from trialwatch.protocol.problems import InvalidInput
from trialwatch.qualification.analyses import analysis_cases
from trialwatch.stats.economics import cost_weights, pooled_draws, resampled_effects, utility_weights
from trialwatch.stats.pooling import rubin

YEAR = 365.25
ENDPOINTS = {
    f"{name}_{day}": {"type": "number", "window": f"{day}d", "tolerance": "10d"}
    for name in ("utility", "nights")
    for day in (100, 200)
} | {"death": {"type": "time_to_event"}}
UTILITIES = {"endpoints": ["utility_100", "utility_200"], "stated_baseline": 0.2}
HOSPITAL = {"endpoints": ["nights_100", "nights_200"], "price": 100}
COSTS = {"currency": "GBP", "items": {"hospital": HOSPITAL}}
TIMING = {"treated": "drug", "control": "placebo", "at": [100, 200], "unit": "days"}
QALYS, COSTS_ALONE = TIMING | {"kind": "qalys", "utilities": UTILITIES}, TIMING | {"kind": "costs", "costs": COSTS}
BOTH = QALYS | COSTS_ALONE | {"kind": "cost_effectiveness", "thresholds": [20_000], "resamples": 200}
SPREAD = {"kind": "distribution", "endpoint": "utility_200"}
EVENT, MISSED = {"type": "time_to_event", "better": "longer"}, "Deaths may be left out"


def protocol(settings, endpoints=None, **more):
    return two_arms(ENDPOINTS | (endpoints or {})) | {"analyses": {"it": settings}} | more


def add(fold, arm, utilities=(), nights=(), died=None, on=0, **more):
    who = fold.events.enrol(arm=arm, on=on, **more)
    for name, values in (("utility", utilities), ("nights", nights)):
        for day, value in zip((100, 200), values, strict=False):
            if value is not None:
                fold.events.outcome(who, f"{name}_{day}", value, on=on + day)
    if died is not None:
        fold.events.outcome(who, "death", True, on=on + died)
    return who


def trial(settings, endpoints=None, each=2):
    """On the drug, each has 110 days in full health and 300 of costs, on average. On placebo, 80 and 200."""
    fold = Fold(protocol(settings, endpoints))
    for index in range(each):
        by = (-1) ** index
        add(fold, "drug", (0.6 + by / 10, 0.8), (2, 1 + by))
        add(fold, "placebo", (0.5, 0.4 + by / 10), (1 + by, 1))
    return fold


def result(fold, day=300):
    fold.wait_until(day)
    found = run_analyses(Data.of(fold.trial, []), ["it"])["it"]
    json.dumps(found.values, allow_nan=False)
    return found


def values(fold, day=300):
    return result(fold, day).values


def warned(found, words):
    return any(words in it for it in found.get("warnings", ()))


@pytest.mark.slow
def test_discounting_and_death_agree_with_r():
    (case,) = (it for it in analysis_cases() if it.name.startswith("cost_effectiveness"))
    assert case.run() == pytest.approx(case.expected, abs=case.tolerance)


def test_a_period_is_split_where_a_year_ends():
    # From 1 to 0 in two years, the first year's area is 3/4, and the second's 1/4.
    assert utility_weights([2], np.inf, 0.1) == pytest.approx([0.75 + 0.25 / 1.1, 0.25 + 0.75 / 1.1])
    assert utility_weights([2], 2, 0.1) == pytest.approx([0.75 + 0.25 / 1.1, 0])
    assert utility_weights([1, 2], 0, 0.1) == pytest.approx([0, 0, 0])
    assert cost_weights([0.5, 2, 3], 1.5, 0.1) == pytest.approx([1, (1 + 1 / 1.1) / 2, 1 / 1.1])


def test_qalys_and_costs_can_each_be_had_alone():
    qalys, costs = values(trial(QALYS)), values(trial(COSTS_ALONE))
    assert (qalys["qalys"]["effect"]["estimate"], qalys["qalys"]["adjusted_for"]) == (pytest.approx(30 / YEAR), [])
    assert costs["items"]["hospital"]["used"] == {"treated": 3, "control": 2}
    assert costs["cost"]["effect"]["estimate"] == pytest.approx(100)
    assert "cost" not in qalys
    assert "qalys" not in costs


def test_utility_is_zero_from_a_death_and_nothing_is_missing_after_it():
    fold = trial(BOTH)
    who = add(fold, "drug", died=50)
    fold.events.outcome(who, "nights_100", 9, on=50)  # before its window
    add(fold, "placebo", (0.6,), (1, 4), died=150)
    found = values(fold)
    assert found["qalys"]["treated"]["mean"] == pytest.approx((220 + 50 * 0.1) / 3 / YEAR)
    assert found["qalys"]["control"]["mean"] == pytest.approx((160 + 100 * 0.4 + 50 * 0.3) / 3 / YEAR)
    assert [found["cost"][it]["mean"] for it in ("treated", "control")] == pytest.approx([500, 300])
    assert found["deaths"] == {"treated": 1, "control": 1}
    assert not any(it["treated"] or it["control"] for it in found["missing"])


@pytest.mark.parametrize(("meaning", "analysed"), [("missing", 2), ("zero", 3)])
def test_the_cost_of_the_period_of_a_death_is_expected(meaning, analysed):
    fold = trial(COSTS_ALONE | {"costs": COSTS | {"unreported_at_death": meaning}})
    add(fold, "drug", died=50)
    found = values(fold)
    assert found["participants"]["treated"]["analysed"] == analysed
    assert warned(found, "1 of the 1 who died") == (meaning == "missing")


def test_the_dead_are_awaited_as_long_as_the_living():
    fold = trial(QALYS)
    add(fold, "drug", died=20, on=200)
    add(fold, "drug", (0.5,), on=95)
    assert values(fold)["participants"]["treated"]["awaited"] == 2
    assert values(fold, 400)["participants"]["treated"].items() >= {"analysed": 3, "no_outcome": 1}.items()


def test_what_is_doubtful_in_the_data_is_warned_of():
    fold = trial(BOTH)
    add(fold, "drug", (0.5, 0.5), (1, -9), died=150)
    fold.events.outcome(add(fold, "drug"), "nights_100", 3, on=12)
    found = values(fold)
    for words in ("due after the death: 1", "below 0, and are counted: 1", "dated before their window: 1"):
        assert warned(found, words)


def test_a_scale_of_0_to_100_is_no_utility():
    fold = trial(QALYS)
    add(fold, "drug", (70, 0.5))
    assert "utility_100 has 70 at day 100" in values(fold)["not_estimable"]


def test_a_trial_with_nobody_in_it_says_so():
    assert "Fewer than two in drug" in values(Fold(protocol(BOTH)))["not_estimable"]


def test_a_repeated_endpoint_goes_by_its_dates():
    repeated = {"type": "number", "repeated": "latest", "window": "200d", "tolerance": "10d"}
    settings = BOTH | {"utilities": {"endpoints": ["utility"], "baseline": "utility"}}
    settings |= {"costs": {"currency": "GBP", "items": {"bills": {"endpoints": ["bill"]}}}}
    fold = Fold(protocol(settings, {"utility": repeated, "bill": repeated}))
    for index in [*range(6)] * 3:
        who = fold.events.enrol(arm="drug" if index < 3 else "placebo")
        for day, utility in ((0, index % 3 / 10), (60, 0), (104, index**2 / 50), (195, 0.5)):
            fold.events.outcome(who, "utility", utility, on=day)
        for day, bill in ((10, 1000), (100, index), (200, 20), (280, 9999)):
            fold.events.outcome(who, "bill", bill, on=day)
    found = values(fold)
    assert [it["treated"] for it in found["utilities"]] == pytest.approx([0.1, 5 / 150, 0.5])
    assert found["cost"]["treated"]["mean"] == pytest.approx(1021)
    assert sum(it.endswith(("than another: 18.", "after the last visit: 18.")) for it in found["remarks"]) == 2


def test_a_repeated_endpoint_does_not_await_a_visit_that_is_long_past():
    repeated = {"type": "number", "repeated": "latest", "window": "200d", "tolerance": "10d"}
    fold = Fold(protocol(QALYS | {"utilities": UTILITIES | {"endpoints": ["utility"]}}, {"utility": repeated}))
    for day in (100, 200):
        fold.events.outcome(fold.events.enrol(arm="drug"), "utility", 0.5, on=day)
    assert values(fold, 205)["participants"]["treated"].items() >= {"awaited": 1, "no_outcome": 1}.items()


def test_a_report_of_several_analyses_opens_with_the_ratio_and_has_adjusted_means():
    fold = Fold(protocol(BOTH | {"utilities": UTILITIES | {"baseline": "before"}}, {"before": {"type": "number"}}))
    for index in range(12):
        who = add(fold, "drug" if index > 4 else "placebo", (index % 3 / 4, index / 20), (index, 1))
        fold.events.outcome(who, "before", index / 15, on=0)
    found = result(fold)
    qalys = found.values["qalys"]
    treated, control = qalys["adjusted_means"].values()
    assert treated - control == pytest.approx(qalys["effect"]["estimate"])
    assert 7 * treated + 5 * control == pytest.approx(7 * qalys["treated"]["mean"] + 5 * qalys["control"]["mean"])
    plan = fold.trial.protocol
    both = plan.model_copy(update={"analyses": dict.fromkeys(("it", "again"), plan.analyses["it"])})
    assert sections_of(both, {"it": found, "again": found})[0].blocks[1].text == found.values["summary"]


def test_a_questionnaire_gives_utilities_and_a_death_with_no_date_is_warned_of():
    settings = TIMING | {"kind": "qalys", "at": [90], "utilities": {"endpoints": ["utility"], "stated_baseline": 0}}
    content = questionnaires.trial(endpoints={"death": {"type": "binary", "window": "90d"}})
    rows = ["1,drug,11111,0", "2,drug,21111,0", "3,placebo,11121,0", "4,placebo,,1"]
    found = questionnaires.analysed(content, "\n".join(["participant,arm,utility,death", *rows]), settings).values
    assert found["qalys"]["effect"]["estimate"] == pytest.approx((1 + 0.87 - 0.8) / 2 * 45 / YEAR)
    assert warned(found, "Deaths with no date of their own: 1")


def test_each_series_has_its_own_steps_and_nothing_is_carried_back():
    carried = {"impute": [{"method": "carry_forward", "from": ["utility_200", "utility_100"]}]}
    costs = COSTS | {"items": {"hospital": HOSPITAL | {"impute": [{"value": 0}]}}}
    fold = trial(BOTH | {"utilities": UTILITIES | carried, "costs": costs})
    add(fold, "drug", (0.3,), (None, 6))
    add(fold, "placebo", (None, 0.9), (1, 1))
    found = values(fold)
    assert found["utilities"][-1] == {"at": 200, "treated": pytest.approx(1.9 / 3), "control": pytest.approx(0.4)}
    assert found["cost"]["treated"]["mean"] == pytest.approx(400)
    assert warned(found, "imputed once")


def test_a_fixed_value_fills_a_visit_at_which_nobody_reported_any_use():
    fold = Fold(protocol(COSTS_ALONE | {"costs": COSTS | {"items": {"ward": HOSPITAL | {"impute": [{"value": 0}]}}}}))
    for arm, nights in (("drug", 5), ("drug", None), ("placebo", 1), ("placebo", 2)):
        add(fold, arm, nights=(nights,))
    assert values(fold)["cost"]["effect"]["estimate"] == pytest.approx(100)


def test_multiple_imputation_keeps_to_the_arm_and_to_the_living_and_is_repeatable():
    fold = Fold(protocol(BOTH | {"impute": [{"method": "multiple"}], "imputations": 2}))
    for index in range(20):
        add(fold, "drug", (0.5 + index / 100, 0.9 if index % 4 else None), (index % 3, 1))
        add(fold, "placebo", (0.5 + index / 100, 0.3), (index % 5, 1))
    for _ in range(10):
        add(fold, "drug", nights=(3,), died=40)
    found = values(fold)
    assert found["utilities"][-1] == {"at": 200, "treated": pytest.approx(0.9 * 20 / 30), "control": pytest.approx(0.3)}
    assert (found["imputations"], found["participants"]["treated"]["imputed"]) == (2, {"multiple": 5})
    assert found["cost"]["effect"]["missing_information"] is None
    assert any("draws on: the same arm's utility and costs" in it for it in found["remarks"])
    assert values(fold) == found


@pytest.mark.parametrize(
    ("sides", "fixed", "quadrant", "ratio", "words"),
    [
        (("drug", "placebo"), 0, "north_east", 100 * YEAR / 30, "GBP for each QALY gained"),
        (("placebo", "drug"), 0, "south_west", 100 * YEAR / 30, "for each QALY lost"),
        (("drug", "placebo"), 500, "south_east", None, "drug dominates placebo"),
        (("placebo", "drug"), 500, "north_west", None, "placebo is dominated by drug"),
    ],
)
def test_a_ratio_comes_with_its_quadrant(sides, fixed, quadrant, ratio, words):
    changes = {"treated": sides[0], "control": sides[1], "costs": COSTS | {"by_arm": {"placebo": fixed}}}
    found = values(trial(BOTH | changes | {"thresholds": [1218]}, each=8))
    assert (found["ratio"]["quadrant"], found["ratio"]["per_qaly"]) == (
        quadrant,
        ratio and pytest.approx(ratio, rel=1e-9),
    )
    assert words in found["ratio"]["meaning"]
    assert found["quadrants"][quadrant] > 0.9
    last = found["acceptability"][-1]["probability"]
    assert last > 0.9 if "east" in quadrant else last < 0.1


def test_a_margin_of_a_factorial_trial():
    fold = Fold(factorial(ENDPOINTS) | {"analyses": {"it": COSTS_ALONE | ASPIRIN | {"adjust_for": ["heparin"]}}})
    for place, cell in enumerate(TABLE):
        for extra in (0, 2):
            add(fold, cell, nights=(place, extra))
    assert values(fold)["cost"]["effect"]["estimate"] == pytest.approx(-300)


def test_each_resample_is_a_least_squares_fit_to_whole_clusters():
    random, cluster = np.random.default_rng(1), np.arange(40) // 5
    terms, y = np.column_stack([random.normal(size=40), cluster >= 4]), random.normal(size=40)
    (found,) = resampled_effects([(terms, y)], cluster, np.arange(8) // 4, 1, np.random.default_rng(2))
    again = np.random.default_rng(2)
    rows = np.repeat(np.arange(40), np.concatenate([again.multinomial(3, [0.25] * 4) for _ in range(2)])[cluster])
    assert found == pytest.approx(np.linalg.lstsq(np.column_stack([np.ones(40), terms])[rows], y[rows])[0][-1:])


def test_the_pooled_cloud_has_the_variance_of_rubins_rules():
    estimates = np.array([[1.0], [2.0], [6.0]])
    cloud = pooled_draws(estimates, estimates[:, None, :] + np.array([[-2], [2]]))
    assert (cloud.mean(), cloud.std()) == pytest.approx((3, rubin(estimates[:, 0], [2, 2, 2]).se))


@pytest.mark.slow
def test_both_plots_are_drawn():
    plots = [it for it in result(trial(BOTH, each=4)).blocks if isinstance(it, Plot)]
    assert [b"Difference in QALYs" in it.svg() for it in plots] == [True, False]


@pytest.mark.parametrize(
    ("changes", "more", "words"),
    [
        ({"unit": "weeks"}, {}, "utility_100 is due on day 100, but `at` puts it on day 700"),
        ({"at": [200, 100]}, {}, "in order"),
        ({"at": [200]}, {}, "one for each of the 1 times"),
        ({"discount": 3.5}, {}, "as a fraction"),
        ({"utilities": {"endpoints": UTILITIES["endpoints"]}}, {}, "needs the utility at enrolment"),
        ({"utilities": UTILITIES | {"baseline": "utility_100"}}, {}, "is measured at a later visit"),
        ({"utilities": UTILITIES | {"endpoints": ["utility_100"], "at": [100]}}, {}, "the analysis ends at 200"),
        ({"utilities": UTILITIES | {"endpoints": ["utility_100", "utilty"]}}, {}, "an endpoint"),
        ({"utilities": UTILITIES | {"impute": [{"method": "multiple"}]}}, {}, "the analysis's own `impute`"),
        ({"costs": COSTS | {"by_arm": {"durg": 1}}}, {}, "one of the two that are compared"),
        ({"impute": [{"value": 0}]}, {}, "suits one scale only"),
        ({}, {"endpoints": {"nights_100": {"type": "number"}}}, "give nights_100 a `window`"),
        ({"impute": [{"method": "multiple"}]}, {"clusters": {"by": "site"}}, "sites are randomised"),
    ],
)
def test_a_plan_that_cannot_be_right_is_refused_by_line(changes, more, words):
    with pytest.raises(InvalidInput) as refusal:
        load_protocol(yaml.safe_dump(json.loads(json.dumps(protocol(BOTH | changes, **more)))))
    assert any(words in it.message and it.line for it in refusal.value.problems)


def one_dies(settings, name="survival", endpoint=EVENT, value=True, day=50, declared=False, **more):
    written = protocol(settings, {name: endpoint}, **more)
    written["endpoints"] = {key: it for key, it in written["endpoints"].items() if declared or key != "death"}
    fold = Fold(written)
    for index in range(4):
        add(fold, "drug", (0.6 + index / 50, 0.8), (2, index))
        add(fold, "placebo", (0.5, 0.4 + index / 50), (index, 1))
    fold.events.outcome(who := add(fold, "drug"), name, value, on=day)
    fold.events.outcome(who, "nights_100", 1, on=100)
    return fold


@pytest.mark.parametrize("settings", [QALYS, COSTS_ALONE, SPREAD])
def test_a_death_under_another_name_is_warned_of_until_it_is_declared(settings):
    found = values(one_dies(settings))
    assert warned(found, "record their death: 1. If it does, this result is wrong.")
    assert warned(found, "clocks: {death: survival}")
    assert found["deaths_used"]["n"] == 0
    found = values(one_dies(settings, clocks={"death": "survival"}))
    assert not warned(found, MISSED)
    assert found["deaths_used"]["meaning"] == "Deaths used: 1, from the endpoint survival."


@pytest.mark.parametrize(
    ("name", "endpoint", "value", "day", "warns"),
    [
        ("fate", EVENT, True, 50, True),
        ("alive", {"type": "binary"}, False, 50, True),
        ("alive", {"type": "binary"}, True, 50, False),
        ("mrs", {"type": "ordinal", "levels": list(range(7))}, 6, 50, True),
        ("survival", EVENT, False, 50, False),
        ("survival", EVENT, True, 250, False),
        ("rash", {"type": "binary"}, True, 50, False),
    ],
)
def test_what_is_taken_for_a_death_that_was_missed(name, endpoint, value, day, warns):
    assert warned(values(one_dies(QALYS, name, endpoint, value, day)), MISSED) == warns


def test_a_distribution_can_read_later_deaths():
    later = {"name": "death_day_200", "endpoint": {"type": "binary"}, "declared": True}
    assert warned(values(one_dies(SPREAD, **later)), "later_deaths: death_day_200")
    found = values(one_dies(SPREAD | {"later_deaths": "death_day_200"}, **later))
    drug = found["visits"][0]["groups"][0]
    assert (drug["dead"], drug["missing"], warned(found, MISSED)) == (1, 0, False)
    assert load_protocol(example_text("select2")).analyses["neuro_qol"].later_deaths == "death_day_365"


def test_cost_effectiveness_opens_with_a_summary_that_tells_of_its_warnings():
    found = result(one_dies(BOTH))
    doubt, finding, basis, warning = (it.text for it in found.blocks[:4])
    assert doubt.startswith(MISSED)
    assert finding.startswith(found.values["ratio"]["meaning"])
    assert "GBP (95% interval" in finding
    assert "The difference in cost could go either way." in finding
    assert "if a QALY is worth 20,000 GBP" in finding
    assert "8 participants, up to day 200" in basis
    assert "Left out for a missing value: 1. Deaths used: none." in basis
    assert warning.startswith(f"Warning: {MISSED}")
