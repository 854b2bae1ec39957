"""A margin in `group_sequential`, from the protocol to what the DSMB reads.

Unless another call is given, a z is from R: `optimize` on the two binomial likelihoods under the null, and then the
score statistic. An interval is from `uniroot` on that z.
"""

import csv
import random

import pytest
from scipy.stats import norm

from support.fold import Fold
from support.forty import ENDPOINTS, forty, protocol_of
from support.reference import sample
from support.trials import efficacy, two_arms
from trialwatch.designs.group_sequential.design import GroupSequential
from trialwatch.plots.history import verdict_of
from trialwatch.protocol.problems import InvalidInput
from trialwatch.reports.evidence import evidence_of
from trialwatch.reports.headline import finding
from trialwatch.stats.margins import TwoRates
from trialwatch.stats.proportions import mantel_haenszel, pooled_z

ONE_SIDED = {"family": "spending_obrien_fleming", "alpha": 0.025, "sided": 1}
TENTH = {"difference": 0.1}
MORE = ENDPOINTS | {
    "ill": {"type": "binary", "better": "lower"},
    "grade": {"type": "ordinal", "levels": [0, 1, 2], "better": "lower"},
    "score": {"type": "number", "better": "higher", "range": [0, 10]},
}


def rule(margin, looks, **keys):
    return efficacy(looks, noninferiority=margin, **{"boundary": ONE_SIDED} | keys)


def trial(margin, looks, **keys):
    return Fold(two_arms(MORE, rule=rule(margin, looks, **keys)))


def add(fold, treated, control, endpoint="well", *, treatment=True, **enrolment):
    for arm, (events, n) in {"drug": treated, "placebo": control}.items():
        for index in range(n):
            person = fold.events.enrol(arm=arm, **enrolment)
            if treatment:
                fold.events.add("treatment", person, arm=arm)
            fold.events.outcome(person, endpoint, index < events)
    return fold


def z_and_interval(look):
    return [look.values["z"], *look.values["effect"]["interval"]]


@pytest.mark.parametrize(
    ("endpoint", "events", "margin", "expected", "verdict"),
    [
        ("well", (40, 42), {"difference": 0.2}, [2.026865974, -0.1945287347, 0.1143590402], "noninferior"),
        ("ill", (10, 8), {"difference": 0.2}, [2.026865974, -0.1143590402, 0.1945287347], "noninferior"),
        ("well", (40, 42), {"ratio": 0.8}, [1.721150519, 0.7784254469, 1.155959742], "no_difference"),
        ("ill", (10, 8), {"ratio": 2.5}, [1.632993164, 0.5515317967, 2.855766546], "no_difference"),
    ],
)
def test_rates_on_either_scale_and_either_side(endpoint, events, margin, expected, verdict):
    (look,) = add(trial(margin, [100], endpoint=endpoint), (events[0], 50), (events[1], 50), endpoint).looks
    assert (z_and_interval(look), look.verdict) == (pytest.approx(expected), verdict)
    adjusted = look.values["adjusted"]  # with one look, there is nothing to adjust for
    assert [adjusted["p"], *adjusted["effect"]["interval"]] == pytest.approx(
        [norm.sf(expected[0]), *expected[1:]], 1e-5
    )


@pytest.mark.parametrize(
    ("margin", "expected"),
    [({"difference": 0.2}, [1.673335968, -0.227398488, 0.1425079635]), ({"ratio": 0.7}, [1.798757291])],
)
def test_rates_in_strata(margin, expected):
    fold = add(trial(margin, [91], strata=["site"]), (18, 20), (17, 22), site="a")
    (look,) = add(fold, (9, 25), (13, 24), site="b").looks
    assert z_and_interval(look)[: len(expected)] == pytest.approx(expected)


def test_score_tests_fall_with_the_null_and_are_the_usual_tests_at_no_difference():
    draw = random.Random(1)
    for _ in range(40):
        sizes = [(draw.randint(1, 30), draw.randint(1, 30)) for _ in range(3)]
        tables = [(draw.choice([0, n, draw.randint(0, n)]), n, draw.randint(1, m), m) for n, m in sizes]
        for ratio in (False, True):
            one, all_ = TwoRates.of(tables[:1], ratio=ratio), TwoRates.of(tables, ratio=ratio, stratified=True)
            assert [one.z(0), all_.z(0)] == pytest.approx([pooled_z(*tables[0]), mantel_haenszel(tables).z], abs=1e-6)
            zs = [one.z(null / 10) for null in range(-9, 10)]
            assert zs == sorted(zs, reverse=True)
            assert one.effect_at(1.96) <= one.effect_at(0) <= one.effect_at(-1.96)


