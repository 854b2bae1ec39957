"""`trialwatch fit-pk`, on simulated data and on the phenobarbital data."""

import json
import random
from math import exp

import pytest
from typer.testing import CliRunner

from support.reference import sample
from support.samples import BELOW, Samples
from trialwatch.analysis.population.specifying import specification_of
from trialwatch.cli.main import app
from trialwatch.cli.output import Failed
from trialwatch.protocol.analyses.population_model import PopulationModel
from trialwatch.protocol.problems import InvalidInput
from trialwatch.stats.population.data import Dose, Participant, Population

ONE = "ID,TIME,AMT,DV,WT\n1,0,100,.,70\n1,1,.,8,70\n"


def run(*arguments):
    return CliRunner().invoke(app, ["fit-pk", *map(str, arguments)], catch_exceptions=False)


def simulated_trial():
    """Oral doses of 10 mg at 0 and 24 h, with cl 5 L/h at 70 kg, v 40 L and ka 1.2/h; in ng/mL."""
    events, draw = Samples(), random.Random(1)
    for _ in range(16):
        weight = draw.randint(45, 110)
        cl, v = 5 * (weight / 70) ** 0.75 * exp(draw.gauss(0, 0.2)), 40 * exp(draw.gauss(0, 0.2))
        who = events.profile({}, baseline={"weight": weight})
        events.draw(who, -0.5, BELOW, lower_limit=15)
        for hours in (0.5, 1, 3, 8, 24, 26, 36):
            since = [it for it in (hours, hours - 24) if it > 0]
            level = sum(1e4 / v * 1.2 / (1.2 - cl / v) * (exp(-cl / v * it) - exp(-1.2 * it)) for it in since)
            level = round(level * (1 + draw.gauss(0, 0.1)), 3)
            events.draw(who, hours, level if level >= 15 else BELOW, lower_limit=15)
    return events


@pytest.mark.slow
def test_our_own_export_gives_the_fit_of_the_trials_analysis(tmp_path):
    effect = {"parameter": "cl", "covariate": "weight", "reference": 70, "exponent": 0.75}
    results = simulated_trial().results(
        {"dosing": {"amounts": [10, 20, 40], "every": "24h"}},
        data={"kind": "nonmem", "pharmacokinetics": "pk", "covariates": ["weight"]},
        model={"kind": "population_pk", "pharmacokinetics": "pk", "effects": [effect]},
    )
    (file := tmp_path / "<b>.csv").write_text(results["data"].files[".csv"])
    options = "--effect", "cl:weight=0.75@70", "--units", "TIME=h,AMT=mg,DV=ng/mL", "--json"
    done = run(file, *options, "--out", tmp_path / "fit")
    fit, own = json.loads(done.stdout), results["model"].values
    assert fit["objective"] == pytest.approx(own["objective"], abs=1e-3)
    assert fit["parameters"] == pytest.approx(own["parameters"], rel=1e-3)
    assert fit["parameters"] == pytest.approx({"cl": 5, "v": 40, "ka": 1.2}, rel=0.15)
    assert (fit["counts"], fit["units"]["cl"]) == (own["counts"], "L/h")
    assert fit["counts"]["below_limit_used"] > 0
    assert all(it in done.stderr for it in ("taken as extravascular", "assumed, not recorded"))

    written = {it.name for it in (tmp_path / "fit").iterdir()}
    assert written == {
        "participants.csv",
        "predictions.csv",
        *(f"report.{it}" for it in ("html", "pdf", "json", "txt")),
    }
    page = (tmp_path / "fit/report.html").read_text()
    assert all(it in page for it in ("image/svg+xml", "taken as extravascular", "&lt;b&gt;.csv"))


@pytest.mark.slow
def test_phenobarbital_gives_nonmems_fit():
    options = "--model", "one_compartment", "--random", "cl,v", "--error", "proportional", "--json"
    fit = json.loads(run(sample("pk/phenobarbital.csv"), *options).stdout)
    # NONMEM's FOCE with interaction, from pheno.ext in Pharmpy's test data
    assert fit["objective"] == pytest.approx(730.8947, abs=0.01)
    assert fit["parameters"] == pytest.approx({"cl": 0.00581756, "v": 1.44555}, rel=0.02)


