"""`test: clustered`. Expected values are from R's clubSandwich: coef_test(lm(y ~ arm), "CR2", cluster = site).

The degrees of freedom are sum(l)^2 / sum(l^2) in R, where l are the eigenvalues of
t(G) %*% outer(site, site, "==") %*% G, and G is that of Imbens and Kolesar (2016), from the full hat matrix.
"""

import pytest
from scipy.stats import norm, t

from support.clusters import ON_DRUG, ON_PLACEBO, by_site, clustered, enrolled, scored
from support.fold import Fold
from support.trials import efficacy
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.status import status_of
from trialwatch.protocol.problems import InvalidInput
from trialwatch.reports.headline import headline

DF = 5.022277489
ONE_SIDED = {"family": "spending_obrien_fleming", "alpha": 0.025, "sided": 1}


def trial(looks=(200,), **changes):
    return by_site({"main": clustered(looks, **changes)})


@pytest.mark.parametrize(
    ("endpoint", "measure", "difference", "se", "icc"),
    [
        ("well", "risk_difference", 0.268686869, 0.0897443118, 0.05944467409),
        ("score", "mean_difference", 3.20737374, 0.970176102, 0.05617291719),
    ],
)
def test_a_look_agrees_with_r(endpoint, measure, difference, se, icc):
    # The correlation is from the mean squares of anova(lm(y ~ arm + site)).
    (look,) = scored(trial(endpoint=endpoint)).looks
    values, half = look.values, t.isf(0.025, DF) * se
    assert (look.verdict, values["clusters"], values["effect"]["measure"]) == (
        "benefit",
        {"treated": 5, "control": 6},
        measure,
    )
    assert [values[it] for it in ("z", "df", "icc")] == pytest.approx([norm.isf(t.sf(difference / se, DF)), DF, icc])
    assert values["effect"]["interval"] == pytest.approx([difference - half, difference + half])
    assert values["adjusted"]["effect"]["estimate"] == pytest.approx(difference, rel=1e-3)


def test_sites_of_one_size_give_welchs_test_of_their_rates():
    # t.test(c(9, 6, 7, 4, 8) / 10, c(2, 5, 3, 6, 1) / 10)
    drug = {site: (it, 10) for site, it in zip("ABCDE", (9, 6, 7, 4, 8), strict=True)}
    placebo = {site: (it, 10) for site, it in zip("FGHIJ", (2, 5, 3, 6, 1), strict=True)}
    (look,) = enrolled(trial([100]), drug, placebo).looks
    assert (look.values["t"], look.values["df"]) == pytest.approx((2.68793601114, 8))


def test_events_spread_evenly_by_luck_are_no_surer_than_independent_ones():
    (look,) = enrolled(trial([160]), dict.fromkeys("ABCD", (1, 20)), dict.fromkeys("EFGH", (0, 20))).looks
    assert (look.verdict, look.values["t"]) == ("no_difference", pytest.approx(0.05 / (0.05 * 0.95 / 80) ** 0.5))


def test_a_margin_is_tested_on_the_same_degrees_of_freedom():
    (look,) = enrolled(trial(boundary=ONE_SIDED, noninferiority={"difference": 0.1})).looks
    assert look.values["z"] == pytest.approx(norm.isf(t.sf(0.368686869 / 0.0897443118, DF)))


def test_an_early_look_with_too_few_sites_is_not_evaluable_and_none_claims_conditional_power():
    early, later, last = enrolled(trial([126, 182, 200])).looks
    assert (early.verdict, "4 sites on each arm, and one arm has 2" in early.reason) == ("not_evaluable", True)
    assert (later.values["conditional_power"], last.values["adjusted"]) == ({}, None)


@pytest.mark.parametrize(("later", "raised"), [({"I": (40, 80)}, True), (dict.fromkeys("IJKLMNOP", (5, 10)), False)])
def test_a_safe_bound_decides_when_later_sites_are_much_larger(later, raised):
    fold = enrolled(trial([80, 160]), dict.fromkeys("ABCD", (6, 10)), dict.fromkeys("EFGH", (4, 10)) | later)
    # Of the one-sided 0.025, O'Brien and Fleming's function has spent 0.001525 at halfway.
    bound, look = norm.isf(0.025 - 0.001525) if raised else 1.9686, fold.looks[-1]
    assert (look.values["bound"], "is raised" in look.reason) == (pytest.approx(bound, abs=1e-4), raised)


def test_a_z_between_the_planned_bound_and_the_safe_one_is_no_benefit():
    rule = trial([80, 160], boundary={"z": [3.5, 1.0], "sided": 1})
    sites = dict.fromkeys("ABCD", (6, 10)), dict.fromkeys("EFGH", (4, 10)) | {"I": (36, 80)}
    z = enrolled(rule, *sites).looks[-1].values["z"]
    look = enrolled(trial([80, 160], boundary={"z": [3.5, z - 1e-4], "sided": 1}), *sites).looks[-1]
    assert (look.verdict, look.values["planned_bound"] < z < look.values["bound"]) == ("no_difference", True)


