"""The analysis of covariance and the mixed model, against R on the simulated `people()`."""

import pytest

from support.followed import VISITS, events_of, people, protocol_with, result_of, values_of
from trialwatch.protocol.problems import InvalidInput

PEOPLE = people()
ANCOVA = {"kind": "ancova", "endpoint": "week_12", "adjust_for": ["start", "site"]}
MMRM = {"kind": "mmrm", "adjust_for": ["start", "frail"], "by_visit": ["start"]}
WIDE = MMRM | {"endpoint": "week_12", "earlier": ["week_4", "week_8"]}
LONG = MMRM | {"endpoint": "pain", "visits": ["4w", "8w", "12w"]}


def test_the_analysis_of_covariance():
    # lm(week_12 ~ start + site + drug)
    values = values_of(PEOPLE, **ANCOVA)
    found = values["effect"]["estimate"], *values["effect"]["interval"], values["p"], values["statistic"]
    assert found == pytest.approx((-3.939981821, -10.05635729, 2.17639365, 0.197683286, 1.319521168))
    assert values["adjusted_means"]["treated"]["estimate"] == pytest.approx(23.8987967)
    assert values_of(PEOPLE, **ANCOVA, robust_errors=True)["effect"]["se"] == pytest.approx(3.425958282)


@pytest.mark.parametrize("layout", [WIDE, LONG], ids=["an endpoint for each visit", "one repeated endpoint"])
def test_the_mixed_model_at_each_visit(layout):
    # nlme::gls(y ~ 0 + v + v:drug + v:start + frail, correlation = corSymm(form = ~ t | id), weights = varIdent(...))
    # The degrees of freedom are from mmrm 0.3.18.
    values = values_of(PEOPLE, **layout, degrees_of_freedom="satterthwaite")
    found = [figure for it in values["visits"] for figure in (it["effect"]["estimate"], it["effect"]["se"], it["df"])]
    expected = [-0.8303478, 1.5352117, 48.0659, -3.4249676, 1.7308832, 40.3307, -4.8378226, 2.6688924, 38.9563]
    assert found == pytest.approx(expected, rel=1e-4)
    assert values["p"] == pytest.approx(0.0775946, rel=1e-4)
    analysed = sum(it["analysed"] for it in values["participants"].values())
    assert analysed == sum(any(row[name] is not None for name in VISITS) for row in PEOPLE)


@pytest.mark.parametrize(
    ("covariance", "expected"),
    [
        ("unstructured", (-4.837822, 2.712727, 38.9563)),
        ("toeplitz", (-4.468885, 2.116713, 86.6979)),
        ("compound_symmetry", (-4.479272, 2.084048, 90.6279)),
    ],
)
def test_kenward_and_rogers_errors(covariance, expected):
    # mmrm(... + us(v | id), method = "Kenward-Roger", vcov = "Kenward-Roger-Linear"); and toep, cs
    values = values_of(PEOPLE, **WIDE, covariance=[covariance])
    assert (values["effect"]["estimate"], values["effect"]["se"], values["df"]) == pytest.approx(expected, rel=1e-4)


def test_a_covariance_that_the_data_cannot_identify_falls_back_only_as_planned():
    never_both = [row | {"week_4": None} if row["week_12"] is not None else row for row in PEOPLE]
    assert "did not converge" in values_of(never_both, **WIDE)["not_estimable"]
    values = values_of(never_both, **WIDE, covariance=["unstructured", "compound_symmetry"])
    assert values["covariance"]["structure"] == "compound_symmetry"


def test_values_at_baseline_and_between_visits_are_left_out_and_counted():
    events, whole = events_of(PEOPLE), next(n for n, row in enumerate(PEOPLE, 1) if None not in row.values())
    for day in (0, 40, 150):
        events.outcome(f"P{whole}", "pain", 99, on=day)
    values = result_of(events, **LONG).values
    assert values["effect"]["estimate"] == pytest.approx(-4.837822, rel=1e-4)
    assert any(it.endswith("nearer to the visit: 3.") for it in values["remarks"])


@pytest.mark.parametrize("n", [0, 1, 4])
@pytest.mark.parametrize("settings", [ANCOVA, WIDE, LONG, {"kind": "cox", "endpoint": "death", "adjust_for": ["site"]}])
def test_too_few_participants_give_no_estimate(settings, n):
    assert "not_estimable" in values_of(PEOPLE[:n], **settings)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        (MMRM | {"endpoint": "week_12"}, "give one of"),
        (WIDE | {"earlier": ["week_8", "week_4"]}, "order of their windows"),
        (LONG | {"endpoint": "week_12"}, "repeated: latest"),
        (LONG | {"visits": ["8w", "4w"]}, "in order"),
        (WIDE | {"by_visit": ["site"]}, "not in `adjust_for`"),
        (WIDE | {"impute": [{"method": "mean"}]}, "uses every visit"),
    ],
)
def test_visits_that_make_no_sense_are_refused(settings, said):
    with pytest.raises(InvalidInput, match=said):
        protocol_with(**settings)
