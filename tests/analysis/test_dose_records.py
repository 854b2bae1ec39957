"""Tables of doses, as the pharmacokinetic analyses read them."""

import csv

import pytest

from support.population_trials import MODEL, PK, sampled
from support.samples import HALVING, Samples, content_with
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import read_events
from trialwatch.protocol.problems import InvalidInput

DAILY = {"amounts": [10, 20, 40], "every": "24h"}
COMPLETE = DAILY | {"all_recorded": True}


def exported(events, dosing):
    """The hour and amount of each dose, and the result."""
    result = events.results({"dosing": dosing}, nm={"kind": "nonmem", "pharmacokinetics": "pk"})["nm"]
    rows = csv.DictReader(result.files[".csv"].splitlines())
    return [(float(it["TIME"]), float(it["AMT"])) for it in rows if it["EVID"] == "1"], result


def dosed(*records):
    """Each record is a type, a day or a moment in January, and its other fields."""
    events = Samples()
    who = events.enrol(dose=2, baseline={"weight": 50})
    events.draw(who, 4 * 24 + 11, 5.0)
    for kind, when, fields in records:
        events.add(kind, who, **fields).update(occurred_at=f"2025-01-0{when}" + ":00Z" * ("T" in when))
    return events


def row(when, amount=20, **more):
    return "dosing", when, {"amount": amount, "unit": "mg"} | more


def treated(when, dose=2):
    return "treatment", when, {"dose": dose}


@pytest.mark.parametrize(
    ("records", "dosing", "doses", "said"),
    [
        (
            [row("1T09:00"), row("2T09:00", 0), row("3T10:00", 0.015, unit="g")],
            COMPLETE,
            [(0, 20), (49, 15)],
            {"taken as missed": 1},
        ),
        ([treated("1"), treated("1T09:00"), treated("2T09:00")], COMPLETE, [(0, 20), (24, 20)], {"counts once": 1}),
        ([treated("1"), row("1"), row("1T15:00"), row("2T15:00")], COMPLETE, [(0, 20), (24, 20)], {"counts once": 2}),
        ([treated("1"), row("2T09:00")], COMPLETE, [(0, 20)], {"not taken as a dose": 1}),
        ([treated("1T09:00"), row("2T09:00")], COMPLETE, [(0, 20), (24, 20)], {"events lack": 1}),
        ([row("1T09:00", 10), row("1T09:00", 10)], COMPLETE, [(0, 20)], {"added up": 1}),
        ([row("1T09:00"), row("1T09:00")], COMPLETE, [(0, 20)], {"count as one dose": 1}),
        ([row("1"), row("1")], COMPLETE | {"every": "12h"}, [(0, 20), (12, 20)], {}),
        ([row("1T09:00", 2, unit="tablets")], COMPLETE, [(0, 20)], {"cannot be converted": 1}),
        ([row("1T09:00", 20, unit="mg/kg")], COMPLETE | {"per": "weight"}, [(0, 1000)], {}),
        (
            [row("1T09:00", ended_at="2025-01-04T00:00:00Z"), row("3T09:00", 0)],
            DAILY,
            [(0, 20), (24, 20), (72, 20)],
            {"of a course": 2, "taken as missed": 1},
        ),
        (
            [treated("1T09:00"), treated("4T09:00", 1)],
            DAILY,
            [(0, 20), (24, 20), (48, 20), (72, 10), (96, 10)],
            {"Only changes": 2},
        ),
        ([row("1T09:00"), row("2T09:00"), row("5T09:00")], DAILY, [(0, 20), (24, 20), (96, 20)], {"in a gap": 1}),
        ([treated("1T09:00"), treated("2T09:00", None)], DAILY, [(0, 20)], {"ends treatment": 1}),
        (
            [treated("1T09:00"), row("2T09:00", 0)],
            DAILY,
            [(0, 20), (48, 20), (72, 20), (96, 20)],
            {"taken as missed": 1},
        ),
        ([treated("1"), row("2", 0)], COMPLETE, [(0, 20)], {"taken as missed": 1}),
    ],
)
def test_each_dose_counts_once_and_what_was_done_is_counted(records, dosing, doses, said):
    found, result = exported(dosed(*records), dosing)
    assert found == doses
    notes = result.values["dose_record"]["notes"]
    assert len(notes) == len(said)
    assert {words: next(it["count"] for it in notes if words in it["note"]) for words in said} == said


def test_a_reduced_dose_is_summarised_under_its_own_level():
    events = Samples()
    who = events.profile({24 + hours: level for hours, level in HALVING.items()}, dose=2)
    events.add("dosing", who, amount=20)
    events.add("dosing", who, on=1, amount=10)
    assert events.parameters(dosing=COMPLETE, cycle=2)["group"] == 1


def test_a_placebo_has_no_drug_whatever_its_record_says():
    events = Samples()
    events.add("dosing", events.profile(HALVING, dose=1), amount=20)
    events.add("dosing", events.profile(HALVING, dose=2), amount=20)
    assert exported(events, COMPLETE | {"amounts": [0, 20, 40]})[0] == [(0, 20)]


@pytest.mark.parametrize(("later", "warned"), [({169: 14.0}, True), ({169: 0.1, 170: 0.4}, False)])
def test_a_second_peak_with_no_dose_is_a_warning(later, warned):
    events = Samples()
    events.profile(HALVING | later)
    warnings = events.results({"dosing": COMPLETE})["pk"].values.get("warnings", [])
    assert ["doses seem to be missing" in it for it in warnings] == [True] * warned


def test_a_fit_that_lacks_a_dose_says_that_it_does_not_explain_its_samples():
    events = sampled()
    for sample in (it for it in events if it.get("nominal_hours") == 12 and "value" in it):
        sample["value"] *= 5
    warnings = events.results(PK, model=MODEL)["model"].values["warnings"]
    assert any("do not explain the samples" in it for it in warnings)


def test_a_table_of_doses_mapped_as_treatment_is_told_where_it_belongs():
    source = {"format": "table", "row_key": ["day"], "treatment": {"dose": "level", "occurred_at": "taken"}}
    protocol = load_protocol(content_with() | {"sources": {"given": source}})
    first, second = protocol.doses[:2]
    table = f"participant,day,taken,level\nP1,1,2025-01-01,{first}\nP1,2,2025-01-02,"
    assert "later rows are no doses" in " ".join(read_events(f"{table}{first}\n".encode(), protocol).notes)
    with pytest.raises(InvalidInput, match="belongs under `dosing`"):
        read_events(f"{table}{second}\n".encode(), protocol)
