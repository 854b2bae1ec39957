"""Dates that are mended after a look at a time to event. The data are simulated, and z is checked by statsmodels."""

import numpy as np
import pytest
from statsmodels.duration.survfunc import survdiff

from support.feeding import Fed
from support.fold import Fold
from support.trials import day, efficacy, two_arms

CUT_OFF = 100
# Arm, last day and death. The verdict is no_difference, and would be benefit without the first.
ROWS = [
    *(("drug", end, True) for end in (5, 40, 60, 80)),
    *(("placebo", end, True) for end in (20, 30, 35, 45, 50, 55, 65, 70, 90, CUT_OFF)),
    *[("drug", 200, False)] * 21,
    *[("placebo", 200, False)] * 15,
]
ALIVE = 14
MENDINGS = [(0, 4, True), (0, 6, True), (0, 150, True), (0, 200, False), (0, 3, False)]
MENDINGS += [(ALIVE, 50, True), (ALIVE, 50, False), (-1, 50, True)]


def protocol(**more):
    boundary = {"family": "spending_obrien_fleming", "alpha": 0.025, "sided": 1}
    rule = efficacy([14], endpoint="death", boundary=boundary, action="hold")
    return two_arms({"death": {"type": "time_to_event", "better": "longer"}}, rule=rule) | more


def mended(index, end, died):
    rows = [*ROWS]
    rows[index] = rows[index][0], end, died
    return rows


def z_of(rows):
    at_cut = [(min(end, CUT_OFF), died and end <= CUT_OFF, arm == "drug") for arm, end, died in rows]
    return survdiff(*np.array(at_cut, float).T)[0] ** 0.5


def assert_went_straight_to(rows, looks):
    """Each look is its z, verdict and whether it held."""
    benefit = z_of(rows) > 1.96
    assert looks[-1][0] == pytest.approx(z_of(rows))
    assert [it[1:] for it in looks[:-1]] == [("no_difference", False)] * (len(looks) - 1)
    assert looks[-1][1:] == ("benefit" if benefit else "no_difference", benefit)


def looked(**more):
    fold = Fold(protocol(**more))
    people = [fold.events.enrol(arm=arm) for arm, *_ in ROWS]
    order = sorted(range(len(ROWS)), key=lambda it: ROWS[it][2])
    reports = {it: fold.events.outcome(people[it], "death", ROWS[it][2], on=ROWS[it][1]) for it in order}
    fold.wait_until(300)
    return fold, [reports[it] for it in range(len(ROWS))]


def looks_of(fold):
    return [(it.values["z"], it.verdict, it.holds) for it in fold.looks]


@pytest.mark.parametrize("steps", ["correct", "retract post", "post retract"])
@pytest.mark.parametrize(("index", "end", "died"), MENDINGS)
def test_a_mended_report_gives_the_right_look_and_no_other_verdict_on_the_way(index, end, died, steps):
    fold, reports = looked()
    report = reports[index]
    for step in steps.split():
        if step == "correct":
            fold.events.correct(report, value=died, occurred_at=day(end).isoformat())
        elif step == "retract":
            fold.events.retract(report)
        else:
            fold.events.outcome(report["participant"], "death", died, on=end)
    assert_went_straight_to(mended(index, end, died), looks_of(fold))


@pytest.mark.parametrize("with_report", [False, True])
def test_an_enrolment_that_is_retracted_and_posted_again_changes_nothing(with_report):
    fold, reports = looked()
    for event in (fold.events[0], reports[0])[: 1 + with_report]:
        fold.events.retract(event)
    fold.events.add("enrolment", "P1", on=0, arm="drug")
    if with_report:
        fold.events.outcome("P1", "death", True, on=5)
    assert_went_straight_to(ROWS, looks_of(fold))


def test_the_death_of_someone_who_withdrew_is_waited_for_too():
    fold, reports = looked()
    fold.events.add("withdrawal", "P1", on=5)
    fold.events.retract(reports[0])
    fold.events.outcome("P1", "death", True, on=4)
    assert_went_straight_to(mended(0, 4, True), looks_of(fold))


def test_several_retractions_wait_for_all_their_replacements():
    fold, reports = looked()
    for report in reports[:3]:
        fold.events.retract(report)
    for report, (_, end, _) in zip(reports[:3], ROWS, strict=False):
        fold.events.outcome(report["participant"], "death", True, on=end)
    assert_went_straight_to(ROWS, looks_of(fold))


