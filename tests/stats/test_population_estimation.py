"""The population estimator, against other programs and against simulated trials whose parameters are known."""

import csv
import pickle
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from scipy import optimize, stats

from support.pk_trials import DESIGNS, simulated
from support.reference import sample
from trialwatch.qualification.cases import run_subject
from trialwatch.qualification.population import population_case
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.population import search
from trialwatch.stats.population.conditional import Objective
from trialwatch.stats.population.coordinates import Coordinates
from trialwatch.stats.population.data import Dose, Participant, Population, Sample
from trialwatch.stats.population.estimation import fit
from trialwatch.stats.population.residual_error import ErrorModel
from trialwatch.stats.population.specification import Effect, Specification
from trialwatch.stats.population.structural import StructuralModel
from trialwatch.stats.population.usable import usable_samples

BOLUS, ORAL = DESIGNS["bolus"], DESIGNS["oral"]


def values(estimates):
    return {name: it.value for name, it in estimates.items()}


def rows_of(name, key):
    return [(who, list(rows)) for who, rows in groupby(csv.DictReader(sample(name).read_text().splitlines()), key)]


def changed(data, change):
    """With each event put through `change(participant, event)`."""
    return Population(tuple(replace(it, events=tuple(change(it, e) for e in it.events)) for it in data.participants))


def with_covariates(data, of):
    return Population(tuple(replace(it, covariates=of(it)) for it in data.participants))


def test_phenobarbital_matches_nonmem():
    def event(row):
        time = float(row["TIME"])
        return Dose(time, float(row["AMT"])) if row["EVID"] == "1" else Sample(time, float(row["DV"]))

    people = (
        Participant(who, tuple(map(event, rows))) for who, rows in rows_of("pk/phenobarbital.csv", lambda r: r["ID"])
    )
    found = fit(Specification(StructuralModel(), ("cl", "v")), Population(tuple(people)))
    # NONMEM's FOCE with interaction, from pheno.ext in Pharmpy's test data.
    assert found.objective == pytest.approx(730.8947, abs=1e-3)
    assert values(found.parameters) == pytest.approx({"cl": 0.00581756, "v": 1.44555}, rel=1e-3)
    assert values(found.variances) == pytest.approx({"cl": 0.111053, "v": 0.201526}, rel=2e-3)
    assert found.error.proportional**2 == pytest.approx(0.0164177, rel=2e-3)
    assert (found.participants, found.samples) == (59, 155)


def test_theophylline_matches_nlme():
    people = (
        Participant(
            who,
            (Dose(0, float(rows[0]["Dose"]), oral=True), *(Sample(float(r["Time"]), float(r["conc"])) for r in rows)),
        )
        for who, rows in rows_of("edc/pk/theoph.csv", lambda r: r["Subject"])
    )
    found = fit(Specification(StructuralModel(oral=True), ("cl", "v", "ka"), "additive"), Population(tuple(people)))
    # nlme 3.1.162: nlme(conc ~ oral(Dose, Time, exp(cl), exp(v), exp(ka)), Theoph, cl + v + ka ~ 1,
    # pdDiag(cl + v + ka ~ 1), start = c(-3.2, -0.7, 0.4)), where oral is the one-compartment curve.
    assert values(found.parameters) == pytest.approx({"cl": 0.04028989, "v": 0.45556586, "ka": 1.56119138}, rel=0.02)
    assert values(found.variances) == pytest.approx({"cl": 0.06993749, "v": 0.01810996, "ka": 0.41245905}, rel=0.05)
    assert found.error.additive == pytest.approx(0.6921705, rel=0.005)
    assert [it.se / it.value for it in found.parameters.values()] == pytest.approx(
        [0.08354, 0.04581, 0.19547], rel=0.02
    )
    # This objective, written separately in R, is 115.9865 at these estimates and 116.0517 at nlme's.
    assert found.objective == pytest.approx(115.9865, abs=1e-3)


def test_the_case_for_qualification_passes():
    (result,) = run_subject("Analyses", lambda: [population_case()])
    assert result.passed, result


