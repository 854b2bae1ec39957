"""`noninferiority` in planned analyses. The R calls are those of the same test in monitoring."""

import pytest
from scipy.stats import norm, t

from support.fold import Fold
from support.followed import people, values_of
from support.forty import forty, protocol_of
from support.trials import Events
from trialwatch.analysis.data import Data
from trialwatch.analysis.running import run_analyses
from trialwatch.protocol.problems import InvalidInput
from trialwatch.reports.document import Table, Text


def analysed(events, kind, endpoint, margin, /, **keys):
    settings = {"kind": kind, "endpoint": endpoint, "treated": "drug", "control": "placebo", "noninferiority": margin}
    protocol = protocol_of()
    protocol["endpoints"]["well"] |= {"window": "5d", "tolerance": "5d"}
    fold = Fold(protocol | {"analyses": {"main": settings | keys}}, events)
    fold.wait_until(60)
    return run_analyses(Data.of(fold.trial, []), ["main"])["main"]


def counts(*strata):
    events = Events()
    for site, groups in enumerate(strata):
        for arm, (well, n) in zip(("drug", "placebo"), groups, strict=True):
            events.group(arm, "well", well, n, site=f"site {site}")
    return events


def z_and_interval(result):
    found = result.values["noninferiority"]["itt"]
    return [found["z"], *found["effect"]["interval"]]


@pytest.mark.parametrize(
    ("kind", "margin", "keys", "strata", "expected"),
    [
        ("chi_square", {"difference": 0.2}, {}, [[(40, 50), (42, 50)]], [2.026865974, -0.1945287347, 0.1143590402]),
        ("chi_square", {"ratio": 0.8}, {}, [[(40, 50), (42, 50)]], [1.721150519, 0.7784254469, 1.155959742]),
        (
            "cmh",
            {"difference": 0.2},
            {"strata": {"site": {}}},
            [[(18, 20), (17, 22)], [(9, 25), (13, 24)]],
            [1.673335968, -0.227398488, 0.1425079635],
        ),
    ],
)
def test_rates_have_the_score_test(kind, margin, keys, strata, expected):
    result = analysed(counts(*strata), kind, "well", margin, **keys)
    assert z_and_interval(result) == pytest.approx(expected)
    assert result.values["noninferiority"]["noninferior"] == (expected[0] > 1.96)
    assert "the treatment received is not recorded" in result.values["warnings"][0]


@pytest.mark.parametrize(
    ("kind", "endpoint", "margin", "expected"),
    [
        ("t_test", "y", {"difference": 1}, [norm.isf(0.04673093602), -3.70707396, 1.38207396]),
        ("cox", "death", {"hazard_ratio": 1.5}, [2.121332085, 0.3165275026, 1.410509222]),
    ],
)
def test_models_hold_their_estimate_against_the_margin(kind, endpoint, margin, expected):
    result = analysed(forty(), kind, endpoint, margin)
    assert z_and_interval(result) == pytest.approx(expected)
    assert result.values["noninferiority"]["sets_agree"]


@pytest.mark.parametrize(
    ("kind", "endpoint", "keys", "limit", "words"),
    [
        ("ancova", "y", {"adjust_for": ["age"]}, 1, "mm higher than on placebo"),
        ("restricted_mean", "death", {"up_to": 15, "unit": "days"}, 0, "days lower than on placebo"),
    ],
)
def test_the_finding_turns_where_the_interval_meets_the_margin(kind, endpoint, keys, limit, words):
    edge = abs(analysed(forty(), kind, endpoint, None, **keys).values["effect"]["interval"][limit])
    wide, narrow = (analysed(forty(), kind, endpoint, {"difference": edge * it}, **keys) for it in (1.001, 0.999))
    assert [it.values["noninferiority"]["noninferior"] for it in (wide, narrow)] == [True, False]
    assert any(words in it.text for it in wide.blocks if isinstance(it, Text))


def test_a_risk_ratio_is_held_against_its_margin_by_walds_test():
    # glm(cbind(c(40, 42), c(10, 8)) ~ c(1, 0), binomial("log")); z is (estimate - log(0.8)) / error
    result = analysed(counts([(40, 50), (42, 50)]), "risk_ratio", "well", {"ratio": 0.8})
    assert z_and_interval(result) == pytest.approx([1.857608, 0.7923512, 1.144732], rel=1e-5)
    assert result.values["noninferiority"]["noninferior"] is False


