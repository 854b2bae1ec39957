"""Halting rules in simulated trials. Expected values are exact probabilities, worked out beside each test."""

from collections import Counter
from math import log, log1p, prod, sqrt

import pytest
from scipy.stats import binom, norm

from support.halting_designs import SEVERE, halting, with_arms, with_doses
from support.simulated import DAILY, assert_near, count, played
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.problems import InvalidInput
from trialwatch.simulation.live import base
from trialwatch.simulation.study import simulated_trial

RELATED = {"adverse_event": {"grade": {"at_least": 3}, "related": True}}
HOLDS = {"action": "hold", "hold_dosing": "nobody"}
CERTAIN = {"adverse_events": {"Rash": {"rate": 1, "within": "1h", "grade": 3}}}
DOSES = {"toxicity": [0, 0, 0], "efficacy": [0.5, 0.5, 0.5]} | DAILY
NORMAL = {"median": 0.5, "cv_between": 0, "cv_within": 0}


def alt(**keys):
    return {"laboratory": {"all": [{"analyte": "ALT", "times_upper_limit": {"at_least": 3}} | keys]}}


def laboratory(visits=("7d",), **analytes):
    return {"laboratory": {"visits": list(visits), "analytes": analytes}}


def percent(chance):
    return 100 * chance


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"arms": ["drug"]}, {"blinding": "double"}], ids=["two", "one", "blind"])
def test_a_pooled_rule_pauses_as_often_as_the_binomial_says(changes):
    rash = {"rate": 0.8, "within": "20d", "grade": [0.3, 0.2, 0.5], "relation": {"Not related": 0.5, "POSSIBLE": 0.5}}
    protocol = with_arms(10, severe=halting(**RELATED, at_least=3, **HOLDS)) | changes
    found, cases = played(protocol, DAILY | {"adverse_events": {"Rash": rash}}, 120), binom(10, 0.8 * 0.5 * 0.5)
    assert (found.warnings, found.method.fast_path) == ([], False)
    assert_near(found["rules", "severe", "fired"], percent(cases.sf(2)))
    assert found["halting", "paused"].value == found["rules", "severe", "fired"].value
    for figure in ("rules", "severe", "times_fired"), ("halting", "pauses"):  # the third case, and each further one
        assert_near(found[figure], cases.expect(lambda it: (it - 2) * (it > 2)))


@pytest.mark.slow
def test_a_rule_on_one_term_or_class_depends_on_how_the_background_is_spread():
    background = {"rate": 0.2, "within": "20d", "grade": 3, "terms": 6, "organ_classes": 2, "skew": 1}
    rules = {same: halting(same=same, at_least=3) for same in ("term", "organ_class")}
    found = played(with_arms(8, **rules), DAILY | {"adverse_events": {"Background": background}}, 200)
    by_term = [0.2 / rank for rank in range(1, 7)]
    by_class = [1 - prod(1 - it for it in by_term[first::2]) for first in (0, 1)]
    for name, rates in ("term", by_term), ("organ_class", by_class):
        assert_near(found["rules", name, "fired"], percent(1 - prod(binom.cdf(2, 8, it) for it in rates)))


@pytest.mark.slow
@pytest.mark.parametrize(("between", "within", "chances"), [(0.6, 0, 1), (0, 0.6, 3)])
def test_results_vary_between_participants_or_from_visit_to_visit(between, within, chances):
    scenario = laboratory(["7d", "14d", "21d"], ALT={"median": 1.2, "cv_between": between, "cv_within": within})
    found = played(with_arms(5, liver=halting(**alt())), DAILY | scenario, 150)
    high = norm.sf(log(3 / 1.2) / sqrt(log1p(0.6**2)))
    assert_near(found["rules", "liver", "fired"], percent(1 - (1 - high) ** (5 * chances)))


