"""Comparisons of a time to event, against R's survival 3.5.3 on the simulated `people()`."""

from math import log

import pytest

from support.followed import events_of, people, protocol_with, result_of, values_of
from support.reference import book, sample
from trialwatch.analysis.running import analyse
from trialwatch.cli.files import ReadOptions, merged_events_at
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.problems import InvalidInput

PEOPLE = people()
COX = {"kind": "cox", "endpoint": "death"}
MEAN = {"kind": "restricted_mean", "endpoint": "death", "up_to": 360, "unit": "days"}


def close(expected):
    return pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("settings", "effect", "assumption"),
    [
        ({}, (-0.522853033, 0.29455819, 0.0758910232), (6.9563565, 6.9563565)),
        (
            {"adjust_for": ["start", "frail"], "strata": {"site": {}}},
            (-0.5697513413, 0.3439568777, 0.097628386291),
            (4.20212392, 14.81330939),
        ),
    ],
)
def test_coxs_model_and_the_test_of_its_assumption(settings, effect, assumption):
    # m <- coxph(Surv(days, died) ~ start + frail + drug + strata(site)); cox.zph(m)
    values = values_of(PEOPLE, **COX, **settings)
    assert (log(values["effect"]["estimate"]), values["effect"]["se"], values["p"]) == close(effect)
    assert (values["assumption"]["chi_square"], values["assumption_of_model"]["chi_square"]) == close(assumption)
    assert values["statistic"] > 0
    assert "seems to change with time" in values["warnings"][-1]


def test_restricted_mean_survival():
    # summary(survfit(Surv(days, died) ~ drug, conf.type = "log-log"), rmean = 360)$table
    values = values_of(PEOPLE, **MEAN)
    means = [values["restricted_means"][side][key] for side in ("treated", "control") for key in ("estimate", "se")]
    assert means == close([259.518519, 18.4650863, 168.625, 23.7496103])
    assert (values["effect"]["estimate"], values["effect"]["se"]) == close((90.893519, 30.083274))
    assert values["restricted_means"]["ratio"]["estimate"] == close(259.518519 / 168.625)
    assert values["outcomes"]["treated"] == {"n": 30, "events": 22, "median": 300, "median_interval": [180, 390]}
    assert "warnings" not in values


def test_a_restricted_mean_is_not_carried_beyond_the_follow_up():
    unfinished = [row | {"died": row["died"] and row["days"] < 300} for row in PEOPLE]
    assert "has been followed for 360 months" in values_of(unfinished, **MEAN | {"unit": "months"})["not_estimable"]


@pytest.mark.parametrize("spared", ["drug", "frail"])
def test_an_infinite_hazard_ratio_is_no_estimate(spared):
    rows = [row | {"died": row["died"] and not row[spared]} for row in PEOPLE]
    assert "no finite estimate" in values_of(rows, **COX, adjust_for=["frail"])["not_estimable"]


def test_events_without_last_contacts_are_not_taken_at_face_value():
    def surviving(days):
        return [row if row["days"] < 100 else row | {"died": False, "days": days} for row in PEOPLE]

    assert "have no follow-up" in values_of(surviving(None), **COX)["not_estimable"]
    assert any("complete, up to the latest event" in it for it in values_of(surviving(30), **COX)["warnings"])


def test_deaths_that_only_an_adverse_event_tells_of_are_warned_of():
    events = events_of([*PEOPLE, PEOPLE[0] | {"died": False, "days": 100}])
    events.add("adverse_event", "P61", on=120, term="Sepsis", serious=True, criteria=["death"])
    assert "does not count as deaths: 1." in result_of(events, **MEAN).values["warnings"][0]


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"endpoint": "week_4"}, "needs time_to_event"),
        ({"impute": [{"method": "worst"}]}, "are censored"),
        ({"adjust_for": ["frail"], "strata": {"frail": {}}}, "one of the `strata`"),
    ],
)
def test_what_does_not_fit_coxs_model_is_refused(settings, said):
    with pytest.raises(InvalidInput, match=said):
        protocol_with(**COX | settings)


@pytest.mark.slow
def test_the_colon_trial_has_rs_hazard_ratios():
    path, cases = sample("trials/colon.csv"), book("colon")["cases"]
    analyses = {
        f"case_{index}": COX
        | {"endpoint": it["endpoint"], "treated": it["treated"], "control": "Obs"}
        | {"strata": {it["strata"]: {}} if it["strata"] else {}}
        for index, it in enumerate(cases)
    }
    protocol = load_protocol(
        {"id": "colon", "title": "Colon", "arms": ["Obs", "Lev", "Lev+5FU"], "baseline": {"node4": {"type": "binary"}}}
        | {"endpoints": dict.fromkeys(("death", "recurrence"), {"type": "time_to_event", "better": "longer"})}  # noqa: RUF024
        | {"rules": {}, "analyses": analyses, "sources": {"file": {"participant": "id"}}}
    )
    results = analyse(protocol, merged_events_at([path], protocol, ReadOptions()))
    for result, case in zip(results.values(), cases, strict=True):
        found = [result.values["effect"]["estimate"], *result.values["effect"]["interval"]]
        assert found == pytest.approx([case["hazard_ratio"], *case["interval"]], abs=1e-4)
        assert not any("complete" in it for it in result.values["warnings"])
