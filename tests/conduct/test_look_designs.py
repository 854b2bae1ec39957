"""What the engine does for any design that decides at scheduled looks. The designs are toys, on simulated data."""

from math import inf
from typing import Literal, NamedTuple

import pytest

from support.fold import Fold
from support.plugins import installed
from support.trials import two_arms
from trialwatch.conduct.analysis_set import AnalysisSet, places_of
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.replay import replay
from trialwatch.conduct.status import status_of
from trialwatch.protocol.events import parse_event
from trialwatch.protocol.problems import InvalidInput
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.rules import CloseArm, Count, Judgement, LookDesign, LookSettings, RuleKind, Sizes, Verdict
from trialwatch.rules.registry import KINDS

VERDICTS = {"continue": Verdict("Continue"), "futility": Verdict("Futility", stops=True), "go": Verdict("Go")}


class TwoStageSettings(LookSettings):
    endpoint_type = "binary"

    kind: Literal["two_stage"]
    n1: Count
    n: Count

    @property
    def looks(self):
        return [self.n1, self.n]


class TwoStage(LookDesign):
    """Futile with one response at most."""

    carried_forward = ("responses",)

    def decide(self, data, look):
        (arm,) = data.values()
        verdict = "futility" if arm[True] <= 1 else "go" if look.final else "continue"
        values = {"responses": arm[True], "planned": look.planned, "short": look.short}
        values["before"] = [it.values["responses"] for it in look.earlier]
        return Judgement(verdict, arm.total(), values, f"{arm[True]} responded.")


class ArmsSettings(LookSettings):
    kind: Literal["arms"]
    looks: Sizes


class Arms(LookDesign):
    """Drops an arm that has fewer successes than placebo."""

    def decide(self, data, look):
        successes = {arm: counts[True] for arm, counts in data.items()}
        effects = tuple(CloseArm(arm) for arm, count in successes.items() if count < successes["placebo"])
        return Judgement("continue", sum(it.total() for it in data.values()), successes, "Compared.", effects=effects)


class Liver(NamedTuple):
    peak: float
    serious: int


class LiverSettings(LookSettings):
    kind: Literal["liver"]
    looks: Sizes


class LiverWatch(LookDesign):
    observation_type = Liver

    def observe(self, participant):
        values = [it.value for it in participant.measurements("alt")]
        return Liver(max(values), sum(it.serious for it in participant.adverse_events)) if values else None

    def decide(self, data, look):
        seen = [it for arm in data.values() for it in arm.elements()]
        values = {"peak": max((it.peak for it in seen), default=None), "serious": sum(it.serious for it in seen)}
        return Judgement("continue", len(seen), values, "Read.")


class Slipshod(TwoStage):
    """The tests give it an observation or a plan that cannot be saved."""

    carried_forward = ("pair", "absent")

    def decide(self, data, look):
        values = {"pair": (1, 2), "before": repr([it.values for it in look.earlier])}
        return Judgement("continue", look.size, values, "Seen.")


class SlipshodSettings(TwoStageSettings):
    kind: Literal["slipshod"]


@pytest.fixture(autouse=True, scope="module")
def toys():
    kinds = {"two_stage": (TwoStageSettings, TwoStage), "arms": (ArmsSettings, Arms)}
    kinds["liver"] = LiverSettings, LiverWatch
    kinds["slipshod"] = SlipshodSettings, Slipshod
    with installed(
        *(
            RuleKind(name=name, title=name, version="1", settings=settings, design=design, verdicts=VERDICTS)
            for name, (settings, design) in kinds.items()
        )
    ):
        yield


def two_stage(endpoints=None, **changes):
    rule = {"kind": "two_stage", "endpoint": "well", "n1": 4, "n": 8, "notify": ["dsmb"], "action": "hold"}
    return two_arms(endpoints, rule=rule | changes) | {"arms": ["drug"]}


def arms(*names, **rules):
    rule = {"kind": "arms", "endpoint": "well", "looks": [6, 12], "notify": ["dsmb"]}
    return two_arms(**{name: rule | changes for name, changes in (rules or {"rule": {}}).items()}) | {"arms": [*names]}


def after_first_stage(responses, **changes):
    fold = Fold(two_stage(**changes))
    return fold, fold.events.group("drug", "well", responses, 4)


def test_a_replay_has_nobody_to_sign_a_data_cut():
    fold, _ = after_first_stage(0, data_cut="signed")
    played = replay(fold.protocol, [parse_event(it, fold.protocol) for it in fold.events])
    assert [(it.verdict, it.provisional) for it in (*fold.looks, *played.decisions)] == [
        ("futility", True),
        ("futility", False),
    ]