@pytest.mark.slow
def test_hys_law_finds_an_injury_that_raises_two_analytes_and_spares_the_third():
    scenario = laboratory(ALT=NORMAL, AST=NORMAL, BILI=NORMAL, ALP=NORMAL)
    scenario["laboratory"]["injuries"] = {
        "cells": {"rate": 0, "arms": {"drug": 0.3}, "within": "5d", "multiplies": {"ALT": 10, "BILI": 5}},
        "ducts": {"rate": 0.2, "within": "5d", "multiplies": {"ALP": 6}},
    }
    found = played(with_arms(4, liver=halting(laboratory="hys_law")), DAILY | scenario, 100)
    assert_near(found["rules", "liver", "fired"], percent(1 - (1 - 0.5 * 0.3 * 0.8) ** 4))


@pytest.mark.parametrize(
    ("review", "pauses", "enrolled", "days"),
    [({}, 4, 6, 6), ({"takes": "10d"}, 4, 6, 36), ({"stop_at": 2}, 2, 4, 4)],
)
def test_the_scenario_says_how_long_a_review_takes_and_which_pause_ends_the_trial(review, pauses, enrolled, days):
    # One is enrolled on each open day, and has the event within the hour. Three of the pauses delay someone.
    found = played(with_arms(6, severe=halting(at_least=3, **HOLDS)), DAILY | CERTAIN | {"halting_review": review})
    assert (found["halting", "pauses"].value, found["participants"].value) == (pauses, enrolled)
    assert (found["halting", "enrolled_when_paused"].value, int(found["days"].value)) == (3, days)
    assert found["halting", "stopped"].value == found["rules", "severe", "stopped"].value == 100 * ("stop_at" in review)


def test_holds_that_come_during_a_review_are_one_pause():
    late = {"adverse_events": {"Rash": {"rate": 1, "after": "30d", "within": "30d", "grade": 3}}}
    rules = {"first": halting(**HOLDS), "second": halting(at_least=2, **HOLDS)}
    found = played(with_arms(4, **rules), DAILY | late | {"halting_review": {"takes": "10d"}})
    assert [found["rules", name, "times_fired"].value for name in rules] == [4, 3]
    assert found["halting", "by_pauses"].value == [0, 100, 0, 0]
    assert found["halting", "paused_while_enrolling"].value == 0


def test_holding_one_participants_dosing_is_no_pause():
    found = played(with_arms(4, own=halting(action="hold", scope="participant")), DAILY | CERTAIN)
    assert (found["rules", "own", "dosing_held"].value, found["halting", "pauses"].value) == (4, 0)


def test_closing_one_of_two_arms_ends_the_trial_and_is_no_pause():
    found = played(with_arms(own=halting(at_least=2, per="arm", scope="arm", **HOLDS)), DAILY | CERTAIN)
    assert (found["rules", "own", "stopped"].value, found["halting", "pauses"].value) == (100, 0)


@pytest.mark.parametrize("scope", ["trial", "dose", "cohort"])
@pytest.mark.parametrize(("review", "treated"), [({"takes": "5d"}, 9), ({"stop_at": 1}, 2)])
def test_a_dose_trial_goes_on_after_a_review_or_ends_with_no_dose(scope, review, treated):
    rule = halting(at_least=2, scope=scope, **HOLDS) | ({} if scope == "trial" else {"per": scope})
    found = played(with_doses(severe=rule), DOSES | CERTAIN | {"halting_review": review})
    assert (found["total", "participants"].value, found["rules", "severe", "treated_when_fired"].value) == (treated, 2)
    assert found["none"].value == 100 or treated == 9