def test_a_ratio_with_no_treated_events_has_an_upper_limit_and_with_none_at_all_no_test():
    some, none = (add(trial({"ratio": 2}, [60], endpoint="ill"), (0, 30), (it, 30), "ill").looks[0] for it in (3, 0))
    effect = some.values["effect"]
    assert (some.verdict, effect["estimate"], effect["interval"][0]) == ("noninferior", 0, 0)
    assert 1 < effect["interval"][1] < 2
    assert (none.verdict, "nobody has had the outcome" in none.reason) == ("not_evaluable", True)


def test_means_and_ancova():
    means, ancova = (
        Fold(protocol_of(rule=rule({"difference": 1}, [40], endpoint="y", **keys)), forty()).looks[0]
        for keys in ({}, {"adjust_for": ["age"]})
    )
    # t.test(y[t], y[!t], mu = 1, alternative = "less"), and the two-sided interval
    assert z_and_interval(means) == pytest.approx([norm.isf(0.04673093602), -3.70707396, 1.38207396])
    assert ancova.values["effect"]["interval"] == pytest.approx([-3.341006805, 0.5967182684])  # lm(y ~ t + age)
    assert (means.verdict, ancova.verdict) == ("no_difference", "noninferior")
    assert "the mean of y on drug may be at most 1 mm higher than on placebo" in means.reason


@pytest.mark.parametrize(
    ("strata", "expected"),  # coxph(Surv(time, event) ~ t + strata(site), d)
    [([], [2.121332085, 0.3165275026, 1.410509222]), (["site"], [2.116695163, 0.3070707617, 1.411261957])],
)
def test_a_time_to_event(strata, expected):
    fold = Fold(protocol_of(rule=rule({"hazard_ratio": 1.5}, [32], endpoint="death", strata=strata)), forty())
    fold.wait_until(60)
    look = fold.looks[-1]
    assert (z_and_interval(look), look.verdict) == (pytest.approx(expected), "noninferior")
    assert look.values["per_protocol"]["z"] == look.values["z"]


@pytest.mark.slow
@pytest.mark.parametrize(("strata", "z"), [([], 2.261164), (["node4"], 2.355286)])
def test_levamisole_in_the_colon_trial(strata, z):
    """From the R package survival: Wald's test of a hazard ratio of 1.25 for death."""
    settings = rule({"hazard_ratio": 1.25}, [2000], endpoint="death", strata=strata, treated="Lev", control="Obs")
    design = {"arms": ["Obs", "Lev", "Lev+5FU"], "baseline": {"node4": {"type": "binary"}}, "populations": {}}
    fold = Fold(protocol_of(rule=settings) | design)
    rows = list(csv.DictReader(sample("trials/colon.csv").read_text().splitlines()))
    people = [(it, fold.events.enrol(arm=it["arm"], baseline={"node4": it["node4"] == "1"})) for it in rows]
    for row, person in sorted(people, key=lambda it: int(it[0]["death_days"])):
        fold.events.outcome(person, "death", row["death"] == "1", on=int(row["death_days"]))
    assert fold.status.rules["rule"].values["z"] == pytest.approx(z, abs=1e-5)


def test_two_looks_give_rpacts_repeated_limits_and_p_value():
    """getAnalysisResults(getDesignGroupSequential(kMax = 2, typeOfDesign = "asOF"), data, thetaH0 = -0.1)"""
    first, last = add(add(trial(TENTH, [300, 600]), (128, 150), (127, 150)), (127, 150), (128, 150)).looks
    assert (first.verdict, last.verdict) == ("continue", "noninferior")
    limits = [it.values["worst_effect"]["estimate"] for it in (first, last)]
    assert limits == pytest.approx([-0.11969690807, -0.05790180364], abs=1e-5)
    assert last.values["adjusted"]["p"] == pytest.approx(0.001814158458, abs=1e-6)
    power = first.values["conditional_power"]
    assert power["null"] < 0.5 < 0.95 < power["equal_arms"] < power["trend"]


