import pytest

from support.doses import boin, expanding, played
from support.fold import Fold
from support.trials import day, dose_finding, efficacy, safety, two_arms
from trialwatch.conduct.enrolment import NotPermitted, Refused
from trialwatch.conduct.status import status_of
from trialwatch.designs.bayes_safety.design import BayesSafety

WINDOW = {"well": {"type": "binary", "better": "higher", "window": "30d", "tolerance": "2d"}}


def followed(drug=5, placebo=5, **changes):
    """On day 30, twenty have been assessed and two have just been enrolled."""
    clocks = {"dsmb_review": "90d", "quiet_feed": "40d"}
    fold = Fold(two_arms(WINDOW, rule=efficacy([100], **changes)) | {"clocks": clocks, "populations": {}})
    people = [fold.events.enrol(arm=arm, site="A") for arm in ("drug", "placebo") for _ in range(10)]
    fold.events.day = 30
    for index, person in enumerate(people):
        fold.events.outcome(person, "well", index < drug or 10 <= index < 10 + placebo)
    fold.events.enrol(arm="drug")
    fold.events.enrol(arm="placebo")
    return fold


def locked(fold):
    fold.act("sponsor", "close")
    fold.act("data_manager", "lock")
    return fold


def test_the_lock_needs_closed_enrolment_and_its_own_roles():
    fold = followed()
    with pytest.raises(NotPermitted):
        fold.act("sponsor", "lock")
    with pytest.raises(Refused, match="must be closed"):
        fold.act("statistician", "lock")
    assert locked(fold).status.locked
    assert fold.notices("enrolment")[-1].summary == "Enrolment is closed, and the database is locked."


def test_an_unsigned_cut_and_a_broken_rule_refuse_the_lock_in_the_same_words(monkeypatch):
    unsigned = Fold(two_arms(rule=efficacy([4], data_cut="signed")))
    for arm in ("drug", "placebo"):
        unsigned.events.group(arm, "well", 1, 2)
    monkeypatch.setattr(BayesSafety, "decide", lambda *_: 1 / 0)
    broken = Fold(two_arms(rule=safety(looks=[1])))
    broken.events.group("drug", "bleed", 0, 1)
    for fold in (unsigned, broken):
        with pytest.raises(Refused, match=r"^The database cannot be locked yet: the statistician has work"):
            locked(fold)
    unsigned.act("statistician", "sign_cut", rule="rule")
    unsigned.act("data_manager", "lock")
    assert unsigned.status.locked


def test_the_lock_takes_the_last_look_as_final_and_says_who_is_left_out():
    fold = locked(followed(9, 1, data_cut="signed", action="hold"))
    (look,) = fold.looks
    assert (look.n, look.verdict, look.provisional, look.fired, look.holds) == (20, "benefit", False, True, False)
    assert look.reason.startswith("At the database lock: ")
    unblinded, blinded = fold.notices("lock")
    assert (unblinded.roles, unblinded.summary.endswith("2 in rule.")) == (("dsmb", "statistician"), True)
    assert blinded.summary == "The database is locked, which ends the trial."


def test_the_blinded_see_the_same_lock_whatever_the_result():
    assert status_of(locked(followed(9, 1, action="hold")).trial, []) == status_of(locked(followed()).trial, [])


def test_later_events_are_kept_and_raised_and_change_nothing():
    fold = locked(followed())
    before, decisions = fold.status, fold.decisions
    late = [
        fold.events.correct(fold.events.find("P1", type="outcome"), value=False),
        fold.events.retract(fold.events.find("P2", type="enrolment")),
        fold.events.outcome("P21", "well", True, on=60),
        fold.events.add("enrolment", "new", arm="drug", site="B"),
    ]
    after = fold.status
    assert (after.rules, after.enrolled, fold.decisions) == (before.rules, 22, decisions)
    assert (after.evaluated_through, after.queries) == (before.evaluated_through + 4, {"deviation": 4})
    assert [it.caused_by for it in fold.findings("deviation")] == [event["id"] for event in late]
    assert {it.roles for it in fold.notices("deviation")} == {("data_manager", "statistician")}
    assert [fold.trial.roster.get(name).site for name in ("P2", "new")] == ["A", "B"]


@pytest.mark.parametrize("participant", ["P1", "never enrolled"])
def test_a_serious_event_after_the_lock_still_alerts_and_runs_its_clock(participant):
    fold = locked(followed())
    event = fold.events.add("adverse_event", participant, term="Sepsis", serious=True)
    assert [it.roles for it in fold.notices("serious_adverse_event")] == [("safety_monitor",)]
    fold.act("statistician", "advance_clock", to=day(36))
    assert (len(fold.notices("report_due")), fold.status.queries["report_due"]) == (1, 1)
    fold.act("safety_monitor", "close_report", participant=participant, event=event["id"])
    fold.wait_until(100)
    assert (len(fold.notices("report_due")), fold.status.queries) == (1, {"deviation": 1})


def test_routine_reminders_stop_and_nothing_more_becomes_overdue():
    running, ended = followed(), locked(followed())
    for fold in (running, ended):
        fold.wait_until(400)
    for topic in ("overdue", "review_due", "quiet_feed"):
        assert (bool(running.notices(topic)), ended.notices(topic)) == (True, [])
    assert (ended.status.queries, ended.status.review_due_at, ended.trial.next_due_at()) == ({}, None, None)


@pytest.mark.parametrize(
    ("role", "verb", "more"),
    [
        ("dsmb", "hold", {}),
        ("dsmb", "resume", {}),
        ("dsmb", "stop", {}),
        ("dsmb", "look", {"rule": "rule"}),
        ("dsmb", "close_population", {"population": "old"}),
        ("sponsor", "activate_site", {"site": "A"}),
        ("statistician", "sign_cut", {"rule": "rule"}),
        ("statistician", "lock", {}),
    ],
)
def test_nothing_steers_a_locked_trial(role, verb, more):
    with pytest.raises(Refused, match="is locked"):
        locked(followed()).act(role, verb, **more)


def test_locking_a_full_trial_withdraws_its_allocations():
    fold = Fold(two_arms() | {"max_participants": 1, "allocation": {"method": "simple"}})
    fold.allocation("waiting")
    fold.events.enrol(arm="drug")
    fold.act("data_manager", "lock")
    assert [it.participant for it in fold.notices("allocation_withdrawn")] == ["waiting"]


@pytest.mark.parametrize(
    ("protocol", "history"),
    [
        (boin(), "1NNN 2NEN"),
        (dose_finding(), "1NNN 2NEN"),
        (dose_finding(window="30d", pending="impute"), "1NNN 2NEN"),
        (expanding(), "1NNN 2NEN 3EEN 4ETN 4ENT 4NNT 4NNN 5TTN"),
    ],
)
def test_a_dose_rule_selects_at_the_lock_without_those_still_awaited(protocol, history):
    fold = played(protocol, history)
    for event in fold.events:
        event |= {"final": True} if event["type"] == "outcome" else {}
    assessed = fold.events.people
    fold.events.enrol(dose=2)
    fold.act("sponsor", "close")
    assert fold.looks[-1].verdict != "complete"
    fold.act("statistician", "lock")
    assert (fold.looks[-1].verdict, fold.looks[-1].n) == ("complete", assessed)
    assert fold.notices("lock")[0].summary.endswith("1 in dose.")