def test_vmax_is_in_the_unit_of_the_doses_and_a_guessed_route_comes_first(tmp_path):
    draw, text = random.Random(1), "ID,TIME,AMT,DV\n"
    for who in range(6):
        volume = 30 * exp(draw.gauss(0, 0.2))  # 600 mg, less 20 mg an hour, as km is negligible
        text += f"{who},0,600,.\n"
        text += "".join(f"{who},{it},.,{(600 - 20 * it) / volume * draw.gauss(1000, 20)}\n" for it in (1, 8, 16))
    (file := tmp_path / "pk.csv").write_text(text)
    options = file, "--elimination", "michaelis_menten", "--random", "v", "--units", "TIME=h,AMT=mg,DV=ng/mL"
    done = run(*options, "--fix", "km=1", "--json")
    fit = json.loads(done.stdout)
    vmax = fit["estimates"]["parameters"]["vmax"]
    assert (fit["parameters"]["vmax"], fit["units"]["vmax"]) == (pytest.approx(20, rel=0.05), "mg/h")
    assert 18 < vmax["low"] < vmax["value"] < vmax["high"] < 22
    assert "does not give the route" in next(iter(fit.values()))[0]
    assert "Warning: The file does not give the route" in done.stderr.splitlines()[0]

    shown = run(*options, "--fix", f"km=1,vmax={vmax['value']}").stdout
    assert f"{fit['objective']:,.3f}"[:-2] in shown
    assert shown.index("Warning: The file does not give the route") < shown.index("Objective")


def test_data_that_cannot_identify_the_model_give_no_estimate(tmp_path):
    (file := tmp_path / "pk.csv").write_text(ONE)
    with pytest.raises(Failed, match="no estimate is given"):
        run(file, "--json")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--random cl,vc", "--random: 'vc' is not a parameter of this model"),
        ("--random cl,cl", "--random: "),
        ("--random ka", "--random: 'ka' is a rate of absorption, and no dose is extravascular"),
        ("--random cl --correlated", "--correlated: needs at least two"),
        ("--model two_compartment --fix v=3", "--fix: 'v' is not a parameter"),
        ("--fix cl=0", "--fix cl: should be greater than 0"),
        ("--fix cl=nan", "--fix cl: "),
        ("--fix cl", "--fix: 'cl' should be a name, = and a value"),
        ("--fix cl=1 --start cl=2", "--start: cl is fixed"),
        ("--effect cl", "--effect: 'cl' is not understood"),
        ("--effect cl:WT@0", "--effect reference: should be a number above 0"),
        ("--effect cl:WT --effect cl:wt", "--effect: repeats WT on cl"),
        ("--effect cl:WT --factor v:WT", "--factor: WT is also in --effect"),
        ("--factor cl:WT=2", "--factor exponent: applies only to a power"),
        ("--effect cl:AGE", "pk.csv: line 1: 'AGE' is not a column"),
        ("--ignore ID=7", "no row has '7'"),
        ("--lloq 0", "--lloq: should be a concentration above 0"),
        ("--units AMT=mg,DV=nM", "--units: litres cannot be worked out"),
    ],
)
def test_a_bad_option_is_named(tmp_path, options, message):
    (file := tmp_path / "pk.csv").write_text(ONE)
    with pytest.raises(InvalidInput, match=message):
        run(file, *options.split())


@pytest.mark.parametrize("model", ["one_compartment", "two_compartment"])
@pytest.mark.parametrize(
    "elimination", ["linear", "michaelis_menten", "linear_and_michaelis_menten", "target_mediated"]
)
def test_the_settings_know_the_parameters_of_each_model(model, elimination):
    settings = PopulationModel(model=model, elimination=elimination)
    for routes in ([False], [True], [False, True]):
        data = Population((Participant("1", tuple(Dose(0, 1, oral=it) for it in routes)),))
        named = settings.parameters(oral=data.has_oral, intravenous=data.has_intravenous)
        assert named == specification_of(settings, data).model.parameters
