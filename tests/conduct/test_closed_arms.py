"""What follows once an arm or a randomisation has stopped, whether or not that is on record."""

import random

import pytest

from support.factorial import HEPARIN, both_tested, factorial
from support.fold import Fold
from support.multi_arm import several_arms, with_arm_added
from support.trials import efficacy, safety, two_arms
from trialwatch.analysis.data import Data
from trialwatch.analysis.running import run_analyses
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.status import status_of
from trialwatch.protocol_checks import warnings_about
from trialwatch.reports.headline import headline

ARMS = ["drug", "placebo", "other"]
CELLS = [f"{one} + {other}" for one in ("aspirin", "no aspirin") for other in ("low", "no heparin")]
FISHER = {"kind": "fisher", "endpoint": "well", "treated": "drug", "control": "placebo"}
PLATFORM = two_arms(rule=efficacy([900])) | {"arms": ARMS}
PLATFORM["analyses"] = {"drug": FISHER, "other": FISHER | {"treated": "other"}}


def bleeding():
    """Enrolment has been held at 20 on the drug, and five more bleeds are yet to be reported."""
    endpoints = {"bleed": {"type": "binary", "better": "lower", "window": "14d"}}
    fold = Fold(two_arms(endpoints, rule=safety(action="hold")) | {"arms": ARMS, "max_participants": 70})
    for participant in [fold.events.enrol(arm="placebo") for _ in range(30)]:
        fold.events.outcome(participant, "bleed", False, on=14)
    fold.events.group("drug", "bleed", 20, 20)
    fold.events.day = 14
    late = [fold.events.enrol(arm="drug") for _ in range(5)]
    fold.wait_until(16)
    assert fold.status.enrolment == "hold"
    return fold, late


def report(fold, participants, endpoint="bleed"):
    for it in participants:
        fold.events.outcome(it, endpoint, True)
    return fold.decisions[-1]


def test_a_closed_arms_safety_rule_takes_its_last_look_and_alerts_but_holds_nothing():
    fold, late = bleeding()
    fold.act("dsmb", "close_arm", arm="drug", rule="rule")
    report(fold, late)
    fold.wait_until(400)
    last = fold.decisions[-1]
    assert (last.verdict, last.fired, last.holds, last.final, fold.status.enrolment) == (
        "harm",
        True,
        False,
        True,
        "open",
    )
    assert "25 of 25 on drug" in last.reason
    assert "does not hold enrolment, as nobody else is given drug" in last.reason
    assert (
        fold.status.rules["rule"].next_look.sentence
        == "Enrolment to drug has ended, and no further analysis is planned."
    )


@pytest.mark.parametrize("closed", ["other", "placebo"])
def test_harm_on_an_arm_that_is_still_given_holds_again(closed):
    fold = Fold(two_arms(rule=safety(action="hold")) | {"arms": ARMS})
    fold.events.group("placebo", "bleed", 0, 30)
    enrolled = [fold.events.enrol(arm="drug") for _ in range(20)]
    fold.act("dsmb", "close_arm", arm=closed)
    assert report(fold, enrolled).holds


def test_counts_that_are_only_supposed_say_so():
    fold = Fold(two_arms(rule=safety(action="hold")) | {"max_participants": 50})
    fold.events.group("placebo", "bleed", 0, 30)
    fold.events.group("drug", "bleed", 20, 20)
    said = {it.look is None: "supposed" in headline(it, fold.trial.protocol) for it in fold.decisions}
    assert said == {True: True, False: False}


@pytest.mark.parametrize(
    ("well_on_heparin", "given", "holds"),
    [(2, "no heparin", False), (28, "low", False), (28, "no heparin", False), (2, "low", True)],
)
def test_a_stopped_randomisation_holds_the_trial_only_for_harm_from_what_everyone_is_given(
    well_on_heparin, given, holds
):
    fold = Fold(factorial(rule=efficacy([100], action="hold", **HEPARIN)))
    fold.events.group("aspirin + low", "well", well_on_heparin, 30)
    fold.events.group("aspirin + no heparin", "well", 15, 30)
    fold.act("dsmb", "stop_randomisation", arm=given)
    (look,) = fold.looks
    assert (look.fired, look.holds, fold.status.enrolment) == (True, holds, "hold" if holds else "open")


def test_a_test_of_a_closed_arm_does_not_promise_a_look():
    fold = Fold(PLATFORM)
    enrol(fold, ARMS, 9)
    fold.act("dsmb", "close_arm", arm="drug")
    assert "cannot be reached" in fold.status.rules["rule"].next_look.sentence


def enrol(fold, arms, n, seed=None):
    """One a day, in turn or at random."""
    draw = random.Random(seed)
    for number in range(n):
        fold.events.day += 1
        fold.events.group(arms[number % len(arms)] if seed is None else draw.choice(arms), "well", number % 2, 1)


def warnings(fold, name):
    found = run_analyses(Data.of(fold.trial, fold.decisions), [name])[name].values.get("warnings", ())
    return [it for it in found if "concurrent" in it]


@pytest.mark.parametrize("on_record", [False, True])
def test_an_arm_that_ends_early_warns_its_own_analyses_unless_the_closure_is_on_record(on_record):
    fold = Fold(PLATFORM)
    enrol(fold, ["placebo", "other", "drug"], 60)
    if on_record:
        fold.act("dsmb", "close_arm", arm="drug")
    enrol(fold, ["placebo", "other"], 40)
    assert ["40 were enrolled on other arms afterwards" in it for it in warnings(fold, "drug")] == [True] * (
        not on_record
    )
    assert warnings(fold, "other") == []
    assert not any("concurrent" in it for it in status_of(fold.trial, (), role="sponsor").warnings)


@pytest.mark.parametrize("course", ["ends", "ends on record", "begins"])
def test_so_does_a_randomisation_that_ends_early_or_begins_late(course):
    analyses = {"heparin": FISHER | HEPARIN, "aspirin": FISHER | {"treated": "aspirin", "control": "no aspirin"}}
    fold = Fold(both_tested([900]) | {"analyses": analyses})
    first, then = (CELLS[1::2], CELLS) if course == "begins" else (CELLS, CELLS[1::2])
    enrol(fold, first, 40)
    if course == "ends on record":
        fold.act("dsmb", "stop_randomisation", arm="no heparin")
    enrol(fold, then, 40)
    assert (len(warnings(fold, "heparin")), warnings(fold, "aspirin")) == (course != "ends on record", [])


@pytest.mark.parametrize("seed", range(5))
def test_a_small_arm_in_random_order_gives_no_warning(seed):
    fold = Fold(PLATFORM | {"allocation": {"method": "simple", "ratio": [1, 5, 5]}})
    enrol(fold, ["drug", *["placebo", "other"] * 5], 80, seed)
    assert warnings(fold, "drug") == []


def test_an_arm_that_no_rule_tests_is_warned_of():
    protocol = several_arms(spare_arms=1)
    forgotten, added = protocol | {"arms": [*protocol["arms"], "c"]}, with_arm_added(protocol, "c")
    (warning,) = warnings_about(load_protocol(forgotten))
    assert "No efficacy rule tests the arm c" in warning.message
    assert warnings_about(load_protocol(added)) == []


def test_sites_are_not_told_of_multiplicity():
    trial = Fold(PLATFORM).trial
    assert [len(status_of(trial, (), role=it).warnings) for it in ("site", "sponsor")] == [0, 1]
