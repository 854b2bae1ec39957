"""What the engine does with the effects that a design returns."""

import json
from collections import Counter

import pytest
from pydantic import TypeAdapter

from support.effects import (
    ARMS,
    INTERIM,
    WATCH,
    WatchSettings,
    bleed,
    closing,
    effect,
    interim,
    step,
    three_arms,
    trial_of,
    watch,
)
from support.fold import Fold
from support.plugins import installed
from trialwatch.conduct.effect_wording import in_words
from trialwatch.conduct.enrolment import NotPermitted, Refused
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.state import TrialState
from trialwatch.conduct.status import status_of
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.actions import Action, AllocationRequest
from trialwatch.protocol.roles import SEES_OPEN_LABEL

SIMPLE = {"method": "simple", "ratio": [1, 1, 3]}
BLOCKS = {"method": "blocks", "sizes": [6]}
MINIMISATION = {"method": "minimisation", "p": 0.9, "factors": {"site": {}}}
BALANCE = {"method": "minimal_sufficient_balance", "p": 0.7, "threshold": 0.3, "burn_in": 0, "factors": {"site": {}}}
WEIGHTS = {"low": 1, "high": 6, "placebo": 3}
GAP = {"kind": "rate_gap", "endpoint": "well", "higher": "high", "lower": "placebo", "gap": 0.9, "min_per_arm": 50}
GAP |= {"notify": ["dsmb"]}


@pytest.fixture(autouse=True, scope="module")
def toy_kinds():
    with installed(WATCH, INTERIM):
        yield


def weighing(weights=WEIGHTS, **more):
    return watch(step(1, effect("SetWeights", weights)), **more)


def arms_given(fold, count, prefix="N"):
    return [fold.allocation(f"{prefix}{index}", site="A").arm for index in range(count)]


def chances(fold):
    return fold.trial.admission.answer(AllocationRequest(participant="next", site="A"))[0].draw.chances


def allocated_to(fold, arm):
    return next(it.participant for index in range(50) if (it := fold.allocation(f"{arm}{index}")).arm == arm)


def said_to_sites(fold):
    return " ".join(it.summary for topic in ("enrolment", "allocation_withdrawn") for it in fold.notices(topic))


@pytest.mark.parametrize("method", [SIMPLE, BLOCKS, MINIMISATION], ids=lambda it: it["method"])
def test_a_closed_arm_is_never_allocated(method):
    fold = trial_of(method, rule=closing())
    bleed(fold)
    assert set(arms_given(fold, 40)) == {"low", "placebo"}
    assert fold.allocation("last", site="A").draw.working["closed"] == ["high"]
    assert fold.status.enrolment == "open"


def test_a_closure_is_logged_and_told_in_words():
    fold = trial_of(rule=closing(announce={"to": ["sponsor"], "text": "Call the chair."}))
    bleed(fold)
    (decision,), (notice,) = fold.decisions, fold.notices("decision")
    assert decision.effects == [{"effect": "close_arm", "arm": "high"}]
    assert decision.effects_in_words == ["Arm high is closed."]
    assert (notice.urgency, notice.summary) == ("urgent", "Drop. 1 bled. Arm high is closed.")
    assert [it.summary for it in fold.notices("announcement")] == ["Call the chair."]
    assert Decision.model_validate(decision.model_dump(exclude={"effects"})).effects == []


def test_the_other_arms_keep_their_ratio():
    fold = trial_of(SIMPLE, rule=closing())
    bleed(fold)
    assert chances(fold) == {"low": 0.25, "placebo": 0.75}


def test_blocks_stay_balanced_and_a_reopened_arm_does_not_catch_up():
    fold = trial_of(BLOCKS, rule=closing())
    bleed(fold)
    assert Counter(arms_given(fold, 23)) == {"low": 12, "placebo": 11}
    fold.act("dsmb", "reopen", rule="rule", arm="high")
    assert Counter(arms_given(fold, 6, "later")) == dict.fromkeys(ARMS, 2)


def test_an_open_allocation_to_a_closed_arm_is_withdrawn_and_drawn_again():
    fold = trial_of(rule=closing())
    name, other = allocated_to(fold, "high"), allocated_to(fold, "low")
    bleed(fold)
    withdrawn = {it.participant for it in fold.notices("allocation_withdrawn")}
    assert name in withdrawn
    assert other not in withdrawn
    again = fold.allocation(name)
    assert again.draw
    assert again.arm != "high"


