"""Withdrawals, crossovers and reporting delays, against arithmetic."""

from collections import Counter
from datetime import timedelta

import pytest
from scipy.stats import binom

from support.simulated import DAILY, assert_near, count, played
from support.trials import dose_finding, two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.problems import InvalidInput
from trialwatch.simulation.scenarios import load_scenarios
from trialwatch.simulation.study import simulated_trial

WINDOWED = {"well": {"type": "number", "window": "10d"}}
SAFE = {"toxicity": [0, 0], "efficacy": [0, 0]}


def one_trial(protocol, scenario):
    return simulated_trial(load_protocol(protocol), {"scenarios": [{"name": "s"} | DAILY | scenario]}, seed=1)


@pytest.mark.slow
def test_crossovers_dilute_the_difference_between_the_arms_as_allocated():
    crossovers = [{"from": "drug", "to": "placebo", "rate": 0.3}, {"from": "placebo", "to": "drug", "rate": 0.1}]
    outcomes = {"well": {"rate": 0.1, "arms": {"drug": {"rate": 0.9}}}}
    events = one_trial(two_arms(), {"participants": 2000, "outcomes": outcomes, "crossovers": crossovers})
    arms = {it.participant: it.arm for it in events if it.type == "enrolment"}
    well, sizes = (
        Counter(arms[it.participant] for it in events if it.type == "outcome" and it.value),
        Counter(arms.values()),
    )
    for arm, rate in ("drug", 0.7 * 0.9 + 0.3 * 0.1), ("placebo", 0.1 * 0.9 + 0.9 * 0.1):
        assert well[arm] == pytest.approx(rate * sizes[arm], abs=3.5 * binom.std(sizes[arm], rate))


@pytest.mark.slow
def test_withdrawal_loses_the_outcomes_that_come_after_it():
    # 60% leave within 20 days, half of them before the outcome on day 10.
    scenario = {"participants": 1000, "outcomes": {"well": {"mean": 0, "sd": 1}}}
    events = one_trial(two_arms(WINDOWED), scenario | {"withdrawals": {"rate": 0.6, "within": "20d"}})
    found = Counter(it.type for it in events)
    for kind, share in ("withdrawal", 0.6), ("outcome", 0.7):
        assert found[kind] == pytest.approx(1000 * share, abs=3.5 * binom.std(1000, share))


def test_withdrawal_censors_a_time_to_event_on_its_day():
    scenario = {"participants": 20, "outcomes": {"death": {"median": "3000d"}}}
    scenario["withdrawals"] = {"rate": 0, "arms": {"drug": 1}, "within": "50d"}
    events = one_trial(two_arms({"death": {"type": "time_to_event", "window": "90d"}}), scenario)
    left = {it.participant: it.occurred_at for it in events if it.type == "withdrawal"}
    last = {it.participant: it for it in events if it.type == "outcome"}
    assert left.keys() == {it.participant for it in events if it.type == "enrolment" and it.arm == "drug"}
    assert all(last[name].occurred_at == at for name, at in left.items() if not last[name].value)


@pytest.mark.parametrize(("delay", "size"), [({"min": "84h", "max": "84h"}, 5), ({"max": "0d"}, 2)])
def test_a_reporting_delay_lets_more_be_enrolled_before_a_stop(delay, size):
    scenario = DAILY | {"participants": 20, "outcomes": {"bleed": {"rate": 1}}, "reporting_delay": delay}
    found = played(two_arms(own=count("bleed", 2, action="hold")), scenario)
    assert found["participants"].value == size
    assert found.method.reason == "no fast path takes the scenario's `reporting_delay`"


def test_a_late_report_keeps_its_date():
    scenario = {"participants": 3, "outcomes": {"well": {"mean": 0, "sd": 1}}, "reporting_delay": {"max": "90d"}}
    dates = {(it.participant, it.type): it.occurred_at for it in one_trial(two_arms(WINDOWED), scenario)}
    assert {dates[name, "outcome"] - dates[name, "enrolment"] for name, _ in dates} == {timedelta(days=10)}


def test_each_cohort_waits_for_its_late_reports():
    protocol, late = dose_finding(2, "10d", max_participants=6), {"reporting_delay": {"min": "7d", "max": "7d"}}
    prompt, delayed = (played(protocol, SAFE | DAILY | it)["duration_days"].value for it in ({}, late))
    assert delayed == prompt + 2 * 7


def test_someone_given_another_dose_counts_there_and_fares_as_on_it():
    scenario = {"toxicity": [0, 1], "efficacy": [1, 1], "crossovers": [{"from": "level 2", "to": "level 1", "rate": 1}]}
    found = played(dose_finding(2, start_dose=2, max_participants=3), scenario)
    assert (found["participants"].value, found["toxicities"].value, found["crossed_over"].value) == ([3, 0], [0, 0], 3)


@pytest.mark.slow
def test_those_who_withdraw_from_a_dose_trial_are_not_assessed():
    scenario = {"toxicity": [0], "efficacy": [1], "withdrawals": {"rate": 0.25, "within": "9d"}}
    found = played(dose_finding(1, "10d", max_participants=4), scenario, trials=100)
    assert_near(found["withdrawn"], 1)
    assert found["total", "responses"].value == pytest.approx(4 - found["withdrawn"].value)


@pytest.mark.parametrize(
    ("written", "refusal"),
    [
        ("withdrawals: {rate: 1.2, within: 9d}", "withdrawals.rate"),
        ("withdrawals: {rate: 0.1, within: 0d}", "should be longer than 0"),
        ("withdrawals: {rate: 0.1, within: 9d, doses: {level 9: 0.2}}", "is not a dose"),
        ("crossovers: [{from: level 1, to: level 1, rate: 0.1}]", "is the same as `from`"),
        ("crossovers: [{from: level 9, to: level 1, rate: 0.1}]", "is not a dose"),
        ("crossovers: [{from: level 1, to: level 2, rate: 0.6}, {from: level 1, to: level 3, rate: 0.6}]", "to 1.2"),
        ("crossovers: [{from: level 1, to: level 2, rate: 0.1}, {from: level 1, to: level 2, rate: 0.1}]", "repeats"),
        ("reporting_delay: {min: 9d, max: 2d}", "is longer than `max`"),
        ("outcomes: {dlt: {rate: 0.1}}", "follows from `toxicity`"),
    ],
)
def test_bad_values_are_refused_by_line(written, refusal):
    text = f"scenarios:\n  - name: s\n    toxicity: [0, 0, 0]\n    efficacy: [0, 0, 0]\n    {written}\n"
    with pytest.raises(InvalidInput, match=refusal) as caught:
        load_scenarios(text, load_protocol(dose_finding(3)))
    assert [it.line for it in caught.value.problems] == [5]