def test_looks_come_from_the_kinds_own_keys_and_know_the_earlier_ones():
    fold, _ = after_first_stage(2)
    fold.events.group("drug", "well", 1, 6)
    assert [(it.verdict, it.n, it.values["planned"], it.values["before"]) for it in fold.looks] == [
        ("continue", 4, 4, []),
        ("go", 8, 8, [2]),
    ]
    assert (fold.status.rules["rule"].n, fold.status.rules["rule"].next_look_at) == (10, None)


def test_a_look_waits_for_the_windows():
    fold, _ = after_first_stage(4, endpoints={"well": {"type": "binary", "window": "10d"}})
    assert not fold.looks
    fold.wait_until(10)
    assert [it.n for it in fold.looks] == [4]


def test_a_correction_decides_a_past_look_again_on_the_same_participants():
    fold, outcomes = after_first_stage(2)
    fold.events.group("drug", "well", 4, 4)
    fold.events.correct(outcomes[0], value=False)
    first, _, again, final = fold.looks
    assert (again.look, again.n, again.verdict, again.supersedes, again.holds) == (1, 4, "futility", first.id, True)
    assert final.values["before"] == [1]


@pytest.mark.parametrize(("responses", "verdicts"), [(2, ["continue", "go"]), (0, ["futility"])])
def test_a_trial_that_closes_early_has_a_final_analysis_unless_it_had_stopped(responses, verdicts):
    fold, _ = after_first_stage(responses)
    fold.events.group("drug", "well", 1, 2)
    fold.act("dsmb", "stop")
    assert [it.verdict for it in fold.looks] == verdicts
    assert fold.looks[-1].values["short"] == (len(verdicts) == 2)


def test_a_look_holds_nothing_until_its_data_cut_is_signed():
    fold, _ = after_first_stage(0, data_cut="signed")
    assert fold.trial
    fold.act("statistician", "sign_cut", rule="rule")
    assert [(it.provisional, it.holds) for it in fold.looks] == [(True, False), (False, True)]


def test_a_later_look_builds_on_the_values_that_were_signed():
    fold, outcomes = after_first_stage(3, data_cut="signed")
    fold.act("statistician", "sign_cut", rule="rule")
    fold.events.correct(outcomes[0], value=False)
    fold.events.group("drug", "well", 4, 4)
    assert (fold.looks[-1].values["responses"], fold.looks[-1].values["before"]) == (6, [3])


def test_a_later_look_is_decided_again_when_only_what_it_builds_on_is_corrected():
    fold, outcomes = after_first_stage(3, endpoints={"well": {"type": "binary", "repeated": "latest"}})
    fold.wait_until(5)
    fold.events.outcome("P1", "well", True)
    fold.events.group("drug", "well", 4, 4)
    fold.events.correct(outcomes[0], value=False)
    assert [(it.values["responses"], it.values["before"]) for it in fold.looks if it.look == 2] == [(7, [3]), (7, [2])]


def test_values_are_carried_forward_as_they_would_be_after_a_restart():
    fold, _ = after_first_stage(2, kind="slipshod")
    fold.events.group("drug", "well", 4, 4)
    assert fold.looks[1].values["before"] == "[{'pair': [1, 2]}]"


@pytest.mark.parametrize(("declared", "observation"), [(str, (1, 2)), (int, "1"), (float, float("nan"))])
def test_an_observation_that_cannot_be_saved_fails_at_the_first_participant(monkeypatch, declared, observation):
    monkeypatch.setattr(Slipshod, "observation_type", declared)
    monkeypatch.setattr(Slipshod, "observe", lambda *_: observation)
    fold = Fold(two_stage(kind="slipshod"))
    fold.events.group("drug", "well", 1, 1)
    assert fold.notices("failure")


@pytest.mark.parametrize(("declared", "plan"), [(float | None, inf), (dict, {1: 2.5}), (None, 2.5)])
def test_a_plan_that_a_restart_would_change_fails_its_rule(monkeypatch, declared, plan):
    monkeypatch.setattr(Slipshod, "plan_type", declared)
    monkeypatch.setattr(Slipshod, "plan", lambda *_: plan)
    fold, _ = after_first_stage(2, kind="slipshod")
    assert (fold.looks, len(fold.notices("failure"))) == ([], 1)


def test_an_amendment_may_move_only_the_looks_to_come():
    fold, _ = after_first_stage(2)
    with pytest.raises(InvalidInput, match="should keep the looks already taken"):
        fold.amend(two_stage(n1=5))
    fold.amend(two_stage(n=10))
    assert fold.status.rules["rule"].next_look_at == 10


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"n1": 8}, "should increase"), ({"endpoint": "absent"}, "absent"), ({"notify": ["sponsor"]}, "may not see")],
)
def test_the_shared_keys_are_checked(changes, words):
    with pytest.raises(InvalidInput, match=words):
        load_protocol(two_stage(**changes))


