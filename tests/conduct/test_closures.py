"""Closed arms: what a correction may do to them, and what a design is told of them. The data are simulated."""

from dataclasses import replace

import pytest

from support.effects import INTERIM, WATCH, Interim, bleed, effect, interim, step, trial_of, watch
from support.fold import Fold
from support.plugins import installed
from support.trials import day, efficacy, two_arms
from trialwatch.conduct.inputs import Tick
from trialwatch.conduct.outputs import Decision
from trialwatch.rules import Verdict

DROP = step(2, effect("CloseArm", "high"), verdict="drop")
EITHER = pytest.mark.parametrize("rule", [interim([3, 9], DROP), watch(DROP)], ids=["looks", "monitor"])


class Telling(Interim):
    def observe(self, participant):
        return " ".join(participant.open_arms) if participant.value("well") else super().observe(participant)

    def decide(self, data, look):
        told = {"closed": [*look.closed_arms, *look.closed_populations], "placebo": sorted(map(str, data["placebo"]))}
        told["reopened"] = [*look.reopened_arms, *look.reopened_populations]
        return replace(super().decide(data, look), values=told)


@pytest.fixture(autouse=True, scope="module")
def toy_kinds():
    verdicts = INTERIM.verdicts | {"effective": Verdict("Effective", "good")}
    with installed(WATCH, replace(INTERIM, design=Telling, verdicts=verdicts)):
        yield


def mark(fold, *, begins):
    return [it for it in fold.trial.apply(Tick(correcting=begins), day(0)) if isinstance(it, Decision)]


def one_bleed_in_three(rule, allocation=None):
    fold = trial_of(allocation, rule=rule)
    yes, no, _ = fold.events.group("low", "bleed", 1, 3)
    return fold, yes, no


@EITHER
def test_a_file_that_swaps_two_outcomes_closes_nothing(rule):
    fold, yes, no = one_bleed_in_three(rule)
    for index in range(9):
        fold.allocation(f"N{index}")
    mark(fold, begins=True)
    fold.events.correct(no, value=True)
    assert fold.status.closed_arms == []
    fold.events.correct(yes, value=False)
    assert not any(it.fired for it in mark(fold, begins=False))
    assert not fold.status.closed_arms + fold.notices("decision") + fold.notices("allocation_withdrawn")


@EITHER
def test_a_closure_that_the_whole_file_calls_for_comes_at_its_end(rule):
    fold, _, no = one_bleed_in_three(rule)
    mark(fold, begins=True)
    fold.events.correct(no, value=True)
    assert [it.effects_in_words for it in mark(fold, begins=False)] == [["Arm high is closed."]]
    assert fold.status.closed_arms == ["high"]


@EITHER
def test_a_file_that_swaps_two_outcomes_overturns_no_closure(rule):
    fold = trial_of(rule=rule)
    no, yes = fold.events.outcome(fold.events.enrol(arm="low"), "bleed", False), bleed(fold)
    bleed(fold)
    fold.act("dsmb", "reopen", rule="rule", arm="high")
    mark(fold, begins=True)
    fold.events.correct(yes, value=False)
    fold.events.correct(no, value=True)
    assert [it.fired for it in mark(fold, begins=False)] == [False]
    assert (len(fold.notices("decision")), fold.status.closed_arms) == (1, [])


@pytest.mark.parametrize(("corrected", "closed"), [(False, []), (True, ["high"])])
def test_looks_that_fall_due_within_the_file_keep_their_sizes_and_are_decided_at_its_end(corrected, closed):
    fold = trial_of(rule=interim([2, 3, 9], DROP))
    first = bleed(fold)
    mark(fold, begins=True)
    bleed(fold)
    fold.events.group("low", "bleed", 0, 2)
    fold.events.correct(first, value=corrected)
    assert not fold.decisions
    one, two = mark(fold, begins=False)
    assert [(it.n, it.supersedes) for it in (one, two)] == [(2, None), (3, None)]
    assert two.values["closed"] == fold.status.closed_arms == closed


def test_the_lock_does_not_wait_for_the_end_of_a_file():
    fold = trial_of(rule=interim([2], DROP))
    mark(fold, begins=True)
    bleed(fold)
    bleed(fold)
    fold.act("dsmb", "close")
    fold.act("statistician", "lock")
    assert [it.verdict for it in fold.decisions] == ["drop"]


