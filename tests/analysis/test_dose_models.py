import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.dose_analyses import SIZES, TOXICITIES, column, counted, result_of, rows_of, said
from support.doses import boin
from support.trials import Events, dose_finding, two_arms
from trialwatch.reports.document import Text

AMOUNTS = [0.3, 0.6, 1.2, 2.4, 4.8]
TRIAL = boin(max_participants=60)
MEASURED = TRIAL | {"endpoints": TRIAL["endpoints"] | {"marker": {"type": "number"}}}


def logistic(events):
    return result_of(TRIAL, events, "dose_logistic", endpoint="dlt", amounts=AMOUNTS, reference=2.4)


def emax(events, endpoint="response"):
    return result_of(MEASURED, events, "dose_emax", endpoint=endpoint, amounts=AMOUNTS)


def markers(*values):
    """Two participants at each dose."""
    events = Events()
    for index, value in enumerate(values):
        events.outcome(events.enrol(dose=1 + index // 2), "marker", value)
    return events


def test_the_logistic_curve_agrees_with_r():
    # g <- glm(dlt ~ log(dose / 2.4), binomial); confint.default(g); predict(g, se.fit = TRUE)
    values = logistic(counted(SIZES, TOXICITIES)).values
    terms = [values["parameters"][name] for name in ("intercept", "slope")]
    assert column(terms, "estimate") == pytest.approx([-0.6924022095, 0.7469861366])
    assert column(terms, "se") == pytest.approx([0.4053213542, 0.5223543258])
    assert terms[1]["interval"] == pytest.approx([-0.2768095292, 1.7707818023])
    assert values["deviance"] == pytest.approx(40.23471846)
    fitted = [0.09571961663, 0.15085064112, 0.22967034578, 0.333498903, 0.45645289254]
    assert column(values["doses"], "fitted") == pytest.approx(fitted)
    assert values["doses"][0]["interval"] == pytest.approx([0.01383371327, 0.4440562094])


@pytest.mark.parametrize(
    ("history", "cause"),
    [
        ("1NNN 2NNN 3TTT", "the dose"),
        ("1NNN 2NNN 3NTT", "the dose"),
        ("1NNN 2NNN", "same outcome"),
        ("1NTN", "two or more doses"),
    ],
)
def test_a_logistic_curve_with_no_maximum_gives_no_estimate(history, cause):
    result = logistic(Events().cohorts(history))
    assert list(result.values) == ["not_estimable"]
    assert cause in said(result)
    assert [type(block) for block in result.blocks] == [Text]


def test_an_emax_curve_for_a_number_agrees_with_r():
    # f <- DoseFinding::fitMod(dose, marker, model = "emax"); vcov(f); predict(f); qt(.975, 7)
    values = emax(markers(0.9, 1.2, 1.5, 1.9, 2.4, 1.9, 2.5, 2.8, 3.1, 2.7), "marker").values
    terms, t = [values["parameters"][name] for name in ("e0", "emax", "ed50")], 2.364624252
    assert_allclose(column(terms, "estimate"), [-0.220558, 3.4476886, 0.5047577], rtol=1e-5)
    assert_allclose(column(terms, "se"), [0.9954835, 0.8163977, 0.3790348], rtol=1e-5)
    assert_allclose(terms[1]["interval"], 3.4476886 + 0.8163977 * np.array([-t, t]), rtol=1e-5)
    assert_allclose(terms[2]["interval"], 0.5047577 * np.exp(0.3790348 / 0.5047577 * np.array([-t, t])), rtol=1e-5)
    assert_allclose(column(values["doses"], "fitted"), [1.0646818, 1.6519008, 2.2063126, 2.6280282, 2.8990766], 1e-6)


def test_an_emax_curve_that_rests_on_a_constraint_says_which():
    # nlminb on the binomial deviance, with both ends of the curve bounded by 0 and 1.
    result = emax(counted(SIZES, [0] * 5, [0, 1, 3, 6, 4]))
    terms = list(result.values["parameters"].values())
    assert column(terms, "estimate") == pytest.approx([0, 1, 2.575637], rel=1e-5)
    assert column(terms, "interval") == [None] * 3
    assert "E0 is held at 0; E0 + Emax is held at 1." in said(result)


def test_an_ed50_that_the_data_barely_fix_has_no_upper_limit_to_overflow():
    values = emax(markers(-1e4, 1e4, 0.7 - 1e4, 0.7 + 1e4, 1.1 - 1e4, 1.1 + 1e4), "marker").values
    assert values["at_limits"] == []
    assert values["parameters"]["ed50"]["interval"] is None


def test_an_emax_curve_needs_three_doses():
    assert "three or more" in emax(Events().cohorts("1NNE 2NEE")).values["not_estimable"]


def test_a_curve_spans_an_untried_dose_but_goes_no_further_than_the_data():
    doses = logistic(Events().cohorts("2NNT 4NTT")).values["doses"]
    assert [(it["dose"], it["n"]) for it in doses] == [(2, 3), (3, 0), (4, 3)]
    assert column(doses, "fitted") == pytest.approx([1 / 3, 1 / 2, 2 / 3])


def test_exact_intervals_agree_with_r():
    # binom.test(y, n)$conf.int
    result = result_of(TRIAL, counted(SIZES, TOXICITIES), "exact_rates", endpoint="dlt")
    assert result.values["groups"][0]["interval"] == pytest.approx([0, 0.7075982262])
    assert result.values["groups"][3]["interval"] == pytest.approx([0.09924609115, 0.65112449358])
    assert result.values["all"]["interval"] == pytest.approx([0.1420024473, 0.4518611451])
    assert rows_of(result)[-1] == ["All", "10 of 36", "27.8%", "14.2% to 45.2%", "0"]


def test_exact_intervals_serve_arms_and_populations_at_any_level():
    events = Events()
    events.group("drug", "well", 4, 12, baseline={"age": 85})
    events.group("drug", "well", 3, 3, baseline={"age": 60})
    values = result_of(two_arms(), events, "exact_rates", endpoint="well", level=0.9, population="old").values
    # binom.test(4, 12, conf.level = .9)
    assert column(values["groups"], "interval") == [pytest.approx([0.1228506632, 0.6091376982])]


@pytest.mark.parametrize(
    ("analysis_set", "counts"),
    [("safety", [(1, 1, 1), (2, 0, 1)]), ("itt", [(2, 1, 3)]), ("per_protocol", [(2, 0, 1)])],
)
def test_each_set_counts_the_misdosed_and_the_untreated_in_its_own_way(analysis_set, counts):
    events = Events().cohorts("2TNN")
    events.add("treatment", "P1", dose=1)
    events.add("treatment", "P2")
    groups = result_of(TRIAL, events, "exact_rates", endpoint="dlt", set=analysis_set).values["groups"]
    assert [(it["group"], it["events"], it["n"]) for it in groups] == counts


def test_a_later_reduction_leaves_a_toxicity_at_the_dose_that_caused_it():
    events = Events().cohorts("2T")
    events.add("treatment", "P1", dose=2)
    events.add("treatment", "P1", on=7, dose=1)
    assert column(result_of(TRIAL, events, "exact_rates", endpoint="dlt").values["groups"], "group") == [2]


def test_under_boin12_only_a_toxicity_counts_without_a_response():
    events = Events().cohorts("1N")
    for toxic in (True, False):
        events.outcome(events.enrol(dose=1), "dlt", toxic)
    rate = result_of(dose_finding(), events, "exact_rates", endpoint="dlt").values["all"]
    fitted = result_of(dose_finding(), events, "isotonic_toxicity").values["doses"][0]
    assert (rate["events"], rate["n"], rate["not_evaluable"]) == (fitted["events"], fitted["n"], 1) == (1, 2, 1)
