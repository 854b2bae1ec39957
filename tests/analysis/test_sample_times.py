"""A sample stays at its recorded time. A planned time stands in only for one that is missing, and a note says so."""

import pytest

from support.samples import BELOW, Samples
from trialwatch.analysis.pharmacokinetics import trial_model

DOSING = {"amounts": [1, 2, 4], "every": "24h", "all_recorded": True}
PROFILE = {1: 16.0, 2: 12.0, 8: 8.0}
TIMES = pytest.mark.parametrize("times", ["actual", "nominal"])


def dosed(*days, at=9, dated=False):
    """Dosed at one hour of these days, with a pre-dose sample and a profile on the first."""
    events = Samples()
    events.enrol(dose=1)
    for day in days:
        dose = events.add("treatment", "P1", on=day + at / 24, dose=1)
        if dated:
            date_only(dose)
    events.draw("P1", at - 0.25, BELOW, nominal_hours=0, lower_limit=0.1)
    for hours, value in PROFILE.items():
        events.draw("P1", at + hours, value, nominal_hours=hours)
    return events


def date_only(event):
    event["occurred_at"] = event["occurred_at"][:10]


def exported(events, dosing=DOSING):
    """Each sample's value, with its time and cycle; and the notes."""
    result = events.results({"dosing": dosing}, data={"kind": "nonmem", "pharmacokinetics": "pk"})["data"]
    rows = [it.split(",") for it in result.files[".csv"].splitlines()[1:]]
    return {float(it[6]): (float(it[1]), int(it[11])) for it in rows if it[6] != "."}, str(result.values["notes"])


def for_fit(events, monkeypatch, times, dosing=DOSING):
    """Each sample's value, with its time; and the warnings."""
    found, real = [], trial_model.model_data

    def keep(*arguments):
        found.append(real(*arguments))
        raise trial_model.NotEstimable

    with monkeypatch.context() as patch:
        patch.setattr(trial_model, "model_data", keep)
        events.results({"dosing": dosing, "times": times}, model={"kind": "population_pk", "pharmacokinetics": "pk"})
    return {it.value: it.time for it in found[0].population.participants[0].samples}, " ".join(found[0].warnings)


@TIMES
@pytest.mark.parametrize("days", [(0,), (0, 2), (0, 7)])
def test_a_24_hour_sample_drawn_early_stays_there_when_no_dose_follows_it(days, times, monkeypatch):
    events, hours = dosed(*days), 23.75 if times == "actual" else 24
    events.draw("P1", 9 + 23.75, 2.0, nominal_hours=24)
    found = events.parameters(dosing=DOSING, times=times)
    assert (found["tlast"], found["ctrough"], found["auc_last"]) == (hours, 2, 8 + 14 + 60 + 5 * (hours - 8))
    assert "before the first dose" not in events.notes(dosing=DOSING, times=times)
    assert exported(events)[0][2.0] == (23.75, 1)
    assert for_fit(events, monkeypatch, times)[0][2.0] == hours


def test_a_sample_from_days_before_a_dose_is_not_its_pre_dose_sample():
    events = dosed(0, 7)
    events.draw("P1", 9 + 24, 2.0, nominal_hours=24)
    for hours, value in PROFILE.items():
        events.draw("P1", 9 + 168 + hours, value, nominal_hours=hours)
    assert "no pre-dose sample" in events.notes(dosing=DOSING, cycle=2)


@pytest.mark.parametrize("nominal", [0, 24])
def test_a_trough_drawn_after_a_timed_dose_follows_it_and_is_pointed_out(nominal, monkeypatch):
    events = dosed(0, 1, 2)
    events.draw("P1", 9 + 24.75, 30.0, nominal_hours=nominal)
    first, second = events.parameters(dosing=DOSING), events.parameters(dosing=DOSING, cycle=2, min_samples=1)
    assert (first["cmax"], first["ctrough"], second["tmax"], second["ctrough"]) == (16, None, 0.75, None)
    (samples, notes), (fitted, warnings) = exported(events), for_fit(events, monkeypatch, "actual")
    assert (samples[30.0], fitted[30.0]) == ((24.75, 2), 24.75)
    by_plan, warned = for_fit(events, monkeypatch, "nominal")
    assert 30.0 not in by_plan
    assert all("was drawn after it" in it for it in (events.notes(dosing=DOSING), notes, warnings, warned))


@pytest.mark.parametrize("at", [9, 15])
def test_a_trough_is_put_ahead_of_a_dose_that_has_only_a_date(at, monkeypatch):
    events = dosed(0, 1, at=at, dated=True)
    events.draw("P1", at + 23.75, 2.0, nominal_hours=24)
    found = events.parameters(dosing=DOSING, times="nominal")
    assert (found["ctrough"], found["auc_last"]) == (2, 162)
    samples, notes = exported(events)
    assert samples[2.0] == (24, 1)
    assert "is put ahead of its dose" in notes
    assert for_fit(events, monkeypatch, "nominal")[0] == {16.0: 1, 12.0: 2, 8.0: 8, 2.0: 24}


@TIMES
@pytest.mark.parametrize("dosing", [DOSING, DOSING | {"all_recorded": False}])
@pytest.mark.parametrize(("days", "dated"), [((0,), False), ((0, 1), False), ((0, 1), True)])
def test_samples_with_only_a_date_are_each_at_their_planned_time(days, dated, dosing, times, monkeypatch):
    events = dosed(*days, dated=dated)
    events.draw("P1", 9 + 24, 2.0, nominal_hours=24)
    events.draw("P1", 9 + 26, 1.5, nominal_hours=26)
    for event in events:
        if event["type"] == "sample":
            date_only(event)
    expected = {16.0: 1, 12.0: 2, 8.0: 8, 2.0: 24, 1.5: 26}
    samples, notes = exported(events, dosing)
    assert {value: hours for value, (hours, _) in samples.items()} == expected
    assert "taken to be at its planned time" in notes
    assert for_fit(events, monkeypatch, times, dosing)[0] == expected
    found = events.parameters(dosing=dosing, times=times)
    assert (found["auc_interval"], found["ctrough"]) == (162, 2)


def test_a_biomarkers_baseline_is_never_a_sample_known_to_follow_the_dose():
    events = dosed(0)
    for hours, value, nominal in (-20, 10.0, -24), (10, 99.0, 0), (9 + 168, 6.0, 168):
        events.draw("P1", hours, value, analyte="marker", nominal_hours=nominal)
    values = events.results(marker={"kind": "biomarker", "analyte": "marker", "at": ["7d"]})["marker"].values
    assert values["participants"][0]["change"] == -4
    assert "was drawn after it" in str(values["notes"])
