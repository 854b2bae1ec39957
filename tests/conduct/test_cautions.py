import random

import pytest
from scipy.stats import chi2_contingency

from support.adaptive import enriching
from support.fold import Fold
from support.trials import efficacy, two_arms
from trialwatch.analysis.data import Data
from trialwatch.analysis.running import run_analyses
from trialwatch.conduct.status import status_of
from trialwatch.protocol_checks import warnings_about
from trialwatch.stats.clustering import clustering

WELL = {"kind": "chi_square", "endpoint": "well", "treated": "drug", "control": "placebo"}
DRY = {"endpoints": {"well": {"type": "binary", "better": "higher"}, "dry": {"type": "binary", "better": "higher"}}}
THREE = {"arms": ["drug", "placebo", "other"]}
HALF = {"family": "spending_obrien_fleming", "alpha": 0.0125, "sided": 1}


def planned(**more):
    return two_arms(a=efficacy([40, 100])) | DRY | {"analyses": {"main": WELL}} | more


def both(first=None, **changes):
    rules = {"a": efficacy([100], **changes), "b": efficacy([100], endpoint="dry", **changes) | (first or {})}
    return {"rules": rules, "analyses": {"main": {"kind": "rule", "rule": "a"}}}


def warned(fold, *, unblinded=True):
    return status_of(fold.trial, (), unblinded=unblinded).warnings


def analysed(fold, name="main"):
    return run_analyses(Data.of(fold.trial, fold.decisions), [name])[name]


def at_sites(sites, **more):
    fold = Fold(planned(**more))
    for site, (on_drug, on_placebo) in sites.items():
        fold.events.group("drug", "well", on_drug // 2, on_drug, site=site)
        fold.events.group("placebo", "well", on_placebo // 2, on_placebo, site=site)
    return fold


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (both(), "a and b each spend their own alpha. Nothing adjusts for multiplicity"),
        (both(boundary={"z": [1.96], "sided": 2}), "can reach about 5.0%"),
        (both({"treated": "other"}) | THREE, "several arms against one control"),
        ({"analyses": {"main": WELL, "more": WELL | {"treated": "other"}}} | THREE, "several arms with placebo"),
        ({"analyses": {"main": WELL | {"title": "Primary"}, "co_primary": WELL | {"endpoint": "dry"}}}, "primary"),
        (
            {"analyses": {"main": WELL | {"margin": 0.1}}},
            "If non-inferiority is meant, write `noninferiority: {difference: 0.1}`",
        ),
        ({"title": "A non-inferiority trial", "analyses": both()["analyses"]}, "Rule a tests superiority"),
        ({"title": "A cluster-randomised trial"}, "each site has one arm"),
        ({"sources": {"edc": {"site": "ward", "arm": {"column": "ward", "codes": {"A": "drug"}}}}}, "site's column"),
    ],
)
def test_check_the_status_and_the_analyses_give_the_same_warning(more, words):
    fold = Fold(planned(**more))
    (warning,), result = warned(fold, unblinded=False), analysed(fold)
    assert words in warning
    assert [f"{problem.message}." for problem in warnings_about(fold.protocol)] == [warning]
    assert (result.values["warnings"], result.blocks[0].text) == ([warning], f"Warning: {warning}")


@pytest.mark.parametrize(
    "more",
    [
        both(boundary=HALF),
        both({"retired": True}),
        {"analyses": {"main": WELL | {"margin": -0.1}}},
        {"analyses": {"main": WELL | {"title": "Primary"}, "primary_per_protocol": WELL | {"set": "per_protocol"}}},
        {
            "analyses": {
                name: WELL | {"treated": arm, "confidence": 0.975}
                for name, arm in (("main", "drug"), ("more", "other"))
            }
        }
        | THREE,
        {"title": "A randomised trial in cluster headache"},
    ],
)
def test_a_sound_design_gets_none(more):
    fold = Fold(planned(**more))
    assert (warned(fold), warnings_about(fold.protocol), analysed(fold).values.get("warnings")) == ([], [], None)


def test_efficacy_rules_of_different_kinds_are_added_up():
    protocol = enriching()
    protocol["rules"]["a"] = efficacy([100])
    assert "about 2.8%" in warned(Fold(protocol))[0]  # 2.5%, and 0.28% beyond z = 2.772