def test_a_linear_problem_gives_the_analysis_of_variance():
    # With next to no clearance, log concentration is a one-way layout, whose maximum likelihood has a closed form.
    model, error = StructuralModel(), ErrorModel("log_additive", 0.2)
    data = simulated(model, {"cl": 1e-12, "v": 20}, {"v": 0.3}, error, size=10, times=(1, 2, 3))
    found = fit(Specification(model, ("v",), error.kind, fixed={"cl": 1e-12}), data)
    logs = np.log(100 / data.observed)
    within, of_means = logs.var(axis=1, ddof=1).mean(), logs.mean(axis=1).var()
    v = found.parameters["v"]
    assert found.error.additive**2 == pytest.approx(within, rel=1e-3)
    assert found.variances["v"].value == pytest.approx(of_means - within / 3, rel=1e-3)
    exact = stats.ttest_1samp(logs.mean(axis=1), 0).confidence_interval()
    assert np.log([v.low, v.value, v.high]) == pytest.approx([exact.low, logs.mean(), exact.high], abs=1e-3)
    kept = 1 - within / 3 / of_means
    assert found.etas[:, 0] == pytest.approx(kept * (logs.mean(axis=1) - logs.mean()), abs=1e-3)
    assert found.shrinkage["v"] == pytest.approx(1 - np.sqrt(kept * 10 / 9), abs=1e-3)
    assert (found.parameters["cl"].fixed, found.parameters["cl"].se) == (True, None)


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_known_parameters_are_recovered(design):
    found = fit(design.specification(), design.data(size=60))
    for _, name, estimate, truth in design.against_truth(found):
        assert abs(estimate.value - truth) < 3.5 * estimate.se < 1.5 * truth, name
        assert estimate.low < estimate.value < estimate.high


@pytest.mark.slow
def test_intervals_cover_the_truth():
    design = DESIGNS["covariates"]
    fits = (fit(design.specification(), design.data(seed)) for seed in range(100))
    held = np.array([[it.low <= truth <= it.high for _, _, it, truth in design.against_truth(f)] for f in fits])
    # Three Monte Carlo standard errors, for each value and for all seven together.
    assert held.mean(axis=0).min() > 0.95 - 0.066
    assert held.mean() == pytest.approx(0.95, abs=0.025)


@pytest.mark.slow
def test_a_target_mediated_model_is_recovered():
    model = StructuralModel(2, "target_mediated")
    typical = {"cl": 0.2, "v1": 3, "q": 0.5, "v2": 2.5, "kss": 0.8, "kint": 0.6, "ksyn": 1.5, "kdeg": 0.3}
    doses, days = [(Dose(0, amount),) for amount in (10, 30, 70, 200)], (0.05, 0.25, 1, 2, 4, 7, 14, 21, 28, 42)
    data = simulated(model, typical, {"cl": 0.3, "v1": 0.2}, BOLUS.error, doses=doses, times=days)
    for name, estimate in fit(Specification(model, ("cl", "v1")), data).parameters.items():
        assert abs(np.log(estimate.value / typical[name])) < 3 * estimate.se / estimate.value, name


def test_the_gradient_is_that_of_the_objective():
    data = ORAL.data(size=6, limit=1.0)
    specification = ORAL.specification(random=("cl", "ka"), correlated=True, effects=(Effect("v", "WT"),))
    measured, _ = usable_samples(specification, data)
    coordinates = Coordinates(specification, data, np.ones(6, bool))
    objective = Objective(
        lambda logs: ORAL.model.predict(data, coordinates.parameters(logs)), measured, coordinates.distribution
    )
    point = objective.at(np.array([0.8, 3, 0.1, 0.2, 0.3, 0.1, 0.4, -2, -1.7]), np.zeros((1, 6, 2)))
    ends = [[objective.near(point, point.x + h * axis).objective for h in (1e-4, -1e-4)] for axis in np.eye(9)]
    assert measured.below.any()
    assert point.gradient == pytest.approx([(up - down) / 2e-4 for up, down in ends], rel=1e-3, abs=1e-3)


def test_units_do_not_matter():
    def converted(_, event):  # hours to seconds, mg to g, and mg/L to pg/mL
        if isinstance(event, Dose):
            return replace(event, time=3600 * event.time, amount=event.amount / 1e3)
        return Sample(3600 * event.time, 1e6 * event.value)

    one, other = (fit(ORAL.specification(), data) for data in (ORAL.data(), changed(ORAL.data(), converted)))
    factors = {"cl": 1e-9 / 3600, "v": 1e-9, "ka": 1 / 3600}
    assert {name: it.value / factors[name] for name, it in other.parameters.items()} == pytest.approx(
        values(one.parameters), rel=1e-4
    )
    assert values(other.variances) == pytest.approx(values(one.variances), rel=1e-3)


def test_absorption_is_the_faster_rate_unless_starting_values_say_otherwise():
    data = simulated(ORAL.model, {"cl": 20, "v": 20, "ka": 0.1}, ORAL.spreads, BOLUS.error)
    usual = fit(ORAL.specification(error="proportional"), data)
    told = fit(ORAL.specification(error="proportional", start={"ka": 0.2}), data)
    assert values(usual.parameters) == pytest.approx({"cl": 20, "v": 200, "ka": 1}, rel=0.25)
    assert values(told.parameters) == pytest.approx({"cl": 20, "v": 20, "ka": 0.1}, rel=0.25)
    assert "taken to be faster" in usual.notes[-1]
    assert "taken to be slower" in told.notes[-1]