def test_superiority_is_the_next_step_and_has_a_bound_that_binding_futility_has_not_lowered():
    futility = {"z": [1], "binding": True}
    fold = add(add(trial(TENTH, [100, 200], futility=futility), (32, 50), (30, 50)), (42, 50), (28, 50))
    look = fold.looks[-1]
    superiority = look.values["superiority"]
    assert (look.verdict, verdict_of(look).label) == ("benefit", "Non-inferior and superior")
    assert superiority["z"] == pytest.approx(pooled_z(74, 100, 58, 100))
    assert look.values["bound"] + 0.01 < superiority["bound"] == pytest.approx(1.968595646, abs=1e-5)


def test_among_hypotheses_it_passes_its_alpha_on_and_does_not_also_spend_it_on_superiority():
    rules = {"first": rule(TENTH, [100]), "second": efficacy([100], boundary=ONE_SIDED)}
    family = {"hypotheses": {"alpha": 0.025, "sided": 1, "sequence": list(rules)}}
    fold = add(Fold(two_arms(**rules) | family), (45, 50), (30, 50))
    assert {it.rule: it.verdict for it in fold.looks} == {"first": "noninferior", "second": "benefit"}
    tables = GroupSequential(fold.protocol.rules["first"], fold.protocol).tables()
    assert not any("superiority" in it.title for it in tables)


def test_a_failure_is_never_called_no_difference_to_a_reader():
    fold = add(trial(TENTH, [100]), (20, 50), (40, 50))
    (look,) = fold.looks
    assert verdict_of(look).label == "Non-inferiority not shown"
    said = finding(look, fold.protocol)
    assert "on drug may be at most 10 percentage points lower than on placebo" in said
    assert "the boundary for non-inferiority (1.960) is not crossed" in said
    assert "benefit" not in str(evidence_of(look, fold.protocol).results).lower()


def test_a_per_protocol_result_that_disagrees_is_said_aloud_and_alerts_again_when_it_comes_late():
    fold = add(trial({"difference": 0.2}, [100]), (40, 50), (42, 50))
    assert fold.looks[0].values["per_protocol"]["agrees"]
    for name in ("P1", "P2", "P3"):  # they did well, but on the control's treatment
        fold.events.correct(fold.events.find(name, type="treatment"), arm="placebo")
    look = fold.looks[-1]
    assert (look.verdict, look.values["per_protocol"]["n"]) == ("noninferior", 97)
    for said in look.reason, finding(look, fold.protocol):
        assert "Caution: the per-protocol result disagrees. It does not show non-inferiority" in said
    turned = next(it for it in fold.looks if not it.values["per_protocol"]["agrees"])
    assert [it for it in fold.looks[1:] if it.fired] == [turned]


def test_a_signed_look_alerts_when_a_correction_makes_the_sets_disagree():
    fold = add(trial({"difference": 0.2}, [100], data_cut="signed"), (40, 50), (42, 50))
    fold.act("statistician", "sign_cut", rule="rule")
    for name in ("P1", "P2", "P3"):
        fold.events.correct(fold.events.find(name, type="treatment"), arm="placebo")
    (alert,) = [it for it in fold.looks[2:] if it.fired]
    assert "would have given noninferior (the per-protocol result disagrees)" in alert.reason


def test_treatment_that_is_not_recorded_is_not_taken_for_granted():
    (none,) = add(trial(TENTH, [40]), (18, 20), (17, 20), treatment=False).looks
    assert "there is no per-protocol result, and the treatment received is not recorded for 40" in none.reason
    (some,) = add(add(trial(TENTH, [44]), (2, 2), (2, 2), treatment=False), (18, 20), (17, 20)).looks
    assert "Caution: the treatment received is not recorded for 4" in some.reason


@pytest.mark.parametrize("margin", [{"difference": 0.15}, {"ratio": 0.9}, None])
def test_no_amendment_changes_the_margin(margin):
    with pytest.raises(InvalidInput, match="noninferiority"):
        trial(TENTH, [100]).amend(two_arms(MORE, rule=rule(margin, [100])))


