"""Kaplan-Meier curves, waterfalls and adverse events."""

import re

import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from support.dose_analyses import column, result_of, rows_of, said
from support.reference import ROOT, sample
from support.trials import Events, day, dose_finding
from trialwatch.analysis.running import analyse
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import merge, read_extract
from trialwatch.plots.waterfall import waterfall_plot
from trialwatch.protocol.documents import parse_document
from trialwatch.stats.kaplan_meier import kaplan_meier

TRIAL = dose_finding()
TRIAL["endpoints"] |= {name: {"type": "time_to_event"} for name in ("progression", "death", "responded")}
TRIAL["endpoints"] |= {"change": {"type": "number", "unit": "%"}}

# R's survival::aml, with a minus for censoring.
MAINTAINED = [9, 13, -13, 18, 23, -28, 31, 34, -45, 48, -161]
NOT_MAINTAINED = [5, 5, 8, 8, 12, -16, 23, 27, 30, 33, 43, 45]


def exits(times):
    return [(abs(time), time > 0) for time in times]


def followed(*people):
    """Each is the day of each report, with a minus for "not yet"."""
    events = Events()
    for reports in people:
        person = events.enrol(dose=1)
        for endpoint, on in reports.items():
            events.outcome(person, endpoint, on > 0, on=abs(on))
    return events


def suffer(events, person, term, on, grade=1, **more):
    events.add("adverse_event", person, on=on, term=term, grade=grade, **{"serious": False} | more)


def test_survival_agrees_with_r():
    events = Events()
    for dose, times in enumerate([MAINTAINED, NOT_MAINTAINED], 1):
        for weeks, died in exits(times):
            events.outcome(events.enrol(dose=dose), "death", died, on=7 * weeks)
    result = result_of(TRIAL, events, "kaplan_meier", endpoint="death", unit="weeks", at=[12, 30])
    groups = [*result.values["groups"], result.values["all"]]
    # summary(survfit(Surv(time, status) ~ x, aml, conf.type = "log-log"), times = c(12, 30))
    assert [(it["median"], *it["median_interval"]) for it in groups] == [(31, 13, None), (23, 5, 33), (27, 13, 34)]
    assert_allclose(
        [[at[key] for key in ("survival", "lower", "upper")] for it in groups[:2] for at in it["at"]],
        [
            [0.9090909091, 0.50808020577, 0.9866738227],
            [0.6136363636, 0.26575204000, 0.8352992433],
            [0.5833333333, 0.27013892409, 0.8009401923],
            [0.2916666667, 0.07240160891, 0.5608860527],
        ],
    )
    assert [column(it["at_risk"], "n") for it in groups[:2]] == [[11, 5, 1, 1, 1, 1], [12, 4, 0, 0, 0, 0]]
    assert rows_of(result)[0][:4] == ["level 1", "7 of 11", "0", "31 (13 to NE)"]


@pytest.mark.parametrize(
    ("times", "median"), [([1, 2, 3, 4], 2.5), ([1, 2, -3, -6], 4), ([1, -2, -3], None), ([-1], None), ([5], 5)]
)
def test_the_median_of_a_short_curve_agrees_with_r(times, median):
    # quantile(survfit(Surv(time, status) ~ 1), .5)
    assert kaplan_meier(exits(times)).median == median


def test_a_curve_is_not_read_beyond_its_follow_up_unless_it_has_reached_nought():
    assert kaplan_meier(exits([1, -2])).at(3) is None
    assert kaplan_meier(exits([1, 2])).at(3).survival == 0


def test_death_ends_progression_free_survival_but_being_alive_does_not_extend_it():
    events = followed(
        {"progression": 10, "death": 50}, {"progression": -20, "death": 30}, {"progression": -25, "death": -90}, {}
    )
    values = result_of(TRIAL, events, "kaplan_meier", endpoint="progression", also=["death"], unit="days").values
    assert [(it["time"], it["at_risk"]) for it in values["all"]["curve"]] == [(10, 3), (30, 1)]
    assert values["all"]["not_evaluable"] == 1


def test_duration_of_response_counts_only_responders_from_their_response():
    events = followed({"responded": 60, "progression": 100}, {"responded": -60, "progression": 70}, {"progression": 5})
    values = result_of(TRIAL, events, "kaplan_meier", endpoint="progression", since="responded", unit="days").values
    assert (values["all"]["n"], values["all"]["median"]) == (1, 40)


def test_a_group_whose_name_begins_with_an_underscore_is_in_the_legend():
    waterfall_plot("change", ["_low", "high"], [(5, 0), (-5, 1)], []).draw(figure := Figure(layout="constrained"))
    assert [it.get_text().strip() for it in figure.legends[0].get_texts()] == ["_low", "high"]