def test_asking_again_for_someone_enrolled_does_not_show_which_arm_is_closed():
    fold = trial_of(rule=closing())
    name = allocated_to(fold, "high")
    fold.events.add("enrolment", name, arm="high")
    bleed(fold)
    assert fold.allocation(name).arm == "high"


def test_an_enrolment_on_a_closed_arm_is_a_deviation_that_names_no_arm():
    fold = trial_of(rule=closing())
    bleed(fold, "high")
    fold.events.enrol(arm="low")
    late = fold.events.enrol(arm="high")
    (finding,) = fold.findings("deviation")
    assert finding.participant == late
    assert "high" not in finding.message
    fold.events.correct(fold.events[-1], arm="low")
    assert "deviation" not in fold.status.queries


def test_only_those_who_may_know_learn_which_arm_is_closed():
    fold = trial_of(rule=closing(decided_by="sponsor"))
    allocated_to(fold, "high")
    bleed(fold)
    assert (fold.status.closed_arms, fold.status.closing_rules) == (["high"], ["rule"])
    assert status_of(fold.trial, (), role="sponsor").closed_arms == ["high"]
    assert "high" not in status_of(fold.trial, (), role="site").model_dump_json()
    assert not fold.notices("enrolment")
    assert "closed" not in said_to_sites(fold)


def test_sites_that_randomise_elsewhere_are_told_which_arm_is_closed():
    fold = trial_of("elsewhere", rule=closing())
    bleed(fold)
    assert said_to_sites(fold) == "Enrolment is open. Enrol nobody else on: high."
    assert status_of(fold.trial, (), role="site").closed_arms == ["high"]


@pytest.mark.parametrize("method", [{"method": "simple"}, BLOCKS, MINIMISATION, BALANCE], ids=lambda it: it["method"])
def test_enrolment_holds_while_there_is_no_arm_to_compare(method):
    fold = trial_of(method, ["high", "placebo"], rule=closing())
    bleed(fold)
    assert fold.decisions[0].holds
    with pytest.raises(Refused, match="on hold"):
        arms_given(fold, 1)
    with pytest.raises(Refused, match="Too few arms"):
        fold.act("dsmb", "resume")
    fold.act("dsmb", "reopen", rule="rule", arm="high")
    assert set(arms_given(fold, 20)) == {"high", "placebo"}


def test_an_added_arm_ends_the_hold_and_the_closed_one_stays_closed():
    fold = trial_of(None, ["high", "placebo"], rule=closing())
    bleed(fold)
    fold.amend(three_arms(None, ["high", "placebo", "new"], rule=closing()))
    assert chances(fold) == {"placebo": 0.5, "new": 0.5}


def test_a_correction_does_not_reopen_an_arm_but_its_decider_can():
    fold = trial_of(rule=closing())
    fold.events.correct(bleed(fold), value=False)
    assert fold.decisions[-1].effects == [{"effect": "stays_closed", "arm": "high", "decided_by": "dsmb"}]
    assert "Arm high stays closed until the DSMB reopens it" in fold.notices("decision")[-1].summary
    assert "high" not in chances(fold)
    with pytest.raises(NotPermitted):
        fold.act("sponsor", "reopen", rule="rule", arm="high")
    with pytest.raises(Refused):
        fold.act("dsmb", "reopen", rule="rule", arm="low")
    fold.act("dsmb", "reopen", rule="rule", arm="high")
    assert "high" in chances(fold)
    bleed(fold)
    assert "high" not in chances(fold)


def test_a_correction_can_close_an_arm():
    fold = trial_of(rule=closing())
    outcome = fold.events.outcome(fold.events.enrol(arm="low"), "bleed", False)
    assert fold.status.closed_arms == []
    fold.events.correct(outcome, value=True)
    assert fold.status.closed_arms == ["high"]


def test_a_correction_that_changes_nothing_undoes_neither_a_reopening_nor_a_resumption():
    fold = trial_of(rule=watch(step(1, effect("CloseArm", "high"), effect("Hold"))))
    other = fold.events.outcome(fold.events.enrol(arm="low"), "bleed", False)
    bleed(fold)
    assert (fold.status.enrolment, fold.decisions[0].holds) == ("hold", True)
    fold.act("dsmb", "resume")
    fold.act("dsmb", "reopen", rule="rule", arm="high")
    fold.events.correct(other, value=True)
    assert fold.decisions[-1].supersedes
    assert (fold.status.enrolment, fold.status.closed_arms) == ("open", [])