@pytest.mark.parametrize(
    ("margin", "keys", "words"),
    [
        ({"difference": 10}, {}, "noninferiority.difference: .* for 10 percentage points, write 0.1"),
        ({"difference": -0.1}, {}, "write it as a number above 0"),
        ({"difference": 10}, {"endpoint": "score"}, "spans the endpoint's whole range"),
        ({"ratio": 1.25}, {}, "a worse ratio is below 1; did you mean 0.8"),
        ({"ratio": 0.8}, {"endpoint": "ill"}, "a worse ratio is above 1; did you mean 1.25"),
        ({"ratio": 1}, {}, "for superiority, remove the margin"),
        ({"ratio": 80}, {}, "should be a ratio"),
        ({"hazard_ratio": 0.8}, {"endpoint": "death"}, "a worse ratio is above 1"),
        ({"hazard_ratio": 1.25}, {}, "hazard_ratio: is the wrong scale for type binary"),
        ({"ratio": 1.25}, {"endpoint": "death"}, "wrong scale .* give `hazard_ratio`"),
        ({"ratio": 1.25}, {"endpoint": "y"}, "wrong scale .* give `difference`"),
        ({"difference": 1}, {"endpoint": "grade"}, "has no scale on type ordinal"),
        ({}, {}, "should give one margin"),
        (TENTH | {"ratio": 0.8}, {}, "should give one margin"),
        (TENTH, {"boundary": ONE_SIDED | {"sided": 2}}, "boundary.sided: a margin is tested on one side"),
        (TENTH, {"test": "fisher"}, "cannot test a margin"),
        (None, {"test": "farrington_manning"}, "add `noninferiority`"),
        (TENTH, {"analyses": [{"name": "a", "endpoint": "well"}], "final": {"analysis": "a"}}, "final: does not go"),
    ],
)
def test_a_margin_that_could_be_misread_is_refused(margin, keys, words):
    with pytest.raises(InvalidInput, match=words):
        trial(margin, [100], **keys)


def is_queried(fold):
    return any(it.kind == "crossover" for it in fold.trial.context.participant("P1").queries)


def began_on_control(endpoint, margin, **options):
    fold = Fold(two_arms(MORE, rule=rule(margin, [20], endpoint=endpoint)), **options)
    people = [(fold.events.enrol(arm=arm), arm) for arm in ("drug", "placebo") * 10]
    fold.events.add("treatment", "P1", arm="placebo")
    for person, arm in people:
        fold.events.add("treatment", person, arm=arm, on=1)
    for index, (person, _) in enumerate(people):
        fold.events.outcome(person, endpoint, endpoint == "death" or index > 4, on=2 + index)
    return fold


@pytest.mark.parametrize(("endpoint", "margin"), [("well", TENTH), ("death", {"hazard_ratio": 1.3})])
def test_someone_who_began_on_the_other_arm_is_not_per_protocol(endpoint, margin):
    fold = began_on_control(endpoint, margin)
    assert fold.looks[-1].values["per_protocol"]["n"] == 19
    assert is_queried(fold)


def test_an_old_log_counts_them_until_its_upgrade():
    fold = began_on_control("well", TENTH, as_released=True)
    assert (fold.looks[-1].values["per_protocol"]["n"], is_queried(fold)) == (20, False)
    (new,) = fold.upgrade()
    assert (new.values["per_protocol"]["n"], new.corrections) == (19, ["every_treatment"])


def test_after_an_earlier_crossing_the_adjusted_result_is_withheld_and_an_old_one_is_superseded():
    fold = Fold(two_arms(MORE, rule=rule({"difference": 0.3}, [100, 200], action="hold")), as_released=True)
    first, old = add(add(fold, (42, 50), (40, 50)), (42, 50), (40, 50)).looks
    assert old.values["adjusted"]["p"] == pytest.approx(first.values["alpha_spent"], rel=0.01)  # whatever the data
    (new,) = fold.upgrade()
    assert (new.supersedes, new.corrections, new.fired) == (old.id, ["first_crossing"], False)
    shown = [it for it in evidence_of(new, fold.protocol).results if "interim analyses" in it[0]]
    assert [text.split(",")[0] for _, text in shown] == ["A boundary was crossed at analysis 1"]


def test_a_headline_says_what_its_effect_is_adjusted_for():
    fold = Fold(protocol_of(rule=rule({"difference": 1}, [40], endpoint="y", adjust_for=["age"])), forty())
    assert "on placebo; adjusted for age, mean difference" in finding(fold.looks[-1], fold.protocol)