@pytest.mark.parametrize(("margin", "shown"), [(0.5, False), (1, True)])
def test_a_mixed_model_is_held_against_its_margin_by_the_shifted_t(margin, shown):
    estimate, se, df = -4.837822, 2.712727, 38.9563  # Kenward and Roger's, from R's mmrm in test_adjusted_means.py
    model = {"kind": "mmrm", "endpoint": "week_12", "earlier": ["week_4", "week_8"], "by_visit": ["start"]}
    values = values_of(people(), **model, adjust_for=["start", "frail"], noninferiority={"difference": margin})
    found = values["noninferiority"]["itt"]
    expected = [t.sf((margin - estimate) / se, df), *t.interval(0.95, df, estimate, se)]
    assert [found["p"], *found["effect"]["interval"]] == pytest.approx(expected, rel=1e-3)
    assert found["noninferior"] is shown


def test_the_safety_set_has_both_others_beside_it_and_the_second_interval_is_explained():
    result = analysed(counts([(40, 50), (42, 50)]), "chi_square", "well", {"difference": 0.2}, set="safety")
    table = next(it for it in result.blocks if isinstance(it, Table))
    assert [row[0] for row in table.rows] == ["Safety set, as treated", "Intention to treat", "Per protocol"]
    assert "the ones to hold against it" in table.note


@pytest.mark.parametrize("arms", [("drug", "placebo"), ("placebo", "drug")])
def test_per_protocol_leaves_out_whoever_ever_had_the_other_arm(arms):
    events = counts([(40, 50), (42, 50)])
    for day, arm in enumerate(arms, 1):
        events.add("treatment", "P1", arm=arm, on=day)
    found = analysed(events, "chi_square", "well", {"difference": 0.2}).values["noninferiority"]
    assert (found["itt"]["n"], found["per_protocol"]["n"]) == (100, 99)


def test_sets_that_disagree_are_a_warning():
    events = counts([(40, 50), (42, 50)])
    for name in ("P1", "P2", "P3"):
        events.add("treatment", name, arm="placebo")
    result = analysed(events, "chi_square", "well", {"difference": 0.2})
    found = result.values["noninferiority"]
    assert (found["noninferior"], found["per_protocol"]["noninferior"], found["per_protocol"]["n"]) == (True, False, 97)
    assert result.values["warnings"][0] == "The analysis sets disagree on non-inferiority."


def test_multiple_imputation_is_pooled_and_comes_near_the_complete_cases():
    events = counts([(80, 100), (84, 100)])
    complete = z_and_interval(analysed(counts([(80, 100), (84, 100)]), "chi_square", "well", {"difference": 0.2}))
    for arm in ("drug", "placebo") * 5:
        events.enrol(arm=arm)
    result = analysed(events, "chi_square", "well", {"difference": 0.2}, impute=[{"method": "multiple"}])
    assert result.values["noninferiority"]["itt"]["n"] == 210
    assert z_and_interval(result)[1:] == pytest.approx(complete[1:], abs=0.015)


def test_with_no_data_there_is_no_finding():
    assert analysed(Events(), "chi_square", "well", {"ratio": 0.8}).values["noninferiority"]["noninferior"] is None


@pytest.mark.parametrize(
    ("kind", "endpoint", "margin", "keys", "words"),
    [
        ("logistic", "well", {"ratio": 0.8}, {}, "cannot be tested by this kind"),
        ("cmh", "y", {"difference": 1}, {"strata": {"site": {}}}, "cannot be tested by this kind"),
        ("risk_ratio", "well", {"difference": 0.1}, {}, "wrong scale for risk_ratio; give `ratio`"),
        ("restricted_mean", "death", {"hazard_ratio": 1.2}, {"up_to": 3}, "give `difference`"),
        ("cox", "death", {"hazard_ratio": 0.8}, {}, "did you mean 1.25"),
        ("chi_square", "well", {"difference": 0.1}, {"margin": -0.1}, "is a second margin"),
    ],
)
def test_a_margin_that_the_kind_cannot_test_is_refused(kind, endpoint, margin, keys, words):
    with pytest.raises(InvalidInput, match=words):
        analysed(Events(), kind, endpoint, margin, **keys)