LISTED = {it: {} for it in ON_DRUG | ON_PLACEBO}


@pytest.mark.parametrize("mended_by", ["correction", "amendment"])
def test_a_site_off_the_list_gives_no_verdict_until_that_is_mended(mended_by):
    fold = enrolled(trial() | {"sites": LISTED}, ON_DRUG, ON_PLACEBO | {"K": (4, 17), "K Surgery": (0, 1)})
    assert (fold.looks[-1].verdict, "not list ('K Surgery'" in fold.looks[-1].reason) == ("not_evaluable", True)
    if mended_by == "correction":
        fold.events.correct(fold.events.find("P200", type="enrolment"), site="K")
    else:
        fold.amend(trial() | {"sites": LISTED | {"K Surgery": {}}})
    assert (fold.looks[-1].verdict, "No outcome" in fold.looks[-1].reason) == ("benefit", False)


@pytest.mark.parametrize(
    ("names", "doubted"),
    [
        (("St Marys", "St Marys Surgery"), True),
        (("St Marys", "St Mayrs"), True),
        (("St Mary's", "Saint Marys"), True),
        (("North End", "South End"), False),
        (("Clinic 11", "Clinic 12"), False),
        (("Ward A", "Ward B"), False),
    ],
)
def test_with_no_list_like_names_are_pointed_out(names, doubted):
    fold = enrolled(trial([220]), ON_DRUG, ON_PLACEBO | dict.fromkeys(names, (3, 10)))
    look = fold.looks[-1]
    told = look.reason, headline(look, fold.trial.protocol), " ".join(status_of(fold.trial, ()).warnings)
    assert ["like names" in it for it in told] == [doubted] * 3


def test_blinded_re_estimation_is_refused():
    with pytest.raises(InvalidInput, match="resize: takes participants as independent"):
        load_protocol(trial(resize={"blinded": {"at": 100, "rate": 0.3}, "at_most": 400}))


def test_a_site_with_no_outcomes_is_named():
    fold = Fold(trial())
    fold.events.enrol(arm="drug", site="Lakeside")
    for arm, sites in (("drug", ON_DRUG), ("placebo", ON_PLACEBO)):
        for site, (events, n) in sites.items():
            fold.events.group(arm, "well", events, n, site=site)
    said = headline(fold.looks[-1], fold.trial.protocol)
    assert ("(5 of 6 sites)" in said, "(6 sites)" in said) == (True, True)
    assert all("No outcome is counted from 'Lakeside'" in it for it in (said, fold.looks[-1].reason))


def test_arms_that_are_swapped_in_the_data_give_no_verdict():
    sites = {it: {"arm": "placebo"} for it in ON_DRUG} | {it: {"arm": "drug"} for it in ON_PLACEBO}
    (look,) = enrolled(trial() | {"sites": sites}).looks
    assert (look.verdict, "more on another arm than their site's" in look.reason) == ("not_evaluable", True)


@pytest.mark.parametrize(("site", "words"), [("A", "more than one arm"), (None, "no site"), ("f", "one cluster")])
def test_a_look_on_unsound_clusters_is_decided_once_they_are_corrected(site, words):
    fold = enrolled(trial(), ON_DRUG, ON_PLACEBO | {"K": (4, 17), site: (0, 1)})
    assert (fold.looks[-1].verdict, words in fold.looks[-1].reason) == ("not_evaluable", True)
    fold.events.correct(fold.events.find("P200", type="enrolment"), site="K")
    assert fold.looks[-1].values["t"] == pytest.approx(2.9939153)


@pytest.mark.parametrize(
    ("protocol", "words"),
    [
        (by_site({"main": efficacy([200])}), "main.test: must allow for the sites"),
        (trial() | {"clusters": None}, "main.test: is for a trial that randomises sites"),
        (trial() | {"sites": {it: {} for it in "ABCDEFG"}}, "main.test: needs at least 4 clusters"),
        (trial() | {"sites": {it: {"arm": "drug"} for it in "ABCDEFG"} | {"H": {}}}, "needs at least 4 clusters"),
        (trial(strata=["site"]), "main.strata"),
        (trial(analyses=[{"name": "more", "endpoint": "score"}]), r"analyses\[0\].test"),
        (trial(boundary=ONE_SIDED, noninferiority={"ratio": 0.8}), "noninferiority.ratio"),
        (trial([100, 200], boundary=ONE_SIDED, futility={"z": [0], "binding": True}), "could inflate alpha"),
        (trial() | {"endpoints": {"well": {"type": "time_to_event", "better": "longer"}}}, "no test that allows"),
    ],
)
def test_what_does_not_allow_for_clusters_is_refused(protocol, words):
    with pytest.raises(InvalidInput, match=words):
        load_protocol(protocol)
