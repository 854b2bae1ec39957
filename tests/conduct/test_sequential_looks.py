"""Futility, unplanned and safety-only looks, what a look reports, and new settings for a running rule."""

import random
from contextlib import suppress
from math import sqrt

import pytest
from scipy.stats import norm

from support.fold import Fold
from support.reference import FAMILIES, cases
from support.trials import efficacy, two_arms
from trialwatch.conduct.enrolment import Refused
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.problems import InvalidInput
from trialwatch.stats.crossing import alpha_spent

ONE_SIDED = {"family": "spending_obrien_fleming", "alpha": 0.025, "sided": 1}
FUTILITY = {"family": "spending_obrien_fleming", "beta": 0.2, "binding": False}
PRINTED = {"z": [3.0, 2.5, 2.0], "sided": 2}
SAFETY = [{"name": "harm", "endpoint": "well", "safety": True}]


def add(fold, n, drug=0.5, placebo=0.5):
    for arm, rate, size in (("drug", drug, n // 2), ("placebo", placebo, n - n // 2)):
        fold.events.group(arm, "well", round(rate * size), size)


def bounds(fold):
    return [look.values["bound"] for look in fold.looks]


def amend(fold, rule):
    """New settings, with the rule's memory kept."""
    old = fold.trial
    fold.protocol = load_protocol(two_arms(rule=rule) | {"clock": "occurred"})
    memory = old.rules["rule"].memory
    memory.amended.setdefault(memory.looks_taken, old.rules["rule"].settings.model_dump(exclude_unset=True))
    fold._trial = Trial(fold.protocol, old.snapshot())
    fold._trial.roster.looks = old.roster.looks


@pytest.mark.parametrize("case", cases("gs_futility"))
def test_a_protocol_gives_rpacts_futility_bounds_look_by_look(case):
    boundary = {"family": FAMILIES[case["type"]], "alpha": case["alpha"], "sided": 1, "parameter": case["param"]}
    futility = {"family": FAMILIES["a" + case["beta_type"][1:]], "beta": case["beta"], "binding": case["binding"]}
    looks = [round(40 * t) for t in case["t"]]
    fold = Fold(
        two_arms(rule=efficacy(looks, boundary=boundary, futility=futility | {"parameter": case["beta_param"]}))
    )
    for _ in range(20):
        add(fold, 2)
    assert bounds(fold) == pytest.approx(case["efficacy"], abs=1e-4)
    assert [look.values["futility_bound"] for look in fold.looks] == pytest.approx([*case["futility"], None], abs=1e-4)
    assert f"{case['inflation']:.4f} times" in fold.trial.rules["rule"].tables()[2].title


@pytest.mark.parametrize("futility", [FUTILITY, {"z": [0.0], "binding": False}, {"z": [0.0], "binding": True}])
def test_futility_alerts_and_holds_and_only_a_binding_bound_buys_back_alpha(futility):
    fold = Fold(two_arms(rule=efficacy([40, 80], boundary=ONE_SIDED, futility=futility, action="hold")))
    add(fold, 40)
    assert (fold.looks[0].verdict, fold.looks[0].fired, fold.status.enrolment) == ("futility", True, "hold")
    add(fold, 40)
    assert (bounds(fold)[1] < 1.9685) == futility["binding"]
    assert fold.looks[1].values["alpha_spent"] == pytest.approx(0.025)


@pytest.mark.parametrize("case", [it for it in cases("gs_observed_information") if it["planned_max"] <= 500])
def test_looks_called_by_the_dsmb_spend_at_the_information_observed(case):
    boundary = {"family": FAMILIES[case["type"]], "alpha": case["alpha"], "sided": case["sided"]}
    fold = Fold(two_arms(rule=efficacy([case["planned_max"]], boundary=boundary | {"parameter": case["param"]})))
    interim = case["observed"][:-1] if case["final"] else case["observed"]
    for n in interim:
        add(fold, n - fold.events.people)
        fold.act("dsmb", "look", rule="rule")
    assert bounds(fold) == pytest.approx(case["z"][: len(interim)], abs=1e-4)
    assert all(look.fired and look.reason.startswith("Unplanned") for look in fold.looks)


@pytest.mark.parametrize("family", ["spending_pocock", "obrien_fleming", "pocock", "haybittle_peto"])
def test_the_planned_looks_pay_for_an_unplanned_one(family):
    fold = Fold(two_arms(rule=efficacy([40, 80, 120], boundary={"family": family, "alpha": 0.05, "sided": 2})))
    add(fold, 60)
    fold.act("dsmb", "look", rule="rule")
    add(fold, 60)
    assert [look.n for look in fold.looks] == [40, 60, 80, 120]
    assert alpha_spent([40, 60, 80, 120], bounds(fold), 2)[-1] == pytest.approx(0.05)


def test_printed_bounds_leave_no_alpha_for_an_unplanned_look():
    fold = Fold(two_arms(rule=efficacy([40, 80, 120], boundary=PRINTED)))
    add(fold, 60, drug=1, placebo=0)
    fold.act("dsmb", "look", rule="rule")
    add(fold, 60)
    assert (bounds(fold), fold.looks[1].verdict) == ([3.0, None, 2.5, 2.0], "continue")


@pytest.mark.parametrize(("n", "reason"), [(0, "too little"), (40, "too little"), (80, "last look")])
def test_a_look_at_nothing_new_is_refused(n, reason):
    fold = Fold(two_arms(rule=efficacy([40, 80])))
    add(fold, n)
    with pytest.raises(Refused, match=reason):
        fold.act("dsmb", "look", rule="rule")


def test_a_safety_look_calls_the_dsmb_and_neither_tests_nor_spends():
    plain, fold = (Fold(two_arms(rule=efficacy([80, 120], analyses=SAFETY, safety_looks=it))) for it in (None, [40]))
    for each in (plain, fold):
        add(each, 40, drug=1, placebo=0)
        add(each, 80)
    first = fold.looks[0]
    assert (first.verdict, first.fired, first.values["z"], first.inputs) == ("continue", True, None, {})
    assert bounds(fold) == [None, *bounds(plain)]


def test_conditional_power_is_that_of_the_closed_form_when_one_look_is_left():
    fold = Fold(two_arms(rule=efficacy([40, 100], boundary={"z": [3.0, 2.0], "sided": 1}, design_drift=3)))
    add(fold, 40, drug=0.7)
    z, power = (fold.looks[0].values[key] for key in ("z", "conditional_power"))
    drifts = {"null": 0, "design": 3, "trend": z / sqrt(0.4)}
    expected = {name: norm.cdf((z * sqrt(0.4) + 0.6 * drift - 2) / sqrt(0.6)) for name, drift in drifts.items()}
    assert power == pytest.approx(expected | {"predictive": norm.cdf((z - 2 * sqrt(0.4)) / sqrt(0.6))})
    assert fold.status.rules["rule"].values["conditional_power"] == pytest.approx(power)


@pytest.mark.parametrize("better", ["higher", "lower"])
def test_a_stop_at_the_first_look_needs_no_adjustment_and_going_on_past_it_allows_none(better):
    fold = Fold(two_arms({"well": {"type": "binary", "better": better}}, rule=efficacy([40, 80])))
    add(fold, 40, drug=0.9, placebo=0.2)
    add(fold, 40, drug=0.9, placebo=0.2)
    first, second = (look.values for look in fold.looks)
    assert first["adjusted"]["p"] == pytest.approx(2 * norm.sf(abs(first["z"])))
    assert first["adjusted"]["effect"]["estimate"] == pytest.approx(0.7)
    assert first["adjusted"]["effect"]["interval"] == pytest.approx(first["effect"]["interval"])
    assert (second["adjusted"]["p"], second["adjusted"]["effect"]) == (None, None)


@pytest.mark.parametrize("family", ["spending_pocock", "pocock"])
def test_amended_looks_and_size_still_spend_exactly_alpha(family):
    boundary = {"family": family, "alpha": 0.05, "sided": 2}
    fold = Fold(two_arms(rule=efficacy([40, 80], boundary=boundary)))
    add(fold, 40)
    amend(fold, efficacy([100, 160], boundary=boundary))
    add(fold, 120)
    fractions = [look.values["information"] for look in fold.looks]
    assert fractions == [0.5, 0.75, 1]  # the first look keeps its fraction, and the rest goes by size
    assert alpha_spent(fractions, bounds(fold), 2)[-1] == pytest.approx(0.05)


def test_a_rule_that_finds_itself_past_several_sizes_takes_one_look():
    fold = Fold(two_arms(rule=efficacy([1000])))
    add(fold, 90)
    amend(fold, efficacy([40, 80, 120], boundary=PRINTED, safety_looks=[20], analyses=SAFETY))
    add(fold, 30)
    assert [(look.n, look.values["bound"]) for look in fold.looks] == [(90, 2.5), (120, 2.0)]


@pytest.mark.parametrize(
    ("n", "changes", "keys"),
    [
        (20, {"looks": [30, 60], "boundary": ONE_SIDED}, []),
        (50, {"looks": [40, 100, 200]}, []),
        (50, {"boundary": PRINTED | {"z": [3.0, 2.6, 2.0]}}, []),
        (50, {"boundary": PRINTED | {"z": [2.0, 2.5, 2.0]}}, ["boundary.z"]),
        (50, {"boundary": PRINTED | {"sided": 1}}, ["boundary.sided"]),
        (50, {"looks": [10, 20, 40]}, ["looks", "boundary.z"]),
        (120, {"looks": [40, 80, 200]}, ["looks"]),
    ],
)
def test_an_amendment_cannot_undo_the_looks_taken(n, changes, keys):
    rule = efficacy([40, 80, 120], boundary=PRINTED)
    fold = Fold(two_arms(rule=rule))
    add(fold, n)
    amended = load_protocol(two_arms(rule=rule | changes)).rules["rule"]
    assert [problem.field for problem in fold.trial.rules["rule"].check_amendment(amended)] == keys


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"futility": FUTILITY}, "futility: needs a one-sided test"),
        ({"boundary": ONE_SIDED | {"family": "pocock"}, "futility": FUTILITY | {"binding": True}}, "spending family"),
        ({"boundary": ONE_SIDED, "futility": {"z": [0, 0], "binding": False}}, "2 bounds for 1 interim"),
        ({"boundary": ONE_SIDED, "futility": {"z": [2.9], "binding": True}}, "lower it"),
        ({"safety_looks": [20]}, "would show nothing"),
        ({"safety_looks": [40], "analyses": SAFETY}, "repeat none"),
        ({"test": "log_rank"}, "test: 'log_rank' is not a test of type binary"),
        ({"strata": ["age"]}, "strata: 'age' is not the site or a baseline field with levels"),
        ({"merge": [[0, 1]]}, "only to an ordinal"),
        ({"analyses": SAFETY * 2}, r"analyses\[1\].name: is taken"),
        ({"analyses": SAFETY, "final": {"analysis": "harms"}}, "did you mean 'harm'"),
        ({"impute": {"well": [{"value": False}]}}, "not an endpoint assessed in a window"),
    ],
)
def test_settings_that_disagree_are_refused_with_the_remedy(changes, advice):
    with pytest.raises(InvalidInput, match=advice):
        load_protocol(two_arms(rule=efficacy([40, 80], **changes)))


