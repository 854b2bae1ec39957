"""What is built on concentrations: models, the adjusted utility, biomarkers and the NONMEM data set."""

import random
from math import sqrt

import pytest

from support.samples import BELOW, HALVING, Samples, one, protocol_with
from trialwatch.plots import Plot
from trialwatch.protocol.problems import InvalidInput

X = [12, 18, 25, 31, 44, 52, 67, 80, 95, 120, 150, 190, 240, 300, 380, 470]
MODEL = {"kind": "exposure_response", "pharmacokinetics": "pk", "measure": "cmax", "endpoint": "dlt"}
UTILITY = {"kind": "exposure_utility", "pharmacokinetics": "pk", "toxicity": "dlt", "efficacy": "response"}
UTILITY |= {"reference": 100}
MARKER = {"kind": "biomarker", "analyte": "marker", "at": ["7d", "14d"]}
NONMEM = {"kind": "nonmem", "pharmacokinetics": "pk"}


def fitted(outcomes, **settings):
    events, settings = Samples(), MODEL | settings
    for cmax, outcome in zip(X, outcomes, strict=True):
        events.outcome(events.profile({1: float(cmax), 2: 2.0, 3: 1.0}), settings["endpoint"], outcome)
    events.profile(HALVING)  # whose outcome is pending
    return events.results(model=settings)["model"]


def term(values, name):
    return values[name]["estimate"], values[name]["standard_error"]


def test_the_logistic_model_is_rs():
    toxic = [bool(int(it)) for it in "0000100010110111"]
    # f <- glm(y ~ log(x), binomial); summary(f); 2^confint.default(f)
    values = fitted(toxic).values
    assert (values["n"], values["events"]) == (16, 7)
    assert (*term(values, "intercept"), *term(values, "slope")) == pytest.approx(
        (-7.921104, 3.880603, 1.678047, 0.821612)
    )
    assert [*values["odds_ratio"]["interval"], values["odds_ratio"]["p"]] == pytest.approx(
        [1.048057, 9.770128, 0.04111353]
    )
    assert values["notes"][0] == {"note": "Left out: no final dlt.", "participants": ["P17"]}
    # glm(y ~ x, binomial)
    assert term(fitted(toxic, scale="linear").values, "slope") == pytest.approx((0.01372639485, 0.007352578991))


def test_the_emax_model_of_a_number_is_rs():
    # nls(y ~ e0 + em * x / (ec + x))
    shrinkage = [8, 15, 14, 22, 24, 31, 29, 38, 36, 44, 43, 49, 47, 53, 52, 55]
    values = fitted(shrinkage, model="emax", endpoint="shrinkage").values
    assert (*term(values, "emax"), *term(values, "ec50")) == pytest.approx((64.718605, 3.099579, 53.400450, 11.260478))


def test_an_emax_model_of_a_rate_says_when_it_is_held_at_a_limit():
    # optim(method = "L-BFGS-B") on the binomial deviance, with E0 and the plateau within 0 and 1
    result = fitted([bool(int(it)) for it in "0010010110111011"], model="emax", endpoint="response")
    assert [result.values[it]["estimate"] for it in ("e0", "emax", "ec50")] == pytest.approx(
        [0, 0.95987, 55.871], rel=1e-4
    )
    assert (result.values["at_limits"], result.values["ec50"]["standard_error"]) == (["e0"], None)
    assert b"Probability of response" in next(it for it in result.blocks if isinstance(it, Plot)).svg()


def test_separation_gives_no_estimate():
    assert "separation" in fitted([it > 100 for it in X]).values["not_estimable"]


def test_the_adjusted_utility_weighs_toxicity_by_the_root_of_mean_exposure():
    events = Samples()
    for letter, scale in zip("ENNNNN", (1, 3, 0, 0, 0, 0), strict=True):
        events.assess(events.profile({hours: scale * it for hours, it in HALVING.items() if scale}), letter)
    events.enrol(dose=2)
    low, high = events.results(utility=UTILITY)["utility"].values["groups"]
    assert low["utility"] == pytest.approx(1.5 / 7 - 0.5 / 8)
    assert low["adjusted_utility"] == pytest.approx(1.5 / 7 - 0.5 / 8 * sqrt(61 / 100))
    assert high["adjusted_utility"] is None


def test_a_biomarkers_change_is_from_the_last_sample_before_the_dose_to_the_nearest_to_each_time():
    events = Samples()
    for levels in (
        {-5: 1.0, 0: 10.0, 5.5: 1.0, 7: 8.0, 30: 1.0},
        {-1: 20.0, 8: 10.0, 14: BELOW},
        {0: 40.0, 6: 26.0},
        {7: 3.0},
        {0: 0.0, 7: 3.0},
    ):
        who = events.profile({})
        for days, value in levels.items():
            events.draw(who, 24 * days, value, analyte="Marker", **{"lower_limit": 2} if value is BELOW else {})
    values = events.results(marker=MARKER | {"change": "percent"})["marker"].values
    week, fortnight = (it["change"] for it in values["groups"])
    assert week["interval"] == pytest.approx([-72.262065676, 2.262065676])  # t.test(c(-20, -50, -35))
    assert (fortnight["n"], fortnight["mean"]) == (1, -95)
    assert [it["participants"] for it in values["notes"] if it["note"].startswith("Left out")] == [["P5"], ["P4"]]