@EITHER
def test_a_closure_that_one_correction_brings_and_the_next_takes_away_needs_no_committee(rule):
    fold, yes, no = one_bleed_in_three(rule)
    fold.events.correct(no, value=True)
    assert fold.status.closed_arms == ["high"]
    fold.events.correct(yes, value=False)
    notice = fold.notices("decision")[-1]
    assert fold.decisions[-1].effects == [{"effect": "reopen", "arm": "high"}]
    assert (notice.urgency, "Arm high is no longer closed" in notice.summary) == ("urgent", True)
    assert (fold.status.closed_arms, fold.trial.state.census.gaps) == ([], [])


@EITHER
@pytest.mark.parametrize(
    "meanwhile",
    [
        lambda fold: fold.allocation("N1"),
        lambda fold: fold.events.enrol(arm="low"),
        lambda fold: fold.act("dsmb", "record_review"),
        lambda fold: fold.wait_until(2),
    ],
    ids=["allocation", "enrolment", "action", "two days"],
)
def test_it_does_need_one_once_anything_may_have_been_built_on_it(rule, meanwhile):
    fold, yes, no = one_bleed_in_three(rule)
    fold.events.correct(no, value=True)
    meanwhile(fold)
    fold.events.correct(yes, value=False)
    assert (fold.status.closed_arms, fold.decisions[-1].effects[0]["effect"]) == (["high"], "stays_closed")


def test_it_stays_closed_while_another_look_calls_for_it():
    fold = trial_of(rule=interim([2, 3, 9], DROP))
    bleed(fold)
    second, third = fold.events.group("low", "bleed", 0, 2)
    mended = fold.events.correct(second, value=True)
    fold.events.correct(third, value=True)
    fold.events.correct(mended, value=False)
    assert fold.status.closed_arms == ["high"]
    assert all(it["effect"] != "reopen" for decision in fold.decisions for it in decision.effects)


def test_a_look_is_told_what_was_closed_or_reopened_and_a_correction_does_not_change_that():
    fold = trial_of(rule=interim([1, 2, 3, 9], step(1, effect("CloseArm", "high"), effect("ClosePopulation", "old"))))
    first = bleed(fold)
    bleed(fold)
    fold.act("dsmb", "reopen", rule="rule", arm="high")
    bleed(fold)
    told = [([], []), (["high", "old"], []), (["old"], ["high"])]
    assert [(it.values["closed"], it.values["reopened"]) for it in fold.looks] == told
    assert "Arm high is closed again, although the DSMB had reopened it." in fold.notices("decision")[-1].summary
    assert {it.urgency for it in fold.notices("decision")} == {"urgent"}
    fold.events.correct(first, value=False)
    assert [(it.values["closed"], it.values["reopened"]) for it in fold.looks if it.supersedes][-1] == told[-1]


@pytest.mark.parametrize("concurrently", [False, True])
def test_a_design_can_tell_who_is_concurrent_and_its_decision_says_if_it_does_not(concurrently, monkeypatch):
    monkeypatch.setattr(Telling, "compares_concurrently", concurrently)
    fold = trial_of(rule=interim([2, 4], DROP))
    early = fold.events.enrol(arm="placebo")
    bleed(fold, "low")
    bleed(fold, "low")
    for name in (early, fold.events.enrol(arm="placebo")):
        fold.events.outcome(name, "well", True)
    first, last = fold.looks
    assert last.values["placebo"] == ["low high placebo", "low placebo"]
    assert "concurrent" not in first.reason
    assert ("randomised while high was closed" in last.reason) != concurrently


def test_a_final_verdict_that_is_good_news_is_urgent():
    fold = trial_of(rule=interim([1, 2], step(1, verdict="effective")))
    bleed(fold)
    bleed(fold)
    assert [it.urgency for it in fold.notices("decision")] == ["routine", "urgent"]


@pytest.mark.parametrize("end", [lambda fold: fold.act("dsmb", "close"), lambda fold: fold.wait_until(131)])
def test_the_status_says_that_the_final_analysis_waits_for_overdue_outcomes(end):
    protocol = two_arms({"well": {"type": "binary", "better": "higher", "window": "10d"}}, rule=efficacy([4]))
    fold = Fold(protocol | {"max_participants": 4})
    fold.wait_until(100)
    for arm in ("drug", "placebo", "drug"):
        fold.events.outcome(fold.events.enrol(arm=arm, on=0), "well", True, on=10)
    assert fold.status.rules["rule"].waiting is None
    fold.events.enrol(arm="placebo", on=0)
    assert "waits for 1 overdue outcome, until 2025-05-11" in fold.status.rules["rule"].waiting
    assert not fold.looks
    end(fold)
    assert (len(fold.looks), fold.status.rules["rule"].waiting) == (1, None)