@pytest.mark.parametrize(
    ("rule", "scenario", "advice"),
    [
        (halting(), {}, "nobody can have an adverse event of grade 3, 4 or 5"),
        (halting(), {"adverse_events": {"Rash": {"rate": 1, "within": "1d", "grade": 2}}}, "nobody can have"),
        (halting(), {"adverse_events": {"Rash": {"rate": 1, "within": "1d"}}}, "add `grade`"),
        (halting(same="organ_class", at_least=2), CERTAIN, "add `organ_class`"),
        (halting(adverse_event={"term": "Anaphylaxis"}), CERTAIN, "with the term Anaphylaxis"),
        (halting(laboratory="hys_law"), laboratory(ALT=NORMAL, BILI=NORMAL), "ALP is not described"),
        (halting(**alt(confirmed=True)), laboratory(ALT=NORMAL), "add `visits` or `repeat_after`"),
        (halting(**alt(value={"above": 100})), laboratory(ALT=NORMAL), "add `upper_limit`"),
    ],
)
def test_a_rule_with_nothing_to_read_is_left_out_and_never_reported_as_zero(rule, scenario, advice):
    for protocol, usual in (with_arms(own=rule), DAILY), (with_doses(own=rule), DOSES):
        found = played(protocol, usual | scenario)
        (warning,) = found.warnings
        assert warning.startswith("The rule own is not simulated")
        assert advice in warning
        assert (found.left_out, {"rules", "halting"} & found.as_json().keys()) == (["own"], set())


@pytest.mark.parametrize(
    ("rule", "advice"),
    [
        (halting(**RELATED), "no cause is given for Rash"),
        (halting(same="term", at_least=2), "have one term (add `terms`)"),
        (halting(**SEVERE, **alt()), "ALT is not described"),
        (halting(adverse_event={"within": "1d", "of": "latest_dose"}), "add `later_doses`"),
    ],
)
def test_a_rule_that_reads_more_than_is_described_is_simulated_with_a_warning(rule, advice):
    found = played(with_arms(3, own=rule), DAILY | CERTAIN)
    assert advice in found.warnings[0]
    assert found["rules", "own", "fired"].value == 100


def test_later_doses_and_repeats_give_a_rule_its_chance():
    soon_after = halting(adverse_event={"within": "1d", "of": "latest_dose"})
    scenario = laboratory(ALT=NORMAL | {"arms": {"drug": 4, "placebo": 4}}) | {"later_doses": ["21d"]}
    scenario["laboratory"]["repeat_after"] = "2d"
    scenario["adverse_events"] = {"Flushing": {"rate": 1, "after": "21d", "within": "22d"}}
    found = played(with_arms(1, infusion=soon_after, liver=halting(**alt(confirmed=True))), DAILY | scenario)
    assert [found["rules", it, "fired"].value for it in ("infusion", "liver")] == [100, 100]


@pytest.mark.parametrize(("rate", "fast", "fired"), [({}, False, 100), ({"outcomes": {"harm": {"rate": 0}}}, True, 0)])
def test_a_derived_endpoint_comes_from_the_events_or_from_its_rate_and_never_both(rate, fast, fired):
    protocol = with_arms(3, many=count("harm", 3))
    protocol["endpoints"]["harm"] = {"type": "binary", "window": "28d"} | SEVERE
    for fast_path in (True, False):
        found = played(protocol, DAILY | CERTAIN | rate, fast_path=fast_path)
        assert (found.method.fast_path, found["rules", "many", "fired"].value) == (fast and fast_path, fired)
        assert ["follows its rate alone" in it for it in found.warnings] == [True] * bool(rate)
    with pytest.raises(InvalidInput, match="harm cannot come from the events, because nobody can have"):
        played(protocol, DAILY)


@pytest.mark.slow
def test_toxicity_from_events_is_counted_once_in_each_participant_and_only_inside_its_window():
    events = {"Any": {"rate": 0.4, "within": "10d", "grade": [0.25, 0.25, 0.5], "terms": 2}}
    events["Late"] = {"rate": 1, "after": "40d", "within": "50d", "grade": 3}
    scenario = {"efficacy": [0.5] * 3, "adverse_events": events} | DAILY
    found = played(with_doses(3, derived=True), scenario, 200)
    assert found["total", "participants"].value == 3
    assert_near(found["total", "toxicities"], 3 * (1 - 0.8**2))


