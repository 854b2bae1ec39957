"""One randomisation stops, and the others go on."""

import pytest

from support.factorial import ASPIRIN, HEPARIN, both_tested, factorial, tabled
from support.fold import Fold
from support.halting import halting
from support.reports import cut, fetch
from support.trials import Events
from trialwatch.analysis.data import Data
from trialwatch.analysis.running import run_analyses
from trialwatch.conduct.agenda import open_questions
from trialwatch.conduct.enrolment import NotPermitted, Refused
from trialwatch.ledger.verification import Export
from trialwatch.operations.engine.recompute import Reproduced, recompute
from trialwatch.protocol.actions import Action

BLOCKS = {"allocation": {"method": "blocks", "sizes": [8]}, "practice_seed": "seed"}
ANALYSES = {name: {"kind": "chi_square", "endpoint": "well"} | it for name, it in (("a", ASPIRIN), ("h", HEPARIN))}
WITHOUT_HEPARIN = {"aspirin + no heparin", "no aspirin + no heparin"}


def enrol_more(events):
    events.day += 5
    for cell in sorted(WITHOUT_HEPARIN):
        events.group(cell, "well", 9, 9)
    events.group("aspirin + low", "well", 2, 2)  # by mistake


def test_its_comparison_leaves_out_those_enrolled_later_and_the_other_counts_them():
    fold = Fold(both_tested([98, 200]) | {"analyses": ANALYSES}, tabled())
    fold.events.day = 1
    fold.wait_until(1)
    fold.act("dsmb", "stop_randomisation", arm="no heparin")
    enrol_more(fold.events)
    assert [(it.rule, it.n, it.final) for it in fold.looks] == [("heparin", 80, True), ("aspirin", 98, False)]
    assert ["Only concurrent" in it.reason for it in fold.looks] == [True, False]
    results = run_analyses(Data.of(fold.trial, fold.decisions), "ah")
    assert [[it["n"] for it in results[name].values["outcomes"].values()] for name in "ah"] == [[49, 49], [40, 40]]
    assert len(fold.findings("deviation")) == 2


def test_allocation_goes_on_in_the_other_and_open_allocations_of_closed_cells_are_withdrawn():
    fold = Fold(both_tested([200]) | BLOCKS)
    for number in range(8):
        fold.allocation(f"A{number}")
    fold.act("dsmb", "stop_randomisation", arm="no heparin")
    assert len(fold.findings("allocation_withdrawn")) == 4
    later = [fold.allocation(f"B{number}").arm for number in range(8)]
    assert {it: later.count(it) for it in later} == dict.fromkeys(WITHOUT_HEPARIN, 4)


def test_nobody_else_enters_a_partial_randomisation_that_has_stopped():
    fold = Fold(factorial(heparin={"population": "old"}) | BLOCKS)
    fold.act("dsmb", "stop_randomisation", arm="not in heparin")
    assert fold.allocation("A", baseline={"age": 90}).arm.endswith("not in heparin")


def test_the_last_randomisation_cannot_be_stopped_nor_one_twice_nor_by_a_site():
    fold = Fold(both_tested([200]))
    with pytest.raises(NotPermitted):
        fold.act("site", "stop_randomisation", arm="no heparin")
    fold.act("dsmb", "stop_randomisation", arm="no heparin")
    for arm, why in {
        "no heparin": "already been stopped",
        "low": "arm is closed",
        "aspirin": "nothing to compare",
    }.items():
        with pytest.raises(Refused, match=why):
            fold.act("dsmb", "stop_randomisation", arm=arm)


def test_a_halting_rule_closes_every_cell_of_its_margin_and_they_reopen_together():
    fold = Fold(factorial(pause=halting(randomisation="heparin", per="arm", scope="arm", at_least=2, action="hold")))
    for cell in ("aspirin + medium", "no aspirin + medium"):
        fold.events.add("adverse_event", fold.events.enrol(arm=cell), term="Bleed", serious=False, grade=4)
    assert (fold.status.closed_arms, fold.status.enrolment) == (["aspirin + medium", "no aspirin + medium"], "open")
    fold.act("dsmb", "reopen", rule="pause", arm="medium")
    assert fold.status.closed_arms == []


@pytest.mark.slow
@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_the_service_stops_it_reports_who_is_left_out_and_its_log_bears_that_out(harness):
    trial, events = harness.trial(both_tested([98, 200]) | {"clock": "occurred"}), tabled(Events())
    trial.post(events)
    trial.act("statistician", "advance_clock", to="2025-01-02T00:00:00Z")
    assert (
        "What everyone is given" in harness.console(trial, "dsmb").get("committee/act?action=stop_randomisation").text
    )
    advice = {
        "advice": "stop_randomisation",
        "arm": "no heparin",
        "rule": "heparin",
        "reason": "Enough",
        "minutes": "Filed",
    }
    given = trial.must(201, "POST", "recommendations", "dsmb", json=advice)
    trial.must(
        201, "POST", f"recommendations/{given['id']}/decision", "sponsor", json={"accept": True, "reason": "Yes"}
    )
    sent = len(events)
    enrol_more(events)
    trial.post(events[sent:])
    assert "were enrolled after it had stopped: 20." in fetch(trial, cut(trial)[1]).decode()
    assert recompute(Export(trial.export().splitlines())) == Reproduced(decisions=2, allocations=0)


@pytest.mark.parametrize("verb", ["stop_randomisation", "close_arm"])
def test_a_rule_cannot_be_answered_by_an_act_on_another_randomisation(verb):
    protocol = Fold(both_tested([200])).trial.protocol
    (problem,) = Action(action=verb, arm="aspirin", rule="heparin", reason="-").check(protocol)
    assert "belongs to the randomisation aspirin, but rule heparin is about heparin" in problem.message
    assert not list(Action(action=verb, arm="low", rule="heparin", reason="-").check(protocol))


def test_when_a_rule_holds_the_trial_the_board_is_asked_about_its_randomisation_too():
    fold = Fold(factorial(pause=halting(randomisation="heparin", per="arm", at_least=1, action="hold")))
    fold.events.add("adverse_event", fold.events.enrol(arm="aspirin + low"), term="Bleed", serious=False, grade=4)
    (question,) = open_questions(fold.trial, ["pause"])
    assert question.asked.endswith("resume enrolment or to stop the trial, or only the randomisation heparin")
