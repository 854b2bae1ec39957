"""What a comparison refuses: settings that make no sense, and data that support no estimate."""

import random

import pytest

from support.stroke import people, result_of, spread, stroke_protocol, values_of
from trialwatch.conduct.loading import load_protocol
from trialwatch.plots.plot import Plot
from trialwatch.protocol.problems import InvalidInput

GROUPS = {"subgroups": {"tpa": {}, "age": {"above": [70]}}}
ADJUSTED = {"adjust_for": ["age", "clot"], **GROUPS}
EVERY_KIND = [
    {"kind": "proportional_odds", "fallback": {"endpoint": "good", "assumption_level": 0.5}, **GROUPS},
    {"kind": "proportional_odds", "missing_covariates": "multiple", **ADJUSTED},
    {"kind": "logistic", "endpoint": "good", "missing_covariates": "regression", **ADJUSTED},
    {
        "kind": "risk_ratio",
        "endpoint": "dead",
        "fallback": "modified_poisson",
        "missing_covariates": "mean",
        **ADJUSTED,
    },
    {"kind": "logistic", "endpoint": "dead", "set_aside_uniform_levels": True, **ADJUSTED},
    {"kind": "wilcoxon", **GROUPS},
    {"kind": "cmh", "strata": {"clot": {}}},
    {"kind": "cmh", "endpoint": "good", "strata": {"clot": {}}, **GROUPS},
    {"kind": "fisher", "endpoint": "dead"},
    {"kind": "chi_square"},
    {"kind": "chi_square", "endpoint": "good", "margin": 0.1, "fisher_below": 1},
    {"kind": "t_test", "endpoint": "volume", **GROUPS},
    {"kind": "shift"},
]
USING = {"using": ["age", "clot"]}
STEPS = [[], [{"method": "worst_best"}], *([{"method": it} | USING] for it in ("regression", "hot_deck", "multiple"))]


@pytest.mark.parametrize("settings", EVERY_KIND, ids=lambda it: it["kind"])
def test_an_empty_arm_is_named(settings):
    assert values_of([], **settings)["not_estimable"] == "Nobody in drug can be analysed."
    values = values_of(people(8)[::2], **settings)
    assert values["not_estimable"] == "Nobody in placebo can be analysed."
    assert values["participants"]["treated"]["analysed"] == 4


@pytest.mark.slow
@pytest.mark.parametrize("settings", EVERY_KIND, ids=lambda it: it["kind"])
def test_a_few_participants_with_gaps_give_a_result_or_a_reason(settings):
    draw = random.Random(5)
    for seed in range(15):
        rows = people(draw.randint(2, 14), seed)
        rows = [row | {key: None for key in ("mrs", "volume", "age", "clot") if draw.random() < 0.25} for row in rows]
        result = result_of(rows, 400, impute=STEPS[seed % len(STEPS)], imputations=2, **settings)
        values = result.values
        if "not_estimable" in values:
            assert not values.keys() & {"effect", "p"}
        elif settings["kind"] != "shift":
            assert 0 <= values["p"] <= 1
        for plot in (it for it in result.blocks if isinstance(it, Plot) and seed == 0):
            assert plot.svg()
        for it in values["participants"].values():
            assert it["enrolled"] == it["analysed"] + it["no_outcome"] + it["no_covariate"]


@pytest.mark.parametrize(
    ("rows", "settings", "reason"),
    [
        (spread([5, 5], [0, 0, 0, 5, 5]), {"kind": "proportional_odds"}, "separat"),
        (spread([5, 5], [3, 0, 0, 5]), {"kind": "logistic", "endpoint": "good"}, "perfectly by the arm"),
        (spread([5], [3, 0, 0, 0, 0, 0, 2]), {"kind": "risk_ratio", "endpoint": "dead"}, "perfectly by the arm"),
        (spread([5], [5]), {"kind": "logistic", "endpoint": "good"}, "same outcome"),
        (people(), {"kind": "proportional_odds", "adjust_for": ["months"]}, "Nobody has a value of months"),
        (
            [row | {"months": 12 * row["age"]} for row in people()],
            {"kind": "proportional_odds", "adjust_for": ["age", "months"]},
            "collinear, so their effects cannot be told apart: age, months",
        ),
        (
            [row | {"tpa": row["mrs"] < 3} for row in people()],
            {"kind": "proportional_odds", "adjust_for": ["age", "tpa"]},
            "perfectly by tpa",
        ),
    ],
)
def test_a_model_with_no_maximum_gives_the_cause_and_no_estimate(rows, settings, reason):
    result = result_of(rows, **settings)
    assert reason in result.values["not_estimable"]
    assert not result.values.keys() & {"effect", "p"}
    assert result.blocks[0].text.startswith("No estimate.")


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"kind": "logistic"}, "endpoint.*binary"),
        ({"treated": "drugs"}, "treated.*an arm"),
        ({"control": "drug"}, "same as `treated`"),
        ({"adjust_for": ["mrs_30"]}, "adjust_for.*baseline field"),
        ({"merge": [[4, 6]]}, "neighbouring levels"),
        ({"subgroups": {"age": {}}}, "cut it into bands"),
        ({"fallback": {"endpoint": "alive"}}, "derived from mrs"),
        ({"impute": [{"value": 7}]}, r"impute\[0\].value"),
        ({"impute": [{"method": "mean"}]}, "needs a number"),
        ({"impute": [{"method": "multiple"}, {"method": "worst"}]}, "last step"),
        ({"impute": [{"method": "carry_forward", "from": ["age"]}]}, "not on the scale"),
        ({"impute": [{"method": "regression", "using": ["good"]}]}, "using"),
        ({"endpoint": "mrs_30", "impute": [{"method": "worst"}]}, "not yet due"),
    ],
)
def test_a_setting_that_makes_no_sense_is_refused_by_name(settings, complaint):
    with pytest.raises(InvalidInput, match=complaint):
        load_protocol(stroke_protocol(**{"kind": "proportional_odds"} | settings))
