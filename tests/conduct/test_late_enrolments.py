"""Enrolments that were made before an arm closed, and reported after."""

import pytest

from support.effects import three_arms
from support.fold import Fold
from support.trials import day
from trialwatch.conduct.inputs import CodeList

NAMES = [f"P{number}" for number in range(1, 7)]
BLOCKS = {"method": "blocks", "sizes": [3]}


def closed_on_day_9(blinding, **keys):
    fold = Fold(three_arms(BLOCKS) | ({"blinding": blinding} if blinding else {}), **keys)
    given = {name: fold.allocation(name) for name in NAMES}
    fold.wait_until(9)
    fold.act("dsmb", "close_arm", arm="high")
    return fold, given


def report(fold, given, on=2, *, with_code=True):
    for it in given.values():
        told = ({"code": it.code} if with_code else {}) if it.code else {"arm": it.arm}
        fold.events.enrol(occurred_at=day(on).isoformat(), **told)


def deviations(fold):
    return {it.participant: it.message for it in fold.findings("deviation")}


@pytest.mark.parametrize("blinding", ["double", None])
def test_they_are_no_deviation_and_asking_again_repeats_the_answer(blinding):
    fold, given = closed_on_day_9(blinding)
    told = {it.summary.replace(it.participant, "X") for it in fold.notices("allocation_withdrawn")}
    assert len(told) == 1
    assert "already enrolled, their allocation stands" in told.pop()
    report(fold, given)
    assert (deviations(fold), fold.trial.state.arm_doubts) == ({}, {})
    assert all(
        (fold.allocation(name).arm, fold.allocation(name).code) == (it.arm, it.code) for name, it in given.items()
    )


def test_the_first_allocation_outranks_a_second_in_the_same_words_for_every_arm():
    fold, given = closed_on_day_9("double")
    assert all(fold.allocation(name).code != given[name].code for name in NAMES)
    report(fold, given)
    assert [it.arm for it in fold.trial.records()] == [it.arm for it in given.values()]
    assert [fold.allocation(name).code for name in NAMES] == [it.code for it in given.values()]
    assert [*deviations(fold)] == NAMES
    (said,) = {it.message for it in fold.findings("deviation")}
    assert "The first allocation stands" in said
    assert (fold.trial.state.arm_doubts, fold.trial.state.allocations) == ({}, {})


def test_with_two_allocations_and_no_code_everyone_is_asked_which_was_used():
    fold, given = closed_on_day_9("double")
    for name in NAMES:
        fold.allocation(name)
    report(fold, given, with_code=False)
    assert [it for it, said in deviations(fold).items() if "the code that was used" in said] == NAMES


@pytest.mark.parametrize(("on", "as_released"), [(9, False), (10, False), (2, True)])
def test_a_later_enrolment_is_still_a_deviation_and_so_is_any_in_an_old_log(on, as_released):
    fold, given = closed_on_day_9("double", as_released=as_released)
    report(fold, given, on)
    assert ([*deviations(fold)], fold.trial.state.arm_doubts) == (NAMES, {"closed_arm": 2})


def test_the_date_also_decides_for_those_randomised_elsewhere():
    fold = Fold(three_arms("elsewhere") | {"blinding": "double"})
    fold.trial.apply(CodeList({"P1": "high", "P2": "high"}), day(0))
    fold.wait_until(9)
    fold.act("dsmb", "close_arm", arm="high")
    for on in (2, 10):
        fold.events.enrol(occurred_at=day(on).isoformat())
    assert fold.trial.state.arm_doubts == {"closed_arm": 1}