def test_the_nonmem_data_set_has_each_dose_and_sample_in_order():
    events = Samples()
    events.profile(HALVING)  # with no weight, and so no amount
    who = events.profile({-0.5: BELOW, 1: 16.0, 24: 0.5, 25: 20.0}, dose=2, baseline={"weight": 70})
    events.draw(who, 30, BELOW, lower_limit=0.1)
    dosing = {"amounts": [1, 2, 4], "per": "weight", "every": "24h", "route": "infusion", "over": "30min"}
    result = events.results({"dosing": dosing}, data=NONMEM | {"covariates": ["weight", "sex"]})["data"]
    assert result.files[".csv"].splitlines() == [
        "ID,TIME,AMT,RATE,EVID,MDV,DV,CMT,BLQ,LLOQ,GRP,OCC,ASSUMED,WEIGHT,SEX",
        "2,0,.,.,0,1,.,1,1,.,2,1,0,70,-99",
        "2,0,140,280,1,1,.,1,0,.,2,1,0,70,-99",
        "2,1,.,.,0,0,16,1,0,.,2,1,0,70,-99",
        "2,24,.,.,0,0,0.5,1,0,.,2,1,0,70,-99",
        "2,24,140,280,1,1,.,1,0,.,2,2,1,70,-99",
        "2,25,.,.,0,0,20,1,0,.,2,2,0,70,-99",
        "2,30,.,.,0,1,.,1,1,0.1,2,2,0,70,-99",
    ]
    assert result.values["codes"]["SEX"] == {"1": "F", "2": "M"}


def test_a_participants_id_is_never_a_formula_in_a_spreadsheet():
    events = Samples()
    events += [event | {"participant": "=1+2"} for event in one(HALVING)]
    results = events.results({"dosing": {"amounts": [1, 2, 4]}}, data=NONMEM)
    assert results["data"].files[".key.csv"] == "ID,participant\n1,'=1+2\n"
    assert results["pk"].files[".csv"].splitlines()[1].startswith("'=1+2,")


@pytest.mark.parametrize("seed", range(40))
def test_any_cut_of_any_samples_gives_figures_or_a_reason_and_time_never_runs_back(seed):
    draw, events = random.Random(seed), Samples()
    for _ in range(draw.randrange(6)):
        who = events.enrol(dose=draw.randint(1, 3))
        for _ in range(draw.randrange(3)):
            events.add("treatment", who, on=draw.choice([0, 0.5, 1, 2]), dose=draw.choice([1, 2, None]))
        events.assess(who, draw.choice("NETB"))
        for _ in range(draw.randrange(14)):
            hours, value = draw.choice([-1, 0, 1, 2, 23, 24, draw.uniform(0, 80)]), draw.lognormvariate(0, 3)
            nominal = draw.choice([None, -1, 0, 1, 4, 24, 48, hours])
            events.draw(who, hours, draw.choice([BELOW, 0.0, 1.0, value, value]), nominal_hours=nominal)
    dosing = {
        "amounts": [0, 1, 2],
        "route": draw.choice(["bolus", "extravascular"]),
        "every": draw.choice(["24h", None]),
    }
    pk = {
        "dosing": dosing,
        "cycle": draw.choice([1, 1, 2]),
        "times": draw.choice(["actual", "nominal"]),
        "min_samples": 1,
    }
    marker = MARKER | {"analyte": "drug", "at": ["1d"], "change": "percent"}
    results = events.results(pk, a=MODEL, b=MODEL | {"model": "emax"}, c=UTILITY, d=marker, data=NONMEM)
    assert all(result.blocks for result in results.values())
    rows = [tuple(map(float, it.split(",")[:2])) for it in results["data"].files.get(".csv", "").splitlines()[1:]]
    assert rows == sorted(rows)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (MODEL | {"pharmacokinetics": "pq"}, "'pq' is not an analysis of kind pharmacokinetics"),
        (MODEL | {"measure": "auc_interval"}, "needs `dosing.every` in pk"),
        (MODEL | {"endpoint": "shrinkage"}, "'shrinkage' is not an endpoint of type binary"),
        (UTILITY | {"measure": "time_above"}, "needs a `threshold` in pk"),
        (NONMEM, "pk has no `dosing.amounts`"),
        (NONMEM | {"covariates": ["wieght"]}, "did you mean 'weight'"),
    ],
)
def test_settings_that_cannot_work_are_refused_by_name(settings, message):
    with pytest.raises(InvalidInput, match=message):
        protocol_with(other=settings)
