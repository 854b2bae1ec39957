import random

import pytest
from scipy.stats import beta

from support.fold import Fold
from support.trials import efficacy, safety, two_arms

WINDOW = {"bleed": {"type": "binary", "window": "28d"}}
ONE_STEP = {"control": None, "margin": None}


def trial(most=None, *, as_released=False, other=None, **changes):
    rule = safety(prior=[0.2, 0.8], limit=0.2, looks=[10, 20], action="hold") | ONE_STEP | changes
    protocol = two_arms(WINDOW, rule=rule, **other or {}) | {"max_participants": most}
    return Fold(protocol, as_released=as_released)


def enrol(fold, pattern, arm="drug", **more):
    """Each has the event (x), is finally free of it (o), or is unreported (.). Returns the reports."""
    people = [fold.events.enrol(arm=arm, **more) for _ in pattern]
    known = [(it, mark) for it, mark in zip(people, pattern, strict=True) if mark != "."]
    return [fold.events.outcome(it, "bleed", mark == "x", final=True) for it, mark in known]


def holds(fold):
    return [(it.look, it.inputs["treated"]["events"], it.n) for it in fold.decisions if it.holds]


def test_the_fewest_events_that_fire_these_looks():
    assert [min(x for x in range(n) if beta.sf(0.2, 0.2 + x, 0.8 + n - x) > 0.95) for n in (7, 10, 20)] == [4, 5, 8]


@pytest.mark.parametrize("count", ["at_window_end", "when_known"])
def test_eight_toxicities_in_eight_hold_at_the_fifth(count):
    fold = trial(count=count)
    reports = enrol(fold, "x" * 8)
    assert (holds(fold), fold.status.enrolment) == ([(None, 5, 10)], "hold")
    assert [it.caused_by for it in fold.decisions] == [reports[4]["id"]]


def test_a_rule_that_only_notifies_warns():
    fold = trial(action="notify")
    enrol(fold, "x" * 8)
    assert (len(fold.warnings), fold.status.enrolment) == (1, "open")


@pytest.mark.parametrize(
    ("pattern", "count", "held"),
    [
        (".....xxxxx..", "at_window_end", True),
        ("......xxxxx", "at_window_end", False),
        ("......xxxxx.", "when_known", True),
        ("xxxxx" + "." * 300, "at_window_end", True),
    ],
)
def test_only_those_who_are_sure_of_a_place_in_the_look_count(pattern, count, held):
    fold = trial(count=count)
    enrol(fold, pattern)
    assert (len(fold.warnings), bool(holds(fold))) == (1, held)


@pytest.mark.parametrize(("day_of_the_others", "held"), [(0, False), (9, True)])
def test_places_go_by_date_and_not_by_order_of_arrival(day_of_the_others, held):
    for others_first in (False, True):
        fold = trial()
        enrol(fold, "." * 10 * others_first, on=day_of_the_others)
        people = [fold.events.enrol(arm="drug", on=5) for _ in range(5)]
        enrol(fold, "." * 10 * (not others_first), on=day_of_the_others)
        for participant in people:
            fold.events.outcome(participant, "bleed", True, on=10)
        assert bool(holds(fold)) == held


def test_a_warning_does_not_use_up_the_hold():
    fold = trial()
    enrol(fold, "......xxxxx")
    fold.events.outcome("P1", "bleed", True)
    assert [it.holds for it in fold.warnings] == [False, True]


def test_a_trial_with_no_room_for_the_planned_look_is_judged_on_its_short_one():
    fold = trial(most=9)
    enrol(fold, "..", arm="placebo")
    enrol(fold, "xxxx")
    assert holds(fold) == [(None, 4, 7)]


@pytest.mark.parametrize(
    ("controls", "treated", "held"),
    [
        ("o" * 10, "x" * 9, False),  # until a tenth counts, any number of controls might have the event
        ("o" * 10, "x" * 10, True),
        ("." * 10, "x" * 10, False),
        ("oooooooo..", "x" * 10, True),
    ],
)
def test_controls_who_might_yet_have_the_event_put_off_the_hold(controls, treated, held):
    fold = trial(control="placebo", margin=0.1)
    enrol(fold, controls, arm="placebo")
    enrol(fold, treated)
    assert (bool(fold.warnings), bool(holds(fold))) == (True, held)