def test_a_waterfall_falls_from_left_to_right():
    events = Events()
    for dose, change in [(1, -10), (1, 25), (2, -60), (2, 0)]:
        events.outcome(events.enrol(dose=dose), "change", change)
    events.enrol(dose=2)
    result = result_of(TRIAL, events, "waterfall", endpoint="change", lines=[-30])
    assert column(result.values["bars"], "participant") == ["P2", "P4", "P1", "P3"]
    assert result.values["groups"][1] == {"group": 2, "n": 2, "not_evaluable": 1, "median": -30, "range": [-60, 0]}
    result.blocks[0].draw(figure := Figure())
    tips = [[bar[1].tolist() for bar in group.get_segments()] for group in figure.axes[0].collections]
    assert tips == [[[0, 25], [2, -10]], [[1, 0], [3, -60]]]


@pytest.fixture
def harmed():
    """Exposed for 100, 50 and 100 days."""
    events = Events()
    first, second, third = (events.enrol(dose=1) for _ in range(3))
    suffer(events, first, "Rash", 10, relation="Unrelated", resolved_at=day(14).isoformat())
    suffer(events, second, "Rash", 20, grade=None, relation="not related")
    suffer(events, first, "rash ", 70, grade=3, serious=True, resolved_at=day(80).isoformat())
    suffer(events, third, "Cough", -5)
    events.outcome(second, "death", True, on=50)
    events.outcome(third, "death", False, on=100)
    events.day = 100
    return events


def harms(events, **settings):
    return result_of(TRIAL, events, "adverse_events", **{"exposure_ends_with": ["death"], "unit": "days"} | settings)


def test_adverse_event_rates_agree_with_r(harmed):
    everyone = harms(harmed).values["all"]
    every, severe = everyone["classes"]["any"], everyone["classes"]["severe"]
    assert everyone["exposure"] == 250
    # 100 * poisson.test(count, days)$conf.int, for 3 in 250, 2 in 130, and 1 in 220
    assert every["event_rate"]["rate"] == pytest.approx(1.2)
    assert every["event_rate"]["interval"] == pytest.approx([0.2474688492, 3.5069092279])
    assert every["incidence_rate"]["interval"] == pytest.approx([0.1863148296, 5.5574520521])
    assert severe["incidence_rate"]["interval"] == pytest.approx([0.01150809454, 2.5325651777])


def test_a_participant_counts_once_at_their_worst_grade(harmed):
    result = harms(harmed)
    terms = result.values["all"]["terms"]
    (rash,) = terms.values()
    assert list(terms) == ["Rash"]
    assert (rash["participants"], rash["events"], rash["unresolved"]) == (2, 3, 1)
    assert rash["worst_grade"] == {"1": 0, "2": 0, "3": 1, "4": 0, "5": 0, "ungraded": 1}
    assert (rash["onset_days"]["median"], rash["duration_days"]) == (15, {"median": 7, "range": [4, 10]})
    assert ["Related", "1 (33.3%)", "1 (33.3%)"] in rows_of(result)
    assert "before treatment, which are not counted: 1." in said(result)


def test_an_event_after_exposure_is_in_the_counts_but_not_the_rates(harmed):
    everyone = harms(harmed, exposure_at_most="30d").values["all"]
    serious = everyone["classes"]["serious"]
    assert (everyone["exposure"], everyone["after_exposure"]) == (90, 1)
    assert (serious["participants"], serious["event_rate"]["count"]) == (1, 0)


def test_exposure_runs_from_first_treatment_to_withdrawal(harmed):
    harmed.add("treatment", "P3", on=10, dose=1)
    harmed.add("withdrawal", "P3", on=40)
    assert harms(harmed).values["all"]["exposure"] == 100 + 50 + 30


@pytest.mark.slow
def test_the_cdisc_pilots_adverse_events_are_counted_as_in_r():
    content = parse_document(re.search(r"```yaml\n(.*?)```", (ROOT / "docs/sdtm.md").read_text(), re.DOTALL)[1]).content
    protocol = load_protocol(content | {"analyses": {"harms": {"kind": "adverse_events"}}})
    files = [sample(f"edc/sdtm/pilot/{name}.xpt").read_bytes() for name in ("dm", "ae", "ds")]
    events = merge([read_extract(file, protocol) for file in files], protocol)
    groups = analyse(protocol, events)["harms"].values["groups"]
    # ae <- merge(read.xport("ae.xpt"), read.xport("dm.xpt"), by = "USUBJID"); table(ae$ACTARM)
    assert column(groups, "n") == [86, 96, 72]
    assert [it["classes"]["any"]["events"] + it["before_treatment"] for it in groups] == [301, 454, 436]
    # The same, where AESTDTC, at its earliest, is not before RFXSTDTC.
    assert column(groups, "classes", "any", "events") == [281, 427, 418]
    assert column(groups, "classes", "any", "participants") == [65, 84, 69]