def drawn_rule(draw, boundary, binding):
    looks = sorted(draw.sample(range(2, 60), draw.randint(1, 4)))
    rule = efficacy(looks, boundary=boundary)
    if boundary["sided"] == 1:
        gamma = {"family": "spending_hwang_shih_decani", "parameter": draw.uniform(-20, 10)}
        rule["futility"] = gamma | {"beta": draw.uniform(0.01, 0.45), "binding": binding}
    return rule


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_no_mix_of_unplanned_looks_amendments_and_retractions_overspends_or_fails(seed):
    draw = random.Random(seed)
    family = draw.choice(["spending_obrien_fleming", "spending_pocock", "pocock", "obrien_fleming", "haybittle_peto"])
    boundary = {"family": family, "alpha": draw.uniform(0.02, 0.3), "sided": draw.choice([1, 1, 2])}
    binding = family.startswith("spending") and draw.random() < 0.6
    fold = Fold(two_arms(rule=drawn_rule(draw, boundary, binding)))
    for _ in range(draw.randint(2, 30)):
        add(fold, 2, drug=draw.random(), placebo=draw.random())
        chance, amended = draw.random(), drawn_rule(draw, boundary, binding)
        settings = load_protocol(two_arms(rule=amended)).rules["rule"]
        if chance < 0.2:
            with suppress(Refused):
                fold.act("dsmb", "look", rule="rule")
        elif chance < 0.3:
            fold.events.retract(fold.events[-1])
        elif chance < 0.4 and not any(fold.trial.rules["rule"].check_amendment(settings)):
            amend(fold, amended)
    fold.act("sponsor", "close")
    assert (fold.findings("failure"), fold.status.rules["rule"].error) == ([], None)
    assert max(look.values["alpha_spent"] for look in fold.looks) <= boundary["alpha"] + 1e-8
