"""Holds of the trial, a cohort, a dose, an arm or one participant's dosing."""

import pytest

from support.halting import Halted, with_arms, with_doses
from trialwatch.conduct.enrolment import NotPermitted, Refused
from trialwatch.conduct.holds.dosing import is_dosing_held

RANDOMISED = {"allocation": {"method": "simple"}}


def held(trial):
    fold = trial.trial
    return [it.id for it in fold.roster.everyone() if is_dosing_held(fold.context, it.id)]


@pytest.mark.parametrize(("whose", "expected"), [(None, []), ("cases", ["P2"]), ("everyone", ["P1", "P2"])])
def test_the_protocol_chooses_whose_dosing_a_hold_of_the_trial_stops(whose, expected):
    trial = Halted(with_arms(action="hold", hold_dosing=whose))
    trial.enrol(), trial.harm()
    assert (trial.status.enrolment, held(trial)) == ("hold", expected)
    trial.act("dsmb", "resume")
    assert (trial.status.enrolment, held(trial)) == ("open", expected if whose == "cases" else [])


def test_one_participants_hold_is_told_to_their_site_and_lifted_only_by_name():
    trial = Halted(with_arms(action="hold", scope="participant", decided_by="safety_monitor"))
    trial.harm(trial.enrol(site="02")), trial.harm()
    first, _ = trial.notices("dosing_hold")
    assert (first.roles, first.site, first.urgency, first.participant) == (("site", "pharmacist"), "02", "urgent", "P1")
    assert (trial.status.enrolment, trial.own[0].holds) == ("open", False)
    for role, named in (("safety_monitor", {}), ("dsmb", {"participant": "P1"})):
        with pytest.raises(NotPermitted):
            trial.act(role, "resume", **named)
    trial.act("safety_monitor", "resume", participant="P1")
    assert (held(trial), [it.site for it in trial.notices("dosing_resumed")]) == (["P2"], ["02"])


def test_a_result_that_recurs_after_dosing_resumes_holds_it_again():
    raised = {"all": [{"analyte": "ALT", "times_upper_limit": {"at_least": 3}}]}
    trial = Halted(with_arms(laboratory=raised, action="hold", scope="participant"))
    trial.enrol()
    for day, value in ((5, 200), (6, 210), (7, None), (8, 30), (9, 250)):
        if value:
            trial.events.add("laboratory", "P1", on=day, analyte="ALT", value=value, upper_limit=40)
        else:
            trial.act("dsmb", "resume", participant="P1")
        assert held(trial) == ([] if day in (7, 8) else ["P1"])
    assert len(trial.own) == 2


@pytest.mark.parametrize(
    ("dose", "deviates"),
    [
        ({"on": 5.25}, False),
        ({"on": 5.75}, True),
        ({"on": 9.75}, False),
        ({"occurred_at": "2025-01-06"}, False),  # the day on which it began
        ({"occurred_at": "2025-01-08"}, True),
        ({"on": 1, "ended_at": "2025-01-20"}, True),
    ],
)
def test_a_dose_given_during_a_hold_is_a_deviation_however_late_it_is_reported(dose, deviates):
    trial = Halted(with_arms(action="hold", scope="participant"))
    trial.events.add("dosing", trial.enrol()), trial.enrol()
    trial.harm("P1", on=5.5)
    trial.wait_until(9.5)
    trial.act("dsmb", "resume", participant="P1")
    for participant in ("P1", "P2"):
        trial.events.add("dosing", participant, **dose)
    assert [it.participant for it in trial.findings("deviation")] == ["P1"] * deviates


def test_a_cohort_is_held_while_the_others_go_on():
    keys = {"per": "cohort", "cohort_field": "group", "scope": "cohort", "hold_dosing": "everyone"}
    trial = Halted(with_arms(action="hold", **keys) | RANDOMISED)
    trial.enrol(group="B"), trial.enrol(), trial.harm()
    assert (trial.status.enrolment, trial.status.paused_groups, held(trial)) == ("open", ["cohort A"], ["P2", "P3"])
    assert trial.allocation("P4", baseline={"group": "B"}).arm
    for baseline in ({"group": "A"}, {}):
        with pytest.raises(Refused, match="paused for cohort A"):
            trial.allocation("P5", baseline=baseline)
    with pytest.raises(NotPermitted):
        trial.act("dsmb", "resume", cohort="B")
    trial.act("dsmb", "resume", cohort="A")
    assert (held(trial), bool(trial.allocation("P5", baseline={"group": "A"}))) == ([], True)


@pytest.mark.parametrize(("per", "named"), [("dose", {"dose": 2}), ("cohort", {"cohort": "2"})])
def test_nobody_is_escalated_past_a_dose_or_cohort_that_is_held(per, named):
    trial = Halted(with_doses(per=per, action="hold", scope=per, hold_dosing="everyone"))
    trial.events.cohorts("1NNN 2NNN")
    assert trial.dose_for("P7") == 3
    trial.harm("P5")
    assert (held(trial), len(trial.notices("allocation_withdrawn"))) == (["P4", "P5", "P6"], 1)
    with pytest.raises(Refused, match="paused at this dose"):
        trial.dose_for("P7")
    trial.act("dsmb", "override", rule="dose", dose=1)
    assert trial.dose_for("P7") == 1
    trial.act("dsmb", "resume", **named)
    assert (held(trial), trial.status.paused_groups) == ([], [])


def test_an_arm_is_closed_and_its_dosing_held_without_naming_it_to_sites():
    protocol = with_arms(per="arm", action="hold", scope="arm", hold_dosing="everyone")
    trial = Halted(protocol | RANDOMISED | {"arms": ["drug", "other", "placebo"]})
    trial.enrol(arm="other"), trial.enrol(), trial.harm()
    assert (trial.status.closed_arms, held(trial)) == (["drug"], ["P2", "P3"])
    assert "drug" not in str(trial.notices("dosing_hold") + trial.notices("enrolment"))
    trial.act("dsmb", "reopen", rule="pause", arm="drug")
    assert (trial.status.closed_arms, held(trial)) == ([], [])


def test_a_person_can_hold_dosing_and_lift_it_after_enrolment_has_closed():
    trial = Halted(with_arms())
    trial.enrol(2)
    with pytest.raises(Refused, match="no such participant"):
        trial.act("safety_monitor", "hold", participant="P9")
    trial.act("safety_monitor", "hold", participant="P1")
    trial.act("dsmb", "hold", dosing=True)
    trial.act("sponsor", "close")
    trial.act("safety_monitor", "resume", participant="P1")
    assert (held(trial), trial.notices("dosing_resumed")) == (["P1", "P2"], [])
    trial.act("dsmb", "resume")
    assert held(trial) == []


@pytest.mark.parametrize("keys", [{}, {"per": "cohort", "cohort_field": "group", "scope": "cohort"}])
@pytest.mark.parametrize(("on", "deviations"), [(4, 0), (5, 1), (6, 1)])
def test_an_enrolment_from_before_a_hold_is_no_deviation_however_late_it_is_reported(keys, on, deviations):
    trial = Halted(with_arms(action="hold", **keys))
    trial.harm(on=5)
    trial.events.enrol(arm="drug", baseline={"age": 60, "group": "A"}, on=on)
    assert len(trial.findings("deviation")) == deviations
    assert trial.trial.state.enrolment.holds