def test_a_monitor_fires_again_for_a_new_effect_and_checks_each_firing_again():
    first, second = effect("CloseArm", "high"), effect("ClosePopulation", "old")
    fold = trial_of(rule=watch(step(1, first, verdict="drop"), step(3, second, verdict="drop")))
    outcomes = [bleed(fold) for _ in range(4)]
    assert [(it.look, it.n) for it in fold.decisions] == [(1, 1), (2, 3)]
    fold.events.correct(outcomes[0], value=False)
    assert [it.look for it in fold.decisions if it.supersedes] == [1, 2]
    assert (fold.status.closed_arms, fold.status.closed_populations) == (["high"], ["old"])


def test_an_arm_that_two_rules_closed_needs_both_closures_lifted():
    fold = trial_of(one=closing(), two=closing())
    bleed(fold)
    fold.act("dsmb", "reopen", rule="one", arm="high")
    assert fold.status.closed_arms == ["high"]
    fold.act("dsmb", "reopen", rule="two", arm="high")
    assert fold.status.closed_arms == []


def test_a_population_that_a_rule_closed_can_be_reopened_unless_a_person_closed_it_too():
    fold = trial_of(rule=watch(step(1, effect("ClosePopulation", "old"))))
    bleed(fold)
    assert said_to_sites(fold) == "Enrolment is open. It is closed to: old."
    with pytest.raises(Refused, match="closed to participants"):
        fold.allocation("N1", baseline={"age": 90})
    fold.act("dsmb", "reopen", rule="rule", population="old")
    assert fold.allocation("N1", baseline={"age": 90}).arm
    fold.act("dsmb", "close_population", population="old")
    with pytest.raises(Refused):
        fold.act("dsmb", "reopen", rule="rule", population="old")


def test_a_hold_can_pause_one_population():
    fold = trial_of(rule=watch(step(1, effect("Hold", "old"))))
    bleed(fold)
    assert (fold.status.enrolment, fold.status.paused_populations) == ("open", ["old"])


@pytest.mark.parametrize(
    "content",
    [{}, {"arm": "high", "population": "old"}, {"arm": "other"}, {"arm": "high", "rule": None}],
    ids=["neither", "both", "unknown", "no rule"],
)
def test_reopen_names_a_rule_and_one_thing(content):
    action = Action.model_validate({"action": "reopen", "reason": "why", "rule": "rule"} | content)
    assert list(action.check(trial_of(rule=closing()).protocol))


def test_controls_from_while_an_arm_was_closed_are_not_compared_with_it():
    fold = trial_of(rule=closing(), gap=GAP, other=GAP | {"higher": "low"})

    def control(**more):
        fold.events.outcome(fold.events.enrol(arm="placebo", **more), "well", True)
        return [fold.status.rules[name].n for name in ("gap", "other")]

    assert control() == [1, 1]
    fold.events.day = 10
    bleed(fold)
    fold.events.day = 20
    assert control() == [1, 2]
    assert control(on=5) == [2, 3]
    fold.act("dsmb", "reopen", rule="rule", arm="high")
    fold.events.day = 30
    assert control() == [3, 4]
    assert control(on=15) == [3, 5]
    assert "those randomised while high was open" in fold.status.rules["gap"].reason
    assert "concurrent" not in fold.status.rules["other"].reason


def test_weights_set_the_chances_and_are_logged_with_the_draw():
    fold = trial_of(rule=weighing())
    standing = fold.allocation("early")
    bleed(fold)
    bleed(fold)
    (decision,) = fold.decisions
    assert decision.effects_in_words == ["The allocation weights are low 10.0%, high 60.0%, placebo 30.0%."]
    draw = fold.allocation("N1").draw
    assert (draw.chances, draw.working["weights"]) == ({"low": 0.1, "high": 0.6, "placebo": 0.3}, WEIGHTS)
    assert fold.allocation("early").arm == standing.arm


def test_the_blinded_learn_nothing_from_weights():
    weighted, plain = trial_of(rule=weighing()), trial_of(rule=watch())
    for fold in (weighted, plain):
        fold.allocation("early")
        bleed(fold)
    assert status_of(weighted.trial, (), role="site") == status_of(plain.trial, (), role="site")
    assert not said_to_sites(weighted)
    assert not weighted.notices("decision")
    assert weighted.status.rules["rule"].weights == WEIGHTS