def test_a_poor_starting_value_reaches_the_same_fit():
    found = [fit(BOLUS.specification(start=start), BOLUS.data()).objective for start in ({}, {"cl": 0.02, "v": 900})]
    assert found[0] == pytest.approx(found[1], abs=1e-3)


def test_samples_below_the_limit_count_by_their_chance():
    model, error = StructuralModel(), ErrorModel("additive", 0.5)
    data = simulated(model, {"cl": 4, "v": 20}, {}, error, size=10, limit=1.0)

    def deviance(logs):
        cl, v, sd = np.exp(logs)
        curve = stats.norm(100 / v * np.exp(-cl / v * data.times), sd)
        density = curve.logpdf(data.observed) + np.log(2 * np.pi) / 2
        return -2 * np.where(data.below_limit, curve.logcdf(1.0), density).sum()

    best = optimize.minimize(deviance, np.log([4, 20, 0.5]))
    found, without = (
        fit(Specification(model, (), error.kind, below_limit=how), data) for how in ("likelihood", "omit")
    )
    assert found.objective == pytest.approx(best.fun, abs=1e-4)
    assert [*values(found.parameters).values(), found.error.additive] == pytest.approx(np.exp(best.x), rel=1e-3)
    below = data.below_limit.sum()
    assert (found.samples, found.below_limit, without.samples, without.below_limit) == (80, below, 80 - below, below)
    assert without.notes[0].startswith(f"Left out {below} samples below the limit")


def test_a_variance_that_goes_to_zero_leaves_the_fit_without_it():
    data = simulated(BOLUS.model, BOLUS.typical, {"cl": 0.3}, BOLUS.error)
    found, simpler = (fit(BOLUS.specification(random=random), data) for random in (("cl", "v"), ("cl",)))
    assert (found.variances["v"].value, found.variances["v"].se, set(found.shrinkage)) == (0, None, {"cl"})
    assert "The variability of v went to zero" in found.notes[0]
    assert found.objective == pytest.approx(simpler.objective, abs=1e-4)
    assert found.parameters["cl"].se == pytest.approx(simpler.parameters["cl"].se, rel=1e-3)


def test_part_of_a_combined_error_can_go_to_zero():
    data = simulated(BOLUS.model, {"cl": 6, "v": 20}, BOLUS.spreads, BOLUS.error)
    found, simpler = (fit(BOLUS.specification(error=error), data) for error in ("combined", "proportional"))
    assert found.error.additive == 0
    assert "The additive part of the error went to zero" in found.notes[0]
    assert found.objective == pytest.approx(simpler.objective, abs=0.01)


def test_samples_before_any_drug_and_people_without_samples_change_nothing():
    data = BOLUS.data()
    early = (replace(it, events=(Sample(0, 0), *it.events)) for it in data.participants)
    found = fit(BOLUS.specification(), Population((*early, Participant("unsampled", (Dose(0, 100),)))))
    assert found.objective == pytest.approx(fit(BOLUS.specification(), data).objective, abs=1e-4)
    assert (found.participants, found.notes[0]) == (24, "Left out 24 samples taken before any drug could be present.")
    assert found.individual["cl"][-1] == pytest.approx(found.parameters["cl"].value)


@pytest.mark.parametrize(("kind", "factor"), [(Sample, 1000), (Sample, 0.001), (Dose, 1000), (Dose, 0.001)])
def test_a_slip_of_units_is_pointed_out(kind, factor):
    def slip(participant, event):
        if participant.id != "3" or not isinstance(event, kind) or event.time not in (0, 24):
            return event
        return Dose(0, event.amount * factor) if kind is Dose else Sample(24, event.value * factor)

    assert "participant 3" in fit(BOLUS.specification(), changed(BOLUS.data(), slip)).notes[0]


def test_with_everything_fixed_only_the_error_is_estimated():
    data = simulated(BOLUS.model, BOLUS.typical, {}, BOLUS.error)
    found = fit(BOLUS.specification(random=(), fixed=BOLUS.typical), data)
    relative = data.observed / (5 * np.exp(-0.1 * data.times)) - 1
    assert found.error.proportional == pytest.approx(np.sqrt(np.mean(relative**2)), rel=1e-3)
    assert found.notes == ()


