import pytest

from support.fold import Fold
from support.trials import Events, dose_finding, harmful, safety, two_arms
from trialwatch.conduct.enrolment import NotPermitted, Refused
from trialwatch.conduct.status import status_of
from trialwatch.designs.bayes_safety.design import BayesSafety


def held(**changes):
    return Fold(two_arms(rule=safety(action="hold", **changes)), harmful())


def test_a_rule_that_only_notifies_holds_nothing():
    fold = Fold(two_arms(rule=safety()), harmful())
    assert (fold.looks[0].fired, fold.status.enrolment) == (True, "open")


@pytest.mark.parametrize("verb", ["resume", "stop"])
@pytest.mark.parametrize("rule", [None, "rule"])
@pytest.mark.parametrize("role", ["sponsor", "safety_monitor", "statistician", "site"])
def test_only_the_deciding_role_ends_a_hold(role, rule, verb):
    with pytest.raises(NotPermitted):
        held().act(role, verb, rule=rule)


def test_a_refused_resume_does_not_tell_the_sponsor_whether_a_full_trial_is_held():
    refusals = set()
    for action in ("hold", "notify"):
        fold = Fold(two_arms(rule=safety(action=action)) | {"max_participants": 40}, harmful())
        with pytest.raises(NotPermitted) as caught:
            fold.act("sponsor", "resume")
        refusals.add(str(caught.value))
    assert len(refusals) == 1


def test_the_protocol_can_name_another_decider():
    fold = held(decided_by="sponsor")
    with pytest.raises(NotPermitted):
        fold.act("dsmb", "resume", rule="rule")
    fold.act("sponsor", "resume", rule="rule")
    assert [notice.summary for notice in fold.notices("enrolment")] == ["Enrolment is on hold.", "Enrolment is open."]


def test_each_hold_is_lifted_on_its_own():
    fold = Fold(two_arms(first=safety(action="hold"), second=safety(action="hold")), harmful())
    fold.act("safety_monitor", "hold")
    fold.act("safety_monitor", "resume")
    with pytest.raises(Refused, match="Several rules"):
        fold.act("dsmb", "resume")
    fold.act("dsmb", "resume", rule="first")
    assert fold.status.enrolment == "hold"
    fold.act("dsmb", "resume", rule="second")
    assert fold.status.enrolment == "open"


def test_a_stop_is_for_good():
    fold = held()
    fold.act("dsmb", "stop", rule="rule")
    with pytest.raises(Refused, match="for good"):
        fold.act("dsmb", "resume", rule="rule")
    assert fold.status.enrolment == "closed"


def test_enrolments_during_a_hold_are_used_and_raised_with_one_alert_a_day():
    fold = held()
    fold.events.group("drug", "bleed", 0, 3)
    assert (fold.status.rules["rule"].n, len(fold.findings("deviation")), len(fold.notices("deviation"))) == (23, 3, 1)
    fold.events.enrol(arm="drug", on=1)
    assert len(fold.notices("deviation")) == 2


def test_an_enrolment_beyond_the_maximum_is_a_deviation():
    fold = Fold(two_arms() | {"max_participants": 2})
    fold.events.group("drug", "bleed", 0, 3)
    assert [finding.participant for finding in fold.findings("deviation")] == ["P3"]


def test_a_hold_can_pause_one_population():
    protocol = dose_finding() | {key: two_arms()[key] for key in ("baseline", "populations")}
    rule = {"endpoint": "dlt", "treated": None, "control": None, "margin": None, "looks": [1], "cutoff": 0.6}
    protocol["rules"]["elderly"] = safety(population="old", scope="population", action="hold", **rule)
    fold = Fold(protocol)
    fold.events.outcome(fold.events.enrol(dose=1, baseline={"age": 90}), "dlt", True)
    assert (fold.status.enrolment, fold.status.paused_populations) == ("open", ["old"])
    assert status_of(fold.trial, rules=["dose"]).paused_populations == []
    assert fold.notices("enrolment")[0].summary == "Enrolment is open, but paused for some participants."
    assert fold.dose_for("young", baseline={"age": 50}) == 1
    for baseline in ({"age": 85}, {}):
        with pytest.raises(Refused, match="paused"):
            fold.dose_for("other", baseline=baseline)


def test_a_hold_takes_back_allocations():
    fold = Fold(dose_finding())
    fold.dose_for("P1")
    fold.act("safety_monitor", "hold")
    assert len(fold.notices("allocation_withdrawn")) == 1
    with pytest.raises(Refused, match="on hold"):
        fold.dose_for("P1")


def test_every_serious_adverse_event_alerts_even_before_enrolment():
    fold = Fold(two_arms())
    fold.events.add("adverse_event", "P1", term="Headache", serious=False)
    fold.events.correct(fold.events[0], serious=True)
    fold.events.add("adverse_event", "P2", term="Sepsis", serious=True)
    assert [(it.participant, it.roles) for it in fold.notices("serious_adverse_event")] == [
        ("P1", ("safety_monitor",)),
        ("P2", ("safety_monitor",)),
    ]


def test_a_broken_rule_is_reported_once_stops_no_other_and_closes_allocation(monkeypatch):
    monkeypatch.setattr(BayesSafety, "decide", lambda *_: 1 / 0)
    protocol = dose_finding()
    protocol["rules"]["broken"] = safety(endpoint="dlt", treated=None, control=None, margin=None, looks=[1, 2])
    fold = Fold(protocol, Events().cohorts("1NNN"))
    assert [look.rule for look in fold.looks] == ["dose"]
    assert [notice.roles for notice in fold.notices("failure")] == [("statistician",)]
    assert "ZeroDivisionError" in fold.status.rules["broken"].error
    with pytest.raises(Refused, match="suspended"):
        fold.dose_for("P4")
