"""A rule that cannot see its data says so, and one that has seen half a sample waits. The data are simulated."""

from itertools import permutations

import pytest

from support.halting import Halted, with_arms
from trialwatch.conduct.replay import replay
from trialwatch.protocol.events import parse_event
from trialwatch.protocol.laboratory.panels import in_judging_order

NEUTROPENIA = {"all": [{"analyte": "NEUT", "times_lower_limit": {"below": 0.5}}]}


def result(trial, participant, analyte, value=10, **more):
    limits = {"lower_limit": 5, "upper_limit": 10}
    return trial.events.add("laboratory", participant, analyte=analyte, value=value, **limits, **more)


def test_a_site_that_names_an_analyte_otherwise_is_warned_of_at_once_and_alerted_once():
    trial = Halted(with_arms(laboratory=NEUTROPENIA))
    result(trial, "P1", "neut", on=-1)
    trial.enrol(site="01")
    result(trial, trial.enrol(site="02"), "Polys", 1, on=1)
    (warning,) = trial.status.warnings
    assert "missing from rule pause. No result of NEUT has come for anyone treated at site 02." in warning
    assert trial.notices("unseen_data") == []
    trial.wait_until(2)
    result(trial, "P2", "Polys", 1)
    trial.wait_until(40)
    assert [it.roles for it in trial.notices("unseen_data")] == [("safety_monitor", "data_manager")]
    result(trial, "P2", "NEUT")
    assert trial.status.warnings == []


def test_a_laboratory_rule_with_no_results_at_all_alerts_after_two_weeks():
    trial = Halted(with_arms(laboratory=NEUTROPENIA))
    trial.enrol(site=None)
    trial.wait_until(13)
    assert (trial.status.warnings, trial.notices("unseen_data")) == ([], [])
    trial.wait_until(14)
    assert (len(trial.status.warnings), len(trial.notices("unseen_data"))) == (1, 1)


def test_a_misspelling_beside_an_analyte_that_does_come_is_alerted():
    trial = Halted(with_arms(laboratory={"all": [{"analyte": ["ALT", "ATS"], "times_upper_limit": {"above": 3}}]}))
    result(trial, trial.enrol(), "ALT")
    trial.wait_until(1)
    assert "No result of ATS" in trial.notices("unseen_data")[0].summary


def test_a_rule_that_an_amendment_adds_knows_of_the_results_that_came_before_it():
    trial, amended = Halted(with_arms()), with_arms()
    result(trial, trial.enrol(), "NEUT")
    amended["rules"]["marrow"] = with_arms(laboratory=NEUTROPENIA)["rules"]["pause"]
    trial.amend(amended)
    trial.wait_until(30)
    assert (trial.status.warnings, trial.notices("unseen_data")) == ([], [])


@pytest.mark.parametrize(
    ("listed", "reported", "alerts"),
    [
        ("Anaphylactic reaction", "Anaphylaxis", 1),
        ("Thrombocytopenia", "Trombocytopenia", 1),
        ("Rash", "Rash maculo-papular", 1),
        ("Rash", "rash.", 0),
        ("Hypertension", "Hypotension", 0),
        ("Application site irritation", "Application site erythema", 0),
    ],
)
def test_a_term_that_just_misses_is_alerted_once_and_not_quoted(listed, reported, alerts):
    trial = Halted(with_arms(adverse_event={"term": listed}))
    trial.harm(term=reported), trial.harm(term=reported)
    assert [reported in it.summary for it in trial.notices("unseen_data")] == [False] * alerts


def test_an_abnormal_result_of_someone_unheard_of_may_be_a_case():
    trial = Halted(with_arms(laboratory=NEUTROPENIA))
    trial.events.add("screening", "X1", result="eligible")
    result(trial, "X1", "NEUT", 1), result(trial, "X2", "NEUT")
    mistyped = result(trial, "X3", "NEUT", 1)
    assert [it.summary[-13:] for it in trial.notices("uncounted_case")] == ["is known: X3."]
    trial.events.retract(mistyped)
    assert "X3" not in trial.status.rules["pause"].reason


@pytest.mark.parametrize("order", list(permutations(["ALT", "BILI", "ALP"])))
@pytest.mark.parametrize(("bilirubin", "alp", "fires"), [(30, 10, True), (30, 50, False), (10, 10, False)])
def test_hys_law_is_judged_on_the_whole_sample_whatever_its_order(order, bilirubin, alp, fires):
    trial = Halted(with_arms(laboratory="hys_law", action="hold"))
    result(trial, trial.enrol(), "ALP", on=1)
    for analyte in order:
        result(trial, "P1", analyte, {"ALT": 50, "BILI": bilirubin, "ALP": alp}[analyte], on=9)
    replayed = replay(trial.protocol, [parse_event(it, trial.protocol) for it in trial.events])
    assert [it.verdict for it in replayed.decisions] == ["triggered"] * fires
    assert sum(getattr(it, "urgency", "") == "urgent" and it.topic == "cannot_judge" for it in replayed.outputs) == (
        alp == 50
    )


@pytest.mark.parametrize(("on", "fires"), [(0.6, False), (1.3, False), (1.5, True)])
def test_what_is_sent_with_the_first_dose_is_judged_against_it(on, fires):
    trial = Halted(with_arms(laboratory=NEUTROPENIA, adverse_event={}, action="hold", hold_dosing="everyone"))
    trial.harm(on=on), result(trial, "P1", "NEUT", 1, on=on)
    trial.events.add("dosing", "P1", on=1.4)
    replayed = replay(trial.protocol, [parse_event(it, trial.protocol) for it in trial.events])
    assert (bool(replayed.decisions), replayed.status.queries) == (fires, {})


def test_results_sent_together_go_by_date_and_the_versions_of_one_keep_their_order():
    trial = Halted(with_arms(laboratory=NEUTROPENIA))
    for on in (9, 1, 5):
        last = result(trial, "P1", "NEUT", on=on)
    trial.events.correct(last, value=1), trial.events.correct(last, value=9)
    events = [parse_event(it, trial.protocol) for it in trial.events]
    assert [it.id for it in in_judging_order(events, lambda it: it, trial.protocol)] == ["e2", "e1", "e3", "e4", "e5"]


def test_a_serious_event_that_waits_for_the_first_dose_is_not_taken_to_have_come_late():
    def case_in(events):
        found = replay(trial.protocol, [parse_event(it, trial.protocol) for it in events])
        (case,) = found.trial.cases()
        return case.received_at, case.due_at, [it for it in found.outputs if getattr(it, "kind", None) == "late_report"]

    trial = Halted(with_arms())
    trial.harm(serious=True, on=1)
    trial.events.add("dosing", "P1", on=5)
    assert case_in(trial.events) == case_in(trial.events[:-1])
