"""What the next look waits for, and when it should fall."""

import re
from math import log

import pytest

from support.fold import Fold
from support.trials import Events, day, dose_finding, efficacy, safety, two_arms
from trialwatch.conduct.status import status_of
from trialwatch.reports.forecast import Enrolments, forecast_of

MONTH = {"well": {"type": "binary", "better": "higher", "window": "30d"}}
BLEED = {"bleed": {"type": "binary", "window": "30d"}}
SURVIVAL = {"death": {"type": "time_to_event", "better": "longer"}}


def one_a_day(days, endpoint="well", after=30):
    events = Events()
    for number in range(days):
        events.day = number
        events.enrol(arm=("drug", "placebo")[number % 2])
        if number >= after:
            events.outcome(f"P{number - after + 1}", endpoint, number % 4 < 2)
    return events


def enrolled_on(days):
    moments = [*map(day, days)]
    return Enrolments(day(0), len(moments), lambda start, end: sum(start < it <= end for it in moments))


def forecast(fold):
    enrolments = enrolled_on(range(fold.status.enrolled))
    return forecast_of(fold.protocol, "it", fold.status.rules["it"], enrolments, fold.trial.state.now)


def said(fold, rule="it"):
    return fold.status.rules[rule].next_look.sentence


def test_a_size_says_what_it_counts():
    endpoints = SURVIVAL | {"bleed": {"type": "binary", "window": "24h"}}
    fold = Fold(two_arms(endpoints, it=safety(looks=[80, 160]), survival=efficacy([120], endpoint="death")))
    assert "is at 80 treated participants with a known 24-hour outcome (bleed): 0 so far, 80 to go." in said(fold)
    assert said(fold, "survival") == "The final analysis is at 120 deaths: 0 so far, 120 to go."


def test_a_stopped_trial_promises_no_look_that_it_cannot_reach():
    fold = Fold(two_arms(MONTH, it=efficacy([200, 560])), one_a_day(60))
    fold.act("dsmb", "stop")
    assert said(fold).startswith("The trial has been stopped. The final analysis follows when the last outcomes")
    assert (fold.status.rules["it"].next_look_at, forecast(fold)) == (None, None)
    fold.wait_until(120)
    assert said(fold) == "Every planned analysis has been done."
    fold.act("data_manager", "lock")
    assert said(fold) == "The database is locked, so no further analysis is planned."


def test_a_trial_stopped_on_a_boundary_has_no_further_analysis():
    fold = Fold(two_arms(it=efficacy([60, 120]), follower=safety(looks={"with": "it"})))
    fold.events.group("drug", "well", 29, 30)
    fold.events.group("placebo", "well", 1, 30)
    assert said(fold).startswith("The last analysis met a stopping rule. If the trial goes on, the final analysis")
    assert status_of(fold.trial, ["follower"]).rules["follower"].next_look.sentence == (
        "It is assessed at each analysis of rule it."
    )
    fold.act("dsmb", "stop")
    assert said(fold) == "The trial has been stopped, and no further analysis is planned."


def test_those_already_enrolled_can_still_bring_a_look():
    fold = Fold(two_arms(MONTH, it=efficacy([50, 560])), one_a_day(60))
    fold.act("dsmb", "close")
    assert "If those enrolled bring enough, the next interim analysis is at 50" in said(fold)
    assert abs(forecast(fold).likely - day(49 + 30).date()).days <= 1  # the fiftieth was enrolled on day 49


def test_a_stopped_dose_rule_promises_no_cohort():
    fold = Fold(dose_finding(window="28d"))
    fold.events.enrol(dose=1)
    fold.act("dsmb", "stop")
    assert said(fold, "dose").startswith("The trial has been stopped, so there is no further cohort.")


@pytest.mark.parametrize("rule", [efficacy([200, 560]), safety(looks=[100], limit=0.9, margin=0.9)])
def test_steady_enrolment_is_carried_forward_with_the_window(rule):
    found = forecast(Fold(two_arms(MONTH | BLEED, it=rule), one_a_day(120, rule["endpoint"])))
    assert abs(found.likely - day(199 + 30).date()).days <= 2
    assert "(7.0 a week)" in found.assumptions
    assert b"80% range" in found.plot.svg()


def test_no_date_is_given_without_grounds():
    protocol = two_arms(MONTH, it=efficacy([200, 560]))
    held, idle = Fold(protocol, one_a_day(60)), Fold(protocol, one_a_day(20))
    held.act("dsmb", "hold")
    idle.wait_until(200)
    for fold, cause in (
        (held, "enrolment is on hold"),
        (idle, "fewer than 5 were enrolled in the last 90 days"),
        (Fold(protocol, one_a_day(4)), "too little enrolment"),
        (Fold(two_arms(SURVIVAL, it=efficacy([50], endpoint="death")), one_a_day(33, "death")), "fewer than 5 events"),
    ):
        assert cause in forecast(fold).sentence
        assert forecast(fold).plot is None


def test_a_last_look_that_missing_outcomes_put_out_of_reach_is_dated_by_the_last_window():
    events = one_a_day(120)
    events.retract(events.find("P1", type="outcome"))
    found = forecast(Fold(two_arms(MONTH, it=efficacy([200])) | {"max_participants": 200}, events))
    assert "fewer than 200 are likely to count" in found.sentence
    assert "the last outcome is due around 18 Aug 2025" in found.sentence  # day 199, and 30 more


def test_the_pooled_rate_leaves_out_the_time_after_follow_up_ended():
    fold, at_risk = Fold(two_arms(SURVIVAL, it=efficacy([150], endpoint="death"))), 0
    for number in range(200):
        fold.events.day = number
        fold.events.enrol(arm=("drug", "placebo")[number % 2])
    for number in range(200):
        person, stay = f"P{number + 1}", round(-100 * log((number * 0.618034 + 0.3) % 1))  # exponential
        at_risk += min(stay, 199 - number)
        if number + stay < 200:
            fold.events.outcome(person, "death", number % 3 == 0, on=number + stay, final=number % 3 == 1)
            if number % 3 == 2:
                fold.events.add("withdrawal", person, on=number + stay, reason="Moved away")
    (rate,) = re.findall(r"([\d.]+) in 100 participant-years", forecast(fold).assumptions)
    assert float(rate) == pytest.approx(36525 * fold.status.rules["it"].next_look.counted / at_risk, rel=0.05)


@pytest.mark.parametrize(("heard_on", "is_stale"), [(100, True), (399, False)])
def test_a_forecast_says_when_follow_up_is_out_of_date(heard_on, is_stale):
    fold = Fold(two_arms(SURVIVAL, it=efficacy([25], endpoint="death")))
    for number in range(60):
        fold.events.day = number
        fold.events.enrol(arm=("drug", "placebo")[number % 2])
    for number in range(60):
        fold.events.outcome(f"P{number + 1}", "death", number < 20, on=80 if number < 20 else heard_on)
    fold.events.day = 400
    for number in range(6):
        fold.events.enrol(arm=("drug", "placebo")[number % 2])
    at_risk = sum((80 if number < 20 else heard_on) - number for number in range(60))
    sentence = forecast_of(
        fold.protocol, "it", fold.status.rules["it"], enrolled_on([*range(60), *[400] * 6]), day(400)
    ).sentence
    assert sentence.startswith("It should fall due")
    assert (f"Over reported follow-up the rate is {36525 * 20 / at_risk:.1f} " in sentence) == is_stale
    assert ("may be due already" in sentence) == is_stale
