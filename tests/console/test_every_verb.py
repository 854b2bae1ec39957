"""Every action has its words, and leaves a trial whose pages, reports and trail can still be read."""

import re
from html import unescape
from typing import get_args

import pytest
import yaml

from support.factorial import both_tested, tabled
from support.halting import halting
from support.reports import cut, fetch
from support.trials import Events
from trialwatch.operations.trials.committee.advice import Advice
from trialwatch.protocol.actions import PHRASES, Verb
from trialwatch.protocol.examples import example_text
from trialwatch.reports.trail_wording import describe

VERBS = get_args(Verb)
# Each is taken in turn on one trial. Naming no rule matters: such a closure belongs to none.
IN_A_FACTORIAL_TRIAL = [
    ("dsmb", "hold", {}),
    ("dsmb", "resume", {}),
    ("sponsor", "add_site", {"site": "York"}),
    ("dsmb", "halt_site", {"site": "York"}),
    ("dsmb", "activate_site", {"site": "York"}),
    ("dsmb", "record_review", {}),
    ("dsmb", "close_population", {"population": "old"}),
    ("dsmb", "close_arm", {"arm": "medium", "rule": "heparin"}),
    ("dsmb", "reopen", {"arm": "medium", "rule": "heparin"}),
    ("dsmb", "close_arm", {"arm": "low"}),
    ("dsmb", "stop_randomisation", {"arm": "no heparin"}),
    ("dsmb", "end_rule", {"rule": "aspirin"}),
    ("sponsor", "close", {}),
    ("dsmb", "stop", {}),
]
ON_A_PROPOSED_SIZE = ["accept_size", "decline_size"]
# These need a trial of another kind, or a signature. Their words are checked below, but not their pages.
NOT_WALKED = {
    *("override", "set_cohort_size", "expand", "review_sentinels", "confirm", "decline", "look", "sign_cut"),
    *("lock", "unblind", "cancel_allocation", "close_report", "advance_clock"),
}


def test_a_new_verb_is_not_forgotten_here():
    assert {verb for _, verb, _ in IN_A_FACTORIAL_TRIAL} | {*ON_A_PROPOSED_SIZE} | NOT_WALKED == {*VERBS}


@pytest.mark.parametrize("verb", VERBS)
def test_it_has_a_phrase_and_a_line_in_the_trail(verb):
    data = dict.fromkeys(("arm", "population", "site", "participant", "event", "to"), "X") | {"dose": 1, "size": 3}
    line = describe({"kind": "action", "actor": "Someone", "data": data | {"action": verb}})
    assert not re.search(r"took the action|[_{]", f"{line} {PHRASES[verb]}")


def test_all_advice_has_a_phrase():
    assert {*get_args(Advice)} <= PHRASES.keys()


def read_everything(harness, trial, verbs):
    """Each role follows the links of its first pages. `get` fails on any page that does not open."""
    closed = unescape(fetch(trial, cut(trial)[1]).decode())
    assert [it for it in verbs if PHRASES[it] not in closed and it != "activate_site"] == []
    for role in ("dsmb", "sponsor", "data_manager"):
        person = harness.console(trial, role, f"another {role}")
        pages = [person.get("committee"), person.get("overview")]
        links = {it for page in pages for it in page.links if re.search(r"/(committee|overview|trail)[^.]*$", it)}
        pages += map(person.get, sorted(links))
        assert [it for it in verbs if "_" in it and any(it in page.text for page in pages)] == []
    return closed


@pytest.mark.slow
@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_the_pages_open_after_each_act_on_a_factorial_trial(harness):
    protocol = both_tested([80, 200]) | {"clock": "occurred"}
    protocol["rules"]["pause"] = halting(randomisation="heparin", per="arm", at_least=2, action="hold")
    trial = harness.trial(protocol)
    trial.post(tabled())
    board = harness.console(trial, "dsmb", "reader")
    for role, verb, more in IN_A_FACTORIAL_TRIAL:
        trial.act(role, verb, **more)
        assert PHRASES[verb] in board.get("committee").text.lower()
    assert "Randomisation that stops heparin Given from then on no heparin" in board.get("committee").text
    closed = read_everything(harness, trial, [verb for _, verb, _ in IN_A_FACTORIAL_TRIAL])
    assert "(randomisation that stops: heparin; given from then on: no heparin)" in closed


@pytest.mark.slow
@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
@pytest.mark.parametrize("verb", ON_A_PROPOSED_SIZE)
def test_the_pages_open_after_a_proposed_size_is_answered(harness, verb):
    protocol = yaml.safe_load(example_text("promising-zone")) | {"clock": "occurred", "allocation": None}
    protocol["endpoints"] = {"response": {"type": "binary", "better": "higher"}}
    trial, events = harness.trial(protocol), Events()
    events.group("drug", "response", 28, 50)
    events.group("placebo", "response", 20, 50)
    trial.post(events)
    trial.act("dsmb", verb, rule="efficacy")
    read_everything(harness, trial, [verb])


@pytest.mark.slow
@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_those_who_sign_to_stop_a_randomisation_are_told_which_and_what_is_given_afterwards(harness):
    trial = harness.trial(both_tested([200]))
    advice = {"advice": "stop_randomisation", "arm": "no heparin", "reason": "Enough", "minutes": "Filed"}
    said = "Randomisation that stops heparin Given from then on no heparin"
    assert said in harness.console(trial, "dsmb", "chair").post("committee/recommend", advice).text
    given = trial.must(201, "POST", "recommendations", "dsmb", json=advice)
    sponsor, path = harness.console(trial, "sponsor"), f"committee/recommendations/{given['id']}"
    assert said in sponsor.get(path).text
    assert said in sponsor.post(path, {"accept": "yes", "reason": "Agreed"}).text