@pytest.mark.parametrize(("most", "held"), [(None, False), (100, False), (10, True)])
def test_a_rule_that_follows_another_is_certain_only_if_the_trial_is_too_small_to_dilute_it(most, held):
    fold = trial(most, other={"efficacy": efficacy([8, 10])}, looks={"with": "efficacy"}, count="when_known")
    enrol(fold, "x" * 5)
    assert bool(holds(fold)) == held


def test_a_last_look_that_only_reports_holds_nothing_ahead_of_it():
    fold = trial(looks=[10], last_look="report")
    enrol(fold, "x" * 8)
    assert (len(fold.warnings), fold.status.enrolment) == (1, "open")


def test_it_can_pause_its_population_alone():
    fold = trial(population="old", scope="population")
    enrol(fold, "x" * 5, baseline={"age": 85})
    assert (fold.status.enrolment, fold.status.paused_populations) == ("open", ["old"])


@pytest.mark.parametrize("after_the_look", [False, True])
def test_once_resumed_it_holds_again_only_for_a_further_event(after_the_look):
    fold = trial()
    enrol(fold, "x" * 8 + "oo" * after_the_look)
    fold.wait_until(28 if after_the_look else 1)
    fold.act("dsmb", "resume", rule="rule")
    enrol(fold, ".")
    assert fold.status.enrolment == "open"
    enrol(fold, "x")
    assert holds(fold)[-1] == (None, 9, 20 if after_the_look else 10)


def test_a_correction_withdraws_the_finding_but_not_the_hold():
    fold = trial()
    fold.events.retract(enrol(fold, "x" * 5)[0])
    assert [(it.verdict, it.fired, it.supersedes) for it in fold.decisions[1:]] == [("continue", True, "rule-1")]
    assert fold.status.enrolment == "hold"


@pytest.mark.slow
@pytest.mark.parametrize("steps", [{}, {"control": "placebo", "margin": 0}])
def test_no_later_data_stop_a_look_that_was_called_certain(steps):
    checked = 0
    for seed in range(40):
        draw = random.Random(seed)
        fold = trial(looks=[5], cutoff=0.8, count=draw.choice(["at_window_end", "when_known"]), **steps)
        while not holds(fold):
            fold.events.day += draw.choice([0, 1, 4])
            arm = draw.choice(["drug", "placebo"])
            enrol(fold, draw.choice("xxxo." if arm == "drug" else "ooo."), arm=arm)
            if fold.looks:
                break
        if fold.looks:
            continue
        # The kindest future: the unreported and many newcomers are spared on the drug, and harmed on placebo.
        reported = {it["participant"] for it in fold.events if it["type"] == "outcome"}
        for it in [it for it in fold.events if it["type"] == "enrolment"]:
            if it["participant"] not in reported:
                fold.events.outcome(it["participant"], "bleed", it["arm"] == "placebo", final=True)
        enrol(fold, "x" * 10, arm="placebo")
        enrol(fold, "o" * 5)
        fold.wait_until(fold.events.day + 30)
        assert fold.looks[0].verdict == "harm", seed
        checked += 1
    assert checked >= 3


def test_an_upgrade_holds_where_the_release_had_only_warned():
    fold = trial(as_released=True)
    enrol(fold, "x" * 8)
    assert (len(fold.warnings), fold.status.enrolment) == (1, "open")
    assert [(it.holds, it.corrections) for it in fold.upgrade()] == [(True, ["certain_harm"])]


@pytest.mark.parametrize("pattern", ["x" * 8 + "oo", "......xxxxx"], ids=["reviewed", "warned"])
def test_an_upgrade_repeats_neither_a_lifted_hold_nor_a_warning(pattern):
    fold = trial(as_released=True)
    enrol(fold, pattern)
    if "o" in pattern:
        fold.wait_until(28)
        fold.act("dsmb", "resume", rule="rule")
    assert (fold.upgrade(), fold.status.enrolment) == ([], "open")