def test_toxicity_from_events_stops_a_dose_trial_and_its_rate_keeps_the_fast_path():
    protocol = with_doses(derived=True)
    found = played(protocol, {"efficacy": [0.5] * 3} | DAILY | CERTAIN)
    assert (found["total", "toxicities"].value, found["stopped_early"].value) == (3, 100)
    assert played(protocol, DOSES | CERTAIN)["total", "toxicities"].value == 0
    assert played(protocol, DOSES).method.fast_path


def test_the_serious_events_are_those_of_the_highest_grades():
    rash = {"rate": 1, "within": "1d", "grade": [0.5, 0.25, 0.25], "serious": 0.25, "terms": 20}
    scenarios = {"scenarios": [{"name": "it", "adverse_events": {"Rash": rash}} | DAILY]}
    events = [it for it in simulated_trial(load_protocol(with_arms()), scenarios, seed=1) if it.type == "adverse_event"]
    assert Counter((it.grade, it.serious) for it in events).keys() == {(1, False), (2, False), (3, True)}


@pytest.mark.parametrize(
    ("scenario", "where"),
    [
        ({"adverse_events": {"Rash": {"rate": 1, "within": "1d", "grade": [0.5, 0.2]}}}, "Rash.grade: has shares"),
        ({"adverse_events": {"Rash": {"rate": 1, "within": "1d", "grade": 7}}}, "Rash.grade: should be a grade"),
        ({"adverse_events": {"Rash": {"rate": 1, "within": "1d", "after": "2d"}}}, "Rash.after"),
        (laboratory(["7d", "1d"], ALT=NORMAL), "laboratory.visits"),
        (laboratory(ALT=NORMAL | {"arms": {"dug": 1}}), "ALT.arms.dug"),
        (laboratory(ALT=NORMAL | {"lower_limit": 6}), "ALT.lower_limit"),
    ],
)
def test_a_scenario_that_makes_no_sense_is_refused_where_it_is_wrong(scenario, where):
    with pytest.raises(InvalidInput, match=where):
        played(with_arms(own=halting()), DAILY | scenario)


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"reporting_delay": {"max": "9d"}, "withdrawals": {"rate": 0.3, "within": "9d"}}])
def test_sparing_the_engine_unremarkable_results_changes_no_figure(monkeypatch, more):
    varied = {"median": 1.3, "cv_between": 0.5, "cv_within": 0.3}
    scenario = DAILY | laboratory(["3d", "7d"], ALT=varied, AST=NORMAL, BILI=varied, ALP=varied) | more
    scenario |= {"halting_review": {"takes": "2d"}}
    protocol = with_arms(8, hy=halting(laboratory="hys_law", **HOLDS), liver=halting(**alt(confirmed=True), **HOLDS))
    answers, judge = [], base.are_unremarkable
    monkeypatch.setattr(base, "are_unremarkable", lambda *given: answers.append(judge(*given)) or answers[-1])
    quick = played(protocol, scenario, 15)
    monkeypatch.setattr(base, "are_unremarkable", lambda *_: False)
    assert repr(quick) == repr(played(protocol, scenario, 15))
    assert (set(answers), quick["halting", "pauses"].value > 0) == ({True, False}, True)


@pytest.mark.parametrize(("grade", "fatal"), [(3, False), (5, True)])
def test_the_output_says_that_a_death_and_a_hold_on_dosing_change_nothing_that_follows(grade, fatal):
    scenario = DAILY | {"adverse_events": {"Stroke": {"rate": 1, "within": "1h", "grade": grade}}}
    said = " ".join(played(with_arms(2, severe=halting()), scenario, 1).assumptions)
    assert ("ends nobody's follow-up" in said, "would have had with every dose" in said) == (fatal, True)