def test_a_rule_that_the_blinded_can_read_may_not_set_weights(monkeypatch):
    monkeypatch.setattr(WatchSettings, "audience", SEES_OPEN_LABEL)
    fold = trial_of(rule=weighing())
    bleed(fold)
    assert "may not set weights" in fold.findings("failure")[0].message
    assert not fold.decisions


def test_weights_follow_corrections():
    later = {"low": 1, "high": 1, "placebo": 2}
    fold = trial_of(rule=watch(step(1, effect("SetWeights", WEIGHTS)), step(2, effect("SetWeights", later))))
    first, second = bleed(fold), bleed(fold)
    assert chances(fold)["high"] == 0.25
    fold.events.correct(first, value=False)
    assert chances(fold)["high"] == 0.6
    fold.events.correct(second, value=False)
    assert chances(fold) == dict.fromkeys(ARMS, 1 / 3)
    assert fold.decisions[-1].effects == [{"effect": "clear_weights"}]


def test_a_closed_arm_gets_none_of_its_weight():
    fold = trial_of(one=weighing(), two=closing())
    bleed(fold)
    assert chances(fold) == {"low": 0.25, "placebo": 0.75}


@pytest.mark.parametrize(
    ("protocol", "words"),
    [
        (three_arms(BLOCKS, rule=weighing()), "only `allocation: {method: simple}`"),
        (three_arms(MINIMISATION, rule=weighing()), "only `allocation: {method: simple}`"),
        (three_arms(BALANCE, ["high", "placebo"], rule=weighing({"high": 1, "placebo": 2})), "only `allocation"),
        (three_arms(rule=weighing({"low": 1, "placebo": 1})), "gives none for high"),
        (three_arms(rule=weighing({"low": 0, "high": 1, "placebo": 0}), two=closing()), "only to closed arms"),
        (three_arms(rule=weighing(), two=weighing()), "so does rule two"),
    ],
)
def test_weights_that_cannot_be_followed_suspend_allocation_until_an_amendment(protocol, words):
    fold = trial_of(protocol["allocation"], protocol["arms"], **protocol["rules"])
    fold.allocation("early", site="A")
    bleed(fold)
    bleed(fold)
    (notice,), (finding,) = fold.notices("weights"), fold.findings("failure")
    assert words in notice.summary == finding.message
    assert notice.summary in status_of(fold.trial, (), unblinded=True).warnings
    assert fold.notices("allocation_withdrawn")
    with pytest.raises(Refused, match="suspended"):
        chances(fold)
    fold.amend(protocol | {"rules": protocol["rules"] | {"rule": protocol["rules"]["rule"] | {"retired": True}}})
    assert chances(fold)


def test_retiring_a_rule_ends_its_weights_but_not_its_closures():
    rule = watch(step(1, effect("CloseArm", "high"), effect("SetWeights", WEIGHTS)))
    fold = trial_of(rule=rule)
    bleed(fold)
    fold.amend(three_arms(rule=rule | {"retired": True}))
    assert chances(fold) == {"low": 0.5, "placebo": 0.5}
    assert "retired" in fold.notices("weights")[0].summary
    fold.act("dsmb", "reopen", rule="rule", arm="high")
    assert "high" in chances(fold)


def test_an_added_arm_is_not_starved_by_older_weights():
    fold = trial_of(rule=weighing())
    bleed(fold)
    fold.amend(three_arms(None, [*ARMS, "new"], rule=weighing()))
    assert chances(fold)["new"] == 0.25
    assert ["no longer apply" in it.summary for it in fold.notices("weights")] == [True]