@pytest.mark.parametrize(
    ("sites", "words"),
    [
        ({"01": (5, 0), "02": (0, 5)}, "Each of the 2 sites has only one arm."),
        ({f"{site}": (2, 0) if site % 2 else (0, 2) for site in range(30)}, "Each of the 30 sites has only one arm."),
        ({"01": (19, 1), "02": (0, 20), "03": (20, 0), "04": (0, 20)}, "3 of 4 sites have one arm"),
    ],
)
def test_sites_with_one_arm_are_told_only_to_the_unblinded(sites, words):
    fold = at_sites(sites)
    (warning,) = warned(fold)
    assert words in warning
    assert (analysed(fold).values["warnings"], warned(fold, unblinded=False)) == ([warning], [])


def test_small_sites_that_have_one_arm_by_chance_do_not_warn():
    assert warned(at_sites({"01": (2, 0), "02": (0, 2)})) == warned(at_sites({"01": (30, 0)})) == []
    fold, draw = Fold(planned()), random.Random(1)
    for _ in range(200):
        fold.events.enrol(arm=draw.choice(["drug", "placebo"]), site=f"{draw.randrange(80)}")
        assert warned(fold) == []


def test_clustering_is_pearsons_test():
    found, expected = (
        clustering([{"a": 9, "b": 1}, {"b": 7}, {"a": 4, "b": 5}]),
        chi2_contingency([[9, 1], [0, 7], [4, 5]]),
    )
    assert (found.p, found.strength) == pytest.approx((expected.pvalue, (expected.statistic - 2) / (26 - 2)))


def test_spellings_of_one_site_warn_everyone_until_they_are_corrected():
    fold = at_sites({"St James": (2, 2), "ST  JAMES": (1, 0), "York": (2, 2)})
    (warning,) = warned(fold, unblinded=False)
    assert "differ only in letter case, spacing or leading zeros" in warning
    assert "York" not in warning
    fold.events.correct(fold.events.find("P5", type="enrolment"), site="St James")
    assert warned(fold) == []


def test_a_spelling_that_minimisation_has_only_from_a_request_warns_too():
    fold = at_sites({"Leeds": (1, 1)}, allocation={"method": "minimisation", "p": 0.8, "factors": {"site": {}}})
    fold.allocation("P9", site="LEEDS")
    assert "LEEDS" in warned(fold, unblinded=False)[0]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"rules": {"a": efficacy([40, 200])}}, "raised the size of rule a from 100 to 200"),
        ({"rules": {"a": efficacy([40, 50, 100])}}, "added looks to rule a"),
        ({"rules": {"a": efficacy([40, 100], retired=True), "b": efficacy([300])}}, "added the efficacy rule b"),
        ({"max_participants": 400}, "raised the sample size from 100 to 400"),
    ],
)
def test_a_redesign_warns_the_unblinded_only_if_it_follows_a_look(more, words):
    early, late = (at_sites({"01": (n, n)}, max_participants=100) for n in (10, 20))
    for fold in (early, late):
        fold.amend(planned(**{"max_participants": 100} | more))
    (warning,) = warned(late)
    assert warning.startswith(f"After the unblinded look 1 of rule a, version 2 {words}.")
    assert analysed(late).values["warnings"] == [warning]
    assert warned(early) == warned(late, unblinded=False) == []


def test_a_new_ratio_warns_of_the_two_arms_that_it_parts():
    analyses = {"main": WELL, "dry": WELL | {"endpoint": "dry", "treated": "other"}}
    fold = at_sites({"01": (2, 2)}, allocation={"method": "simple"}, **THREE)
    fold.amend(planned(allocation={"method": "simple", "ratio": [2, 1, 1]}, analyses=analyses, **THREE))
    (warning,) = analysed(fold).values["warnings"]
    assert "changed the allocation ratio of drug and placebo" in warning
    assert "warnings" not in analysed(fold, "dry").values


def test_an_arm_that_begins_late_with_no_amendment_warns():
    fold = at_sites({"01": (20, 20)}, **THREE)
    fold.events.enrol(arm="other", on=30)
    (warning,) = warned(fold)
    assert "first enrolment on other came after 40 on other arms" in warning
