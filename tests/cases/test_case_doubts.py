"""Words, dates and duplicates that could hide a death or move a deadline. Days are from ICH E2A."""

import pytest

from support.fold import Fold
from support.trials import day, two_arms
from trialwatch.conduct.inputs import Seed
from trialwatch.protocol.adverse_events.outcome_words import (
    is_fatal_term,
    is_unknown_outcome,
    names_death,
    tells_of_death,
)
from trialwatch.protocol.adverse_events.stand_ins import blanked_event
from trialwatch.protocol.errata import ERRATA

SAID = {"term": "Pneumonia", "serious": True, "criteria": ["hospitalisation"], "grade": 3}
CDISC = ["RECOVERED/RESOLVED", "RECOVERING/RESOLVING", "NOT RECOVERED/NOT RESOLVED", "RECOVERED/RESOLVED WITH SEQUELAE"]


def trial(*, as_0_5_0=False, blinded=False):
    fold = Fold(two_arms() | {"clock": "recorded"} | ({"blinding": "double"} if blinded else {}))
    if as_0_5_0:
        known = tuple(it for it in ERRATA if it not in ("words_for_cause", "serious_cases"))
        fold.trial.apply(Seed("a seed", corrections=known), day(0))
    fold.events.enrol(baseline={"age": 61}, **{"code": "K1"} if blinded else {"arm": "drug"})
    return fold


def report(fold, **said):
    return fold.events.add("adverse_event", "P1", **SAID | said)


def due(fold):
    return [it.due_at and (it.due_at - day(0)).days for it in fold.trial.cases()]


def last_alert(fold):
    return fold.notices("serious_adverse_event")[-1].summary


@pytest.mark.parametrize("words", [*CDISC, "UNKNOWN", "2 - Ongoing", "Non-fatal", "Not yet recovered", None])
def test_the_usual_outcomes_are_known_and_are_no_death(words):
    assert (is_unknown_outcome(words), tells_of_death(words)) == (False, False)


def test_a_death_is_told_from_words_that_only_resemble_one():
    assert all(map(tells_of_death, ["Patient passed away at home", "Tödlich", "Verstorben", "Suicide", "Décès"]))
    assert not any(map(tells_of_death, ["Death of spouse", "Suicide attempt", "Risk of suicide", "Non-lethal"]))
    assert all(map(is_fatal_term, ["Sudden death", "COMPLETED SUICIDE", "Death NOS", "Pneumonia (fatal)"]))
    others = ["Fear of death", "Foetal death", "Dead arm", "Suicide attempt", "Death in family", "Asthma, near fatal"]
    assert not any(map(is_fatal_term, others))


@pytest.mark.parametrize("words", ["Passed away", "Mr Smith died", "Zmarł", "Recovered at 1 High Street"])
def test_an_erased_outcome_reads_as_it_did(words):
    left = blanked_event({"outcome": words})["outcome"]
    assert all(read(left) == read(words) for read in (names_death, tells_of_death, is_unknown_outcome))
    assert words not in left


def test_an_unknown_outcome_is_queried_and_taken_as_possibly_fatal_until_it_is_corrected():
    fold = trial()
    event = report(fold, outcome="Zmarł", expected=True)
    assert (due(fold), fold.status.queries["unknown_outcome"]) == ([7], 1)
    assert "possibly fatal" in last_alert(fold)
    fold.events.correct(event, outcome="Recovered")
    assert (due(fold), fold.status.queries) == ([None], {})


def test_the_monitor_hears_of_an_unknown_outcome_of_an_event_that_is_not_serious():
    fold = trial()
    report(fold, outcome="Zmarł", serious=False, criteria=None)
    assert "safety_monitor" in fold.notices("unknown_outcome")[0].roles


def test_a_term_that_is_a_death_is_believed_and_queried_against_the_criteria():
    fold = trial()
    report(fold, term="Sudden death", criteria=["important"])
    assert (due(fold), fold.status.queries["conflict"]) == ([7], 1)


def test_an_upgrade_finds_a_death_that_the_last_release_did_not_read():
    fold = trial(as_0_5_0=True)
    report(fold, outcome="Passed away", serious=False, criteria=None)
    assert (due(fold), fold.notices("serious_adverse_event"), fold.status.queries) == ([], [], {})
    fold.wait_until(3)
    fold.upgrade()
    assert (due(fold), "which was fatal" in last_alert(fold)) == ([7], True)


def test_an_upgrade_names_each_case_whose_due_date_it_postpones():
    fold = trial(as_0_5_0=True)
    event, _ = report(fold), report(fold, term="Rash")
    fold.wait_until(5)
    fold.events.correct(event, outcome="fatal")
    assert due(fold) == [7, 15]
    fold.upgrade()
    (notice,) = fold.notices("no_longer_due")
    assert due(fold) == [12, 15]
    assert "moved: event e2 of P1, from 2025-01-08 00:00 UTC to 2025-01-13 23:59 UTC. Check" in notice.summary


@pytest.mark.parametrize(("relation", "days"), [(None, None), ("Unknown", None), ("possible", 15)])
def test_no_reaction_is_assumed_in_someone_who_was_never_dosed(relation, days):
    fold = trial(blinded=True)
    report(fold, relation=relation)
    fold.events.add("treatment", "P1")
    assert (due(fold), fold.trial.cases()[0].needs[-1]) == ([days], "unassessed")
    assert "received no treatment" in last_alert(fold)
    fold.events.add("dosing", "P1")
    assert due(fold) == [15]


def test_that_nothing_was_received_is_not_said_where_the_control_may_be_nothing():
    fold = trial()
    fold.events.add("treatment", "P1")
    report(fold)
    assert (due(fold), "no treatment" in last_alert(fold)) == ([15], False)


@pytest.mark.parametrize(("died", "days"), [(3, 10), (12, 15)])
def test_seven_days_run_from_the_news_and_never_past_the_fifteen(died, days):
    fold = trial()
    event = report(fold)
    fold.wait_until(died)
    event = fold.events.correct(event, outcome="fatal")
    assert (due(fold), "changes its outcome" in last_alert(fold)) == ([days], True)
    fold.wait_until(days + 0.9)
    fold.events.correct(event, narrative="More.")
    assert (due(fold), fold.trial.cases()[0].overdue) == ([days], False)
    assert "of P1 (Pneumonia) is due" in fold.notices("report_due")[0].summary


@pytest.mark.parametrize("retracted_first", [False, True])
def test_a_duplicate_is_queried_and_keeps_the_first_receipt(retracted_first):
    fold = trial()
    first = report(fold)
    fold.wait_until(8)
    if retracted_first:
        fold.events.retract(first)
    report(fold, on=0, term="PNEUMONIA")
    if not retracted_first:
        assert (due(fold), "duplicate" in fold.status.queries) == ([15, 23], True)
        fold.events.retract(first)
    assert (due(fold), "duplicate" in fold.status.queries) == ([15], False)
    assert "keeps that receipt" in last_alert(fold)


@pytest.mark.parametrize(("mended", "days"), [({}, 15), ({"occurred_at": day(-300).isoformat()}, -285)])
def test_a_receipt_before_onset_is_queried_and_stands_only_if_the_onset_was_the_slip(mended, days):
    fold = trial()
    event = report(fold, received_at=day(-300).isoformat())
    assert (due(fold), fold.status.queries["conflict"]) == ([-285], 1)
    fold.events.correct(event, received_at=day(0).isoformat(), **mended)
    assert (due(fold), "conflict" in fold.status.queries) == ([days], False)
