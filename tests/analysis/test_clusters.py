"""Expected values are from R's clubSandwich: coef_test(lm or glm, vcov = "CR2", cluster = site).

The degrees of freedom are sum(l)^2 / sum(l^2) in R, where l are the eigenvalues of
t(G) %*% outer(site, site, "==") %*% G, and G is that of Imbens and Kolesar (2016), from the full hat matrix.
"""

from math import exp, log

import pytest
from scipy.stats import t

from support.clusters import ON_DRUG, ON_PLACEBO, by_site, enrolled, scored
from support.fold import Fold
from trialwatch.analysis.data import Data
from trialwatch.analysis.running import run_analyses
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.problems import InvalidInput


def plan(kind, endpoint="well", **more):
    main = {"kind": kind, "endpoint": endpoint, "treated": "drug", "control": "placebo"}
    return by_site(analyses={"main": main | more})


def found(fold):
    return run_analyses(Data.of(fold.trial, fold.decisions), ["main"])["main"].values


@pytest.mark.parametrize(
    ("protocol", "expected", "tolerance"),
    [
        (plan("chi_square"), (0.268686869, 0.0897443118, 5.022277489), 1e-7),
        (plan("t_test", "score"), (3.20737374, 0.970176102, 5.022277489), 1e-7),
        (plan("ancova", "score", adjust_for=["age"]), (3.216217784, 0.9290011646, 5.020611355), 1e-7),
        (plan("logistic"), (exp(1.11130281), 0.387265736), 1e-6),
        (plan("risk_ratio"), (exp(0.50488207), 0.190130783), 1e-6),
        (plan("logistic", adjust_for=["age"]), (exp(1.1230998987), 0.3855654166), 1e-3),
    ],
)
def test_each_kind_agrees_with_r(protocol, expected, tolerance):
    values = found(scored(protocol))
    figures = values["effect"]["estimate"], values["effect"]["se"], values["df"]
    assert figures[: len(expected)] == pytest.approx(expected, rel=tolerance)
    assert values["df"] == pytest.approx(5.0, abs=0.3)
    assert (values["clusters"], values["outcomes"]["treated"].get("interval")) == ({"treated": 5, "control": 6}, None)
    assert values["icc"] == pytest.approx(0.05944467409 if values["endpoint"] == "well" else 0.05617291719)


@pytest.mark.parametrize(
    ("protocol", "statistic"),
    [
        (plan("chi_square", noninferiority={"difference": 0.1}), 0.368686869 / 0.0897443118),
        (plan("risk_ratio", noninferiority={"ratio": 0.8}), (0.50488207 - log(0.8)) / 0.190130783),
    ],
)
def test_a_margin_is_held_against_the_clustered_error(protocol, statistic):
    values = found(enrolled(protocol))
    assert values["noninferiority"]["itt"]["p"] == pytest.approx(t.sf(statistic, values["df"]), rel=1e-5)


@pytest.mark.parametrize(
    ("on_placebo", "words"),
    [
        (dict.fromkeys("FGH", (3, 9)), "4 sites on each arm, and one arm has 3"),
        (ON_PLACEBO | {"A": (1, 1)}, "more than one arm"),
        (ON_PLACEBO | {None: (1, 1)}, "no site"),
        (ON_PLACEBO | {"k": (1, 1)}, "may be one cluster"),
    ],
)
def test_there_is_no_estimate_from_unsound_clusters(on_placebo, words):
    assert words in found(enrolled(plan("logistic"), ON_DRUG, on_placebo))["not_estimable"]


def followed(**settings):
    protocol = plan("cox", "death", **settings)
    fold = Fold(protocol | {"endpoints": {"death": {"type": "time_to_event", "better": "longer"}}})
    sites = [
        (number, site) for number, (site, (_, n)) in enumerate((ON_DRUG | ON_PLACEBO).items(), 1) for _ in range(n)
    ]
    people = [
        fold.events.enrol(arm="drug" if site in ON_DRUG else "placebo", site=site, baseline={"age": 40 + i * 7 % 31})
        for i, (_, site) in enumerate(sites)
    ]
    days = [(1 + i * 13 % 37) * (1 + number % 3 + (site in ON_DRUG)) for i, (number, site) in enumerate(sites)]
    for i in sorted(range(len(days)), key=days.__getitem__):
        fold.events.outcome(people[i], "death", i % 4 > 0, on=days[i])
    return found(fold)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("adjust_for", "expected"), [([], (-0.92493551, 0.38089181)), (["age"], (-0.92521624, 0.38050701))]
)
def test_coxs_model_has_the_jackknifes_error(adjust_for, expected):
    # b <- sapply(1:11, function(g) coef(coxph(Surv(days, died) ~ drug + age, subset = site != g))[1])
    # sqrt(10 / 11 * sum((b - the whole fit's)^2))
    values = followed(adjust_for=adjust_for, noninferiority={"hazard_ratio": 1.3})
    estimate, se = log(values["effect"]["estimate"]), values["effect"]["se"]
    assert ((estimate, se), values["df"]) == (pytest.approx(expected, rel=1e-5), pytest.approx(5.02, abs=0.01))
    assert values["statistic"] == pytest.approx(-estimate / se)
    assert values["noninferiority"]["itt"]["p"] == pytest.approx(t.sf((log(1.3) - estimate) / se, values["df"]))


def test_there_is_no_estimate_with_a_site_off_the_list():
    listed = plan("logistic") | {"sites": {it: {} for it in ON_DRUG | ON_PLACEBO}}
    assert "does not list" in found(enrolled(listed, ON_DRUG, ON_PLACEBO | {"K Surgery": (1, 1)}))["not_estimable"]


def test_a_site_that_is_lost_is_named():
    fold = enrolled(plan("logistic"))
    fold.events.enrol(arm="drug", site="Lakeside")
    fold.events.day += 400
    fold.events.enrol(arm="drug", site="A")
    assert "No outcome is counted from 'Lakeside'" in " ".join(found(fold)["warnings"])


@pytest.mark.parametrize(
    ("protocol", "words"),
    [
        (plan("fisher"), "main.kind: takes participants as independent"),
        (plan("chi_square", noninferiority={"ratio": 0.8}), "needs `kind: risk_ratio`"),
        (plan("wilcoxon", "score"), "main.kind"),
        (plan("logistic", adjust_for=["site"]), "decides the arm"),
        (plan("logistic", subgroups={"age": {"from": [60]}}), "main.subgroups"),
        (plan("logistic", impute=[{"method": "multiple"}]), r"impute\[0\]: takes participants"),
        (plan("logistic") | {"sites": {"A": {}, "B": {}}}, "at least 4 clusters"),
    ],
)
def test_what_does_not_allow_for_clusters_is_refused(protocol, words):
    with pytest.raises(InvalidInput, match=words):
        load_protocol(protocol)