def test_a_fixed_exponent_scales_each_participant():
    data = BOLUS.data()
    found = fit(BOLUS.specification(effects=(Effect("cl", "WT", fixed=0.75),)), data)
    weights = np.array([it.covariates["WT"] for it in data.participants])
    assert found.references == {"cl~WT": np.median(weights)}
    assert found.typical["cl"] == pytest.approx(found.parameters["cl"].value * (weights / np.median(weights)) ** 0.75)


def test_a_fit_reports_progress_and_can_be_repeated():
    seen = []
    one, other = fit(BOLUS.specification(), BOLUS.data(), seen.append), fit(BOLUS.specification(), BOLUS.data())
    assert pickle.loads(pickle.dumps(one)).parameters == other.parameters
    assert (seen[0].stage, seen[-1].stage, seen[-1].objective) == ("starting values", "standard errors", one.objective)


def test_a_search_that_is_cut_short_gives_no_estimate(monkeypatch):
    monkeypatch.setattr(search, "_MOST_ITERATIONS", 0)
    with pytest.raises(NotEstimable, match=r"did not converge: .* had not settled"):
        fit(ORAL.specification(), ORAL.data())


def _twins(data):
    return with_covariates(data, lambda it: {"WT": it.covariates["WT"], "LB": 2.2 * it.covariates["WT"]})


def _one_zero(participant, event):
    return Sample(24, 0) if (participant.id, event.time) == ("3", 24) else event


def _effect(*effects):
    return BOLUS.specification(effects=effects)


UNIDENTIFIED = {
    "absorption over before the first sample": (
        ORAL.specification(random=("cl", "v"), error="proportional"),
        simulated(ORAL.model, ORAL.typical | {"ka": 50}, BOLUS.spreads, BOLUS.error, times=(2, 4, 8, 24)),
        "do not determine ka, .* fix ka",
    ),
    "a compartment that is not there": (
        Specification(StructuralModel(2), ("cl", "v1")),
        BOLUS.data(),
        "do not determine q and v2, .* fit one compartment",
    ),
    "bioavailability without intravenous doses": (
        Specification(replace(ORAL.model, bioavailability=True), ("cl",)),
        ORAL.data(size=8),
        "do not determine cl, v and f",
    ),
    "covariates that say the same": (
        _effect(Effect("cl", "WT"), Effect("cl", "LB")),
        _twins(BOLUS.data()),
        "the effect cl~WT and the effect cl~LB, .* leave out cl~",
    ),
    "a perfect correlation": (
        BOLUS.specification(correlated=True),
        BOLUS.data(correlation=0.999999),
        "variability of v is perfectly correlated with that of cl",
    ),
}
REFUSED = {
    "two participants": (BOLUS.specification(), BOLUS.data(size=2), "at least three"),
    "too few samples": (BOLUS.specification(), BOLUS.data(size=4, times=(1,)), "4 measured concentrations are too few"),
    "everything below the limit": (BOLUS.specification(), BOLUS.data(limit=99), "No concentration was measured"),
    "a zero": (BOLUS.specification(), changed(BOLUS.data(), _one_zero), "participant 3 at time 24. Mark"),
    "a missing covariate": (_effect(Effect("cl", "AGE")), BOLUS.data(), "AGE is missing for participants 0, 1"),
    "a power of a word": (_effect(Effect("cl", "SEX")), BOLUS.data(), "SEX is not a number above zero"),
    "a number as a category": (_effect(Effect("cl", "WT", "factor")), BOLUS.data(), "WT has 24 levels"),
    "an unknown level": (_effect(Effect("cl", "SEX", "factor", "X")), BOLUS.data(), "Nobody whose SEX is X"),
    "a constant": (_effect(Effect("cl", "WT")), with_covariates(BOLUS.data(), lambda _: {"WT": 70}), "the same WT"),
}


@pytest.mark.slow
@pytest.mark.parametrize(("specification", "data", "reason"), UNIDENTIFIED.values(), ids=UNIDENTIFIED)
def test_a_model_that_is_not_identified_names_what_is_at_fault(specification, data, reason):
    with pytest.raises(NotEstimable, match=f"not identified: .*{reason}"):
        fit(specification, data)


@pytest.mark.parametrize(("specification", "data", "reason"), REFUSED.values(), ids=REFUSED)
def test_what_cannot_be_estimated_is_refused_with_its_cause(specification, data, reason):
    with pytest.raises(NotEstimable, match=reason):
        fit(specification, data)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [({"random": ("ka",)}, "no parameter ka"), ({"fixed": {"v": 0}}, "above zero"), ({"random": ("v", "v")}, "twice")],
)
def test_a_specification_is_checked(changes, reason):
    with pytest.raises(ValueError, match=reason):
        BOLUS.specification(**changes)
