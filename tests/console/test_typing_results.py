"""A site types laboratory results, vital signs and doses. All the data are simulated."""

import pytest

from support.trials import Events, two_arms
from support.typing_in import at, report, stored, submit
from trialwatch.protocol.adverse_events.stand_ins import blanked_event
from trialwatch.reports.result_wording import dosing_in_words, result_in_words

pytestmark = [pytest.mark.parametrize("database_url", [None]), pytest.mark.slow]

ALT = {"vital_sign": "no", "analyte": "ALT", "unit": "U/L", "lower_limit": "10", "upper_limit": "40"}


@pytest.fixture
def trial(harness):
    return harness.trial(two_arms())


@pytest.fixture
def site(harness, trial):
    site = harness.console(trial, "site")
    report(site, "enrolment", "A", arm="drug")
    return site


def mend(site, trial, verb, status=200, **typed):
    last = stored(trial)[-1]
    path = at(f"site/{verb}", participant=last["participant"], event=last["id"])
    return submit(site, path, typed | {"reason": "Misread."}, status)


def test_a_result_is_typed_as_printed_and_can_be_corrected_and_retracted(trial, site):
    assert "<3.42 U/L" in report(site, "laboratory", "A", value="< 3,42", is_baseline="yes", **ALT).text
    assert result_in_words(stored(trial)[-1]) == "baseline ALT of A as <3.42 U/L (normal: 10 to 40)"
    mend(site, trial, "correct", value="haemolysed", is_baseline="")
    assert stored(trial)[-1].keys().isdisjoint({"value", "comparator", "is_baseline"})
    assert blanked_event(stored(trial)[-1])["text"] == "[erased]"
    mend(site, trial, "correct", value="152 H")
    assert result_in_words(stored(trial)[-1]) == "ALT of A as 152 U/L (normal: 10 to 40)"
    assert mend(site, trial, "retract").text.count("No longer in force") == 3


def test_slips_in_a_result_are_refused_or_asked_about(trial, site):
    assert (
        "is above the upper" in report(site, "laboratory", "A", 422, **ALT | {"value": "5", "lower_limit": "50"}).text
    )
    assert "could mean 1.250 or 1250" in report(site, "laboratory", "A", 422, value="1,250", **ALT).text
    assert "15O, is not a number" in report(site, "laboratory", "A", 409, value="15O", **ALT).text
    report(site, "laboratory", "A", value="20", occurred_at="2024-12-20T09:00", **ALT)  # at screening
    again = report(site, "laboratory", "A", 409, value="21", occurred_at="2024-12-20T09:00", **ALT)
    assert "already has a result of ALT" in again.text
    assert len(stored(trial)) == 2


def test_a_dose_is_typed_and_corrected(trial, site):
    assert "is before the first dose" in report(site, "dosing", "A", 422, ended_at="2024-12-01T12:00").text
    report(site, "dosing", "A", amount="54", unit="mg")
    assert dosing_in_words(stored(trial)[-1]) == "that A was given a dose of 54 mg"
    mend(site, trial, "correct", ended_at="2025-01-08T12:00")
    assert dosing_in_words(stored(trial)[-1]) == "that A was given a course of doses of 54 mg"


def test_a_feeds_results_are_for_the_monitor_and_its_amounts_for_nobody_blinded(harness, trial, site):
    events = Events()
    events.enrol(arm="drug", site="01")
    events.add("dosing", "P1", amount=8642.0, unit="mg")
    events.add("laboratory", "P1", analyte="ALT", value=9753.0, comparator=">")
    trial.post(events)

    def shown(person, tab):
        text = person.get(f"{tab}/participant", participant="P1").text
        return "9753" in text, "8642" in text, "Given at" in text

    assert shown(site, "site") == (False, False, True)
    seen = {it: shown(harness.console(trial, it), "queries") for it in ("safety_monitor", "sponsor")}
    assert seen == {"safety_monitor": (True, False, False), "sponsor": (False, False, False)}
    mend(site, trial, "correct", value="97")
    assert "comparator" not in stored(trial)[-1]
