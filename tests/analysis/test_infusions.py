"""Infusions that are restarted, run for their own time or are delayed."""

import csv
from math import exp

import pytest

from support.samples import Samples
from trialwatch.stats.population.data import Dose, Participant, Population
from trialwatch.stats.population.exposure import predicted_exposure
from trialwatch.stats.population.structural import StructuralModel

WEEKLY = {"amounts": [10, 20, 40], "every": "7d", "route": "infusion", "over": "1h"}


def analysed(rows, samples=((10, None), (13, None), (30, None))):
    """A row is a start, an amount and perhaps an end, in January. A sample is an hour of January and its plan."""
    events = Samples()
    who = events.enrol(dose=3)
    for start, amount, *end in rows:
        ended = {"ended_at": f"2025-01-{end[0]}:00Z"} if end else {}
        events.add("dosing", who, amount=amount, unit="mg", **ended).update(occurred_at=f"2025-01-{start}:00Z")
    for hour, nominal in samples:
        events.draw(who, hour, 100 / hour, **({} if nominal is None else {"nominal_hours": nominal}))
    return events.results({"dosing": WEEKLY}, nm={"kind": "nonmem", "pharmacokinetics": "pk"})


@pytest.mark.parametrize(
    ("rows", "doses", "said"),
    [
        ([("01T09:00", 10), ("01T12:00", 30), ("08T09:00", 40)], [(0, 10, 1), (3, 30, 1), (168, 40, 2)], "in parts"),
        ([("01T09:00", 10), ("01T09:30", 30)], [(0, 20, 1), (0.5, 30, 1)], "in parts"),
        ([("01T09:00", 20, "01T09:15"), ("02T09:00", 20, "02T11:00")], [(0, 80, 1), (24, 10, 1)], "in parts"),
        ([("01T09:00", 10), ("01T12:00", 40)], [(0, 10, 1), (3, 40, 1)], "more than was planned"),
        ([("01T09:00", 40), ("02T09:00", 40)], [(0, 40, 1), (24, 40, 2)], "long before it is due"),
        ([("01T09:00", 40, "01T13:00")], [(0, 10, 1)], "its recorded end"),
        ([("01T09:00", 40, "04T10:00")], [(0, 40, 1)], "over a day late"),
    ],
)
def test_each_part_has_its_own_rate_within_one_cycle_and_level(rows, doses, said):
    result = analysed(rows)["nm"]
    exported = list(csv.DictReader(result.files[".csv"].splitlines()))
    assert [tuple(float(it[key]) for key in ("TIME", "RATE", "OCC")) for it in exported if it["EVID"] == "1"] == doses
    assert (times := [float(it["TIME"]) for it in exported]) == sorted(times)
    assert {it["GRP"] for it in exported} == {"3"}
    assert said in str(result.values["dose_record"])


def test_predicted_exposure_covers_every_part():
    people = Participant("whole", (Dose(0, 100, 1),)), Participant("parts", (Dose(0, 40, 0.5), Dose(3, 60, 2)))
    own = {"cl": [2, 2], "v": [20, 20]}
    found = predicted_exposure(StructuralModel(), Population(people), own, 24, [0, 0])

    def level(hours):
        return sum(
            it.amount / it.duration / 2 * (exp(it.duration / 10) - 1) * exp((it.time - hours) / 10)
            for it in people[1].doses
        )

    assert (found.cmax[1], found.ctrough[1]) == pytest.approx((level(5), level(24)))
    assert found.auc_interval[1] == pytest.approx((100 - 20 * level(24)) / 2, rel=1e-3)


@pytest.mark.parametrize(("at_the_end", "ctrough"), [([], 0), ([(177, 168)], 100 / 177)])
def test_the_sample_before_a_delayed_dose_is_on_plan_but_is_not_ctrough(at_the_end, ctrough):
    results = analysed([("01T09:00", 40), ("11T09:00", 40)], [(10, 1), (13, 4), (33, 24), *at_the_end, (248.9, 168)])
    assert "far from its planned time" not in str([it.values for it in results.values()])
    assert "was delayed" in str(results["pk"].values["notes"])
    (row,) = csv.DictReader(results["pk"].files[".csv"].splitlines())
    assert float(row["ctrough"] or 0) == pytest.approx(ctrough, rel=1e-4)