@pytest.mark.parametrize(
    "bad",
    [
        step(1, effect("CloseArm", "other")),
        step(1, effect("CloseArm", "high"), effect("ClosePopulation", "other")),
        step(1, effect("Hold", "other")),
        step(1, effect("RecommendDose", 1)),
        step(1, effect("EliminateDoses", [2])),
        step(1, effect("SetWeights", WEIGHTS | {"other": 1})),
        step(1, effect("SetWeights", WEIGHTS | {"low": -1})),
        step(1, effect("SetWeights", WEIGHTS | {"low": "much"})),
        step(1, effect("SetWeights", dict.fromkeys(ARMS, 0))),
        step(1, effect("SetWeights", dict.fromkeys(ARMS, 1e308))),
        step(1, effect("SetWeights", {})),
        step(1, effect("Verdict", "no effect")),
        step(1, effect("NoSuchEffect")),
        step(1, verdict="undeclared"),
    ],
    ids=json.dumps,
)
def test_a_bad_judgement_is_its_rules_failure_and_suspends_allocation(bad):
    fold = trial_of(rule=watch(bad))
    bleed(fold)
    assert [it.rule for it in fold.findings("failure")] == ["rule"]
    assert (fold.decisions, fold.status.closed_arms) == ([], [])
    with pytest.raises(Refused, match="suspended"):
        chances(fold)


def test_a_running_view_and_a_provisional_look_apply_nothing():
    both = step(1, effect("CloseArm", "high"), effect("SetWeights", WEIGHTS), verdict="drop")
    fold = trial_of(rule=interim([2, 9], both, data_cut="signed"))
    first = bleed(fold)
    assert fold.status.rules["rule"].verdict == "drop"
    second = bleed(fold)
    assert [(it.provisional, it.effects) for it in fold.decisions] == [(True, [])]
    assert chances(fold) == dict.fromkeys(ARMS, 1 / 3)
    fold.act("statistician", "sign_cut", rule="rule")
    assert chances(fold) == {"low": 0.25, "placebo": 0.75}
    fold.events.correct(first, value=False)
    fold.events.correct(second, value=False)
    assert fold.decisions[-1].effects == []
    assert chances(fold) == {"low": 0.25, "placebo": 0.75}


def test_only_the_latest_look_sets_the_weights():
    steps = [step(at, effect("SetWeights", {"low": at, "high": 1, "placebo": 1})) for at in (1, 2, 3, 4)]
    fold = trial_of(rule=interim([2, 4, 9], *steps))
    first, *_ = [bleed(fold) for _ in range(4)]
    assert fold.status.rules["rule"].weights["low"] == 4
    fold.events.correct(first, value=False)
    assert fold.status.rules["rule"].weights["low"] == 3
    assert not fold.notices("decision")


def test_an_overturned_look_leaves_its_arm_closed_and_the_rule_counts_on():
    fold = trial_of(rule=interim([1, 2, 9], step(1, effect("CloseArm", "high"))))
    first = bleed(fold)
    fold.events.group("low", "bleed", 0, 1)
    assert [it.n for it in fold.looks] == [1, 2]
    fold.events.correct(first, value=False)
    assert [it.effects[0]["effect"] for it in fold.decisions if it.supersedes] == ["stays_closed"] * 2
    assert fold.status.rules["rule"].closing == ["high"]


def test_enrolment_that_a_look_closed_opens_again_if_that_is_overturned():
    fold = trial_of(rule=interim([1, 9], step(1, effect("CloseEnrolment"))))
    first = bleed(fold)
    assert fold.status.enrolment == "closed"
    fold.events.correct(first, value=False)
    assert said_to_sites(fold) == "Enrolment is closed. Enrolment is open."
    assert fold.notices("decision")[-1].urgency == "urgent"


def test_a_look_at_the_lock_applies_nothing():
    protocol = three_arms(rule=interim([2], step(1, effect("CloseArm", "high"), effect("Hold"), verdict="drop")))
    fold = Fold(protocol | {"max_participants": 2})
    bleed(fold)
    fold.events.enrol(arm="low")
    assert not fold.decisions
    fold.act("statistician", "lock")
    assert [(it.verdict, it.holds, it.effects) for it in fold.decisions] == [("drop", False, [])]


def test_effects_survive_a_restart():
    fold = trial_of(rule=watch(step(1, effect("CloseArm", "high"), effect("SetWeights", WEIGHTS))))
    bleed(fold)
    saved = TypeAdapter(TrialState)
    restarted = Trial(fold.protocol, saved.validate_json(saved.dump_json(fold.trial.snapshot())))
    request = AllocationRequest(participant="next")
    assert restarted.admission.answer(request) == fold.trial.admission.answer(request)
    assert status_of(restarted, ["rule"]) == fold.status


def test_an_effect_from_a_later_release_is_still_shown():
    assert "split_arm" in in_words({"effect": "split_arm"})