@pytest.mark.parametrize("end", [lambda it: it.wait_until(300.05), lambda it: it.act("statistician", "lock")])
def test_a_retraction_that_nothing_replaces_is_told_of_and_judged_in_an_hour_or_at_the_lock(end):
    fold, reports = looked()
    fold.act("dsmb", "stop")
    fold.events.retract(reports[0])
    assert (len(fold.looks), fold.notices("look_waits")[-1].roles) == (1, ("statistician",))
    assert "Analysis 1 has been reopened" in fold.status.rules["rule"].reason
    end(fold)
    assert [(it.verdict, it.values["z"]) for it in fold.looks[1:]] == [("benefit", pytest.approx(z_of(ROWS[1:])))]


def test_a_replacement_counts_however_late_it_comes():
    fold, reports = looked()
    fold.events.retract(reports[0])
    fold.wait_until(330)
    fold.events.outcome("P1", "death", True, on=6)
    assert looks_of(fold)[-1] == (pytest.approx(z_of(mended(0, 6, True))), "no_difference", False)


def test_a_correction_of_something_else_lets_no_late_event_in():
    fold, _ = looked()
    fold.events.outcome("P15", "death", False, on=250)
    fold.events.retract(fold.events.add("adverse_event", "P15", term="Rash", serious=False))
    fold.events.outcome("P15", "death", True, on=50)
    fold.events.retract(fold.events.add("adverse_event", "P15", term="Rash", serious=False))
    assert len(fold.looks) == 1


def test_a_whole_data_set_in_order_of_date_waits_only_for_a_quiet_hour():
    rows = mended(ALIVE, 90, False)
    fold = Fold(protocol(clock="recorded"))
    fold.events.day = 300
    people = [fold.events.enrol(arm=arm, on=0) for arm, *_ in rows]
    for person, (_, end, died) in sorted(zip(people, rows, strict=True), key=lambda it: it[1][1]):
        fold.events.outcome(person, "death", died, on=end)
    (told,), reason = fold.notices("look_waits"), fold.status.rules["rule"].reason
    assert "%" not in told.summary
    assert "99.5% complete on the arm with less, with 1 yet to be heard of. It will be taken once none" in reason
    fold.wait_until(300.04)
    assert fold.looks == []
    fold.wait_until(300.05)
    assert_went_straight_to(rows, looks_of(fold))


def export(rows):
    lines = (
        f"P{index},{arm},{day(0).date()},{died:d},{day(end).date()}\n" for index, (arm, end, died) in enumerate(rows)
    )
    return "participant,arm,enrolled_at,death,death_at\n" + "".join(lines)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rows", [*(mended(*it) for it in MENDINGS[:6]), [("drug", 150, True), *mended(ALIVE, 6, True)[1:]]]
)
def test_a_new_export_mends_the_look_in_one_step(harness, rows):
    fed = Fed(harness, protocol())
    fed.upload(export(ROWS))
    fed.upload(export(rows))
    looks = [(it["values"]["z"], it["verdict"], it["holds"]) for it in fed.api.items("decisions", "dsmb")]
    assert_went_straight_to(rows, looks)


@pytest.mark.parametrize("on", [3, 9])
def test_a_measurement_whose_date_is_mended_is_never_missing_from_its_look(harness, on):
    endpoints = {"well": {"type": "binary", "better": "higher", "repeated": "latest"}}
    fed = Fed(harness, two_arms(endpoints, rule=efficacy([20], action="hold")))
    # 8 of 10 against 4 of 10 is no difference, and would be a benefit without the first control.
    rows = [("drug", index < 8) for index in range(10)] + [("placebo", index < 4) for index in range(10)]
    for mended_on in (6, on):
        lines = (
            f"P{index},{arm},{day(0).date()},{well:d},{day(mended_on if index == 10 else 6).date()}\n"
            for index, (arm, well) in enumerate(rows)
        )
        fed.upload("participant,arm,enrolled_at,well,well_at\n" + "".join(lines))
    assert [(it["n"], it["verdict"]) for it in fed.api.items("decisions", "dsmb")] == [(20, "no_difference")]