def test_only_the_unblinded_see_results_unless_a_kind_says_otherwise():
    assert TwoStageSettings.audience == UNBLINDED


def test_the_driver_says_whom_a_look_counted():
    fold, _ = after_first_stage(2)
    fold.events.group("drug", "well", 1, 1)
    trial = fold.trial
    counted = AnalysisSet(fold.looks[0], fold.protocol, trial.rules["rule"])
    places = [place for it in trial.roster.everyone() for _, place in places_of(it, trial.rules)]
    assert [place in counted.places for place in places] == [True] * 4 + [False]
    events = [parse_event(it, fold.protocol) for it in fold.events[:2]]
    assert counted.part_of("P1", 1, events).outcomes == {"well": True}


def test_a_design_sees_every_arm_and_may_close_one():
    fold = Fold(arms("low", "high", "placebo"))
    for arm, successes in (("low", 0), ("high", 2), ("placebo", 1)):
        fold.events.group(arm, "well", successes, 2)
    (look,) = fold.looks
    assert (look.values, look.fired) == ({"low": 0, "high": 2, "placebo": 1}, True)
    assert status_of(fold.trial, ["rule"], unblinded=True).closed_arms == ["low"]


def test_a_correction_that_would_have_closed_an_arm_at_a_signed_look_alerts():
    fold = Fold(arms("low", "placebo", rule={"data_cut": "signed"}))
    outcomes = [*fold.events.group("low", "well", 1, 3), *fold.events.group("placebo", "well", 1, 3)]
    fold.act("statistician", "sign_cut", rule="rule")
    fold.events.correct(outcomes[0], value=False)
    informing = fold.looks[-1]
    assert (informing.fired, list(informing.effects)) == (True, [])
    assert informing.reason.endswith("stands, although these data would have given continue (close arm low).")


def test_a_new_arm_needs_a_new_rule_which_counts_only_concurrent_controls():
    fold = Fold(arms("low", "placebo"))
    fold.events.group("placebo", "well", 2, 2)
    with pytest.raises(InvalidInput, match="would count other arms than before"):
        fold.amend(arms("low", "placebo", "high"))
    fold.amend(arms("low", "placebo", "high", rule={"retired": True}, wider={}))
    fold.events.day = 1
    for arm in ("low", "high", "placebo"):
        fold.events.group(arm, "well", 1, 2)
    (look,) = fold.looks
    assert (look.rule, look.values) == ("wider", {"low": 1, "high": 1, "placebo": 1})
    assert "Only concurrent participants count" in look.reason


def liver_looked_at_on_day_five():
    rule = {"kind": "liver", "endpoint": "alt", "looks": [2, 3], "notify": ["dsmb"]}
    fold = Fold(two_arms({"alt": {"type": "number", "repeated": "latest"}}, rule=rule))
    people = [fold.events.enrol(arm=arm) for arm in ("drug", "placebo")]
    fold.events.day = 5
    visits = [fold.events.outcome(person, "alt", 2) for person in people]
    fold.events.day = 9
    return fold, visits


def test_later_visits_and_adverse_events_count_only_in_later_looks():
    fold, visits = liver_looked_at_on_day_five()
    fold.events.outcome("P1", "alt", 7)
    fold.events.add("adverse_event", "P1", term="Hepatitis", serious=True)
    assert [it.values for it in fold.looks] == [{"peak": 2, "serious": 0}]
    fold.events.correct(visits[0], value=3)
    fold.events.outcome(fold.events.enrol(arm="drug"), "alt", 1)
    assert [(it.look, it.values) for it in fold.looks[1:]] == [
        (1, {"peak": 3, "serious": 0}),
        (2, {"peak": 7, "serious": 1}),
    ]


def test_an_adverse_event_from_before_a_look_has_it_decided_again():
    fold, _ = liver_looked_at_on_day_five()
    fold.events.add("adverse_event", "P1", on=3, term="Hepatitis", serious=True)
    first, again = fold.looks
    assert (again.supersedes, again.values["serious"]) == (first.id, 1)


@pytest.mark.parametrize("kind", ["bayes_normal", "bayes_safety", "enrichment"])
def test_a_built_in_kind_offers_no_key_that_it_cannot_use(kind):
    keys = KINDS[kind].settings.model_fields.keys()
    assert keys.isdisjoint({"min_follow_up", "follow_up_wait"})
    assert ("data_cut" in keys) == (kind != "bayes_safety")
