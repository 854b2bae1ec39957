"""What the engine does for a monitor that reads adverse events and repeated values. The design is a toy."""

from datetime import timedelta

import pytest

from support.adaptive import gap
from support.fold import Fold
from support.plugins import installed
from support.trials import day, two_arms
from trialwatch.rules import Judgement, Monitor, MonitorSettings, RuleKind, Verdict

PROTOCOL = {
    "id": "first",
    "title": "First in human",
    "doses": ["5 mg", "10 mg"],
    "endpoints": {
        "alt": {"type": "number", "better": "lower", "repeated": "worst", "window": "28d", "range": [0, 999]}
    },
    "rules": {"rule": {"kind": "severe", "action": "hold", "notify": ["dsmb"]}},
}


class SevereSettings(MonitorSettings):
    pass


class Severe(Monitor):
    def observe(self, participant):
        return any(it.grade >= 3 for it in participant.adverse_events) and not participant.withdrawn

    def cases(self, data):
        return data["all"][True]

    def decide(self, data):
        cases, n = self.cases(data), data["all"].total()
        return Judgement("unsafe" if cases else "continue", n, {"cases": cases}, f"{cases} of {n}.")


@pytest.fixture(autouse=True, scope="module")
def _toy():
    verdicts = {"continue": Verdict("Continue"), "unsafe": Verdict("Unsafe", stops=True)}
    kind = RuleKind(
        name="severe", title="Severe", version="1", settings=SevereSettings, design=Severe, verdicts=verdicts
    )
    with installed(kind):
        yield


@pytest.fixture
def fold():
    fold = Fold(PROTOCOL)
    for _ in range(3):
        fold.events.enrol(dose=1)
    return fold


def rash(fold, participant, grade=3, **more):
    return fold.events.add("adverse_event", participant, term="Rash", serious=False, grade=grade, **more)


def told(fold):
    return [(it.look, it.supersedes, it.reason) for it in fold.decisions]


def test_someone_who_becomes_a_case_after_the_firing_is_one_further_case(fold):
    rash(fold, "P1")
    rash(fold, "P2")
    assert told(fold) == [(1, None, "1 of 3."), (None, None, "A further case: 2 of 3.")]
    assert all(it.holds for it in fold.decisions)


def test_retracting_that_case_supersedes_it_and_leaves_the_firing(fold):
    rash(fold, "P1")
    fold.events.retract(rash(fold, "P2"))
    rash(fold, "P3")
    assert told(fold)[2:] == [(None, "rule-2", "On corrected data: 1 of 3."), (None, None, "A further case: 2 of 3.")]


def test_the_firing_stands_on_the_further_case_if_the_first_is_retracted(fold):
    first, second = rash(fold, "P1"), rash(fold, "P2")
    fold.events.retract(first)
    assert told(fold)[2:] == [(1, "rule-1", "On corrected data: 1 of 3.")]
    fold.events.retract(second)
    assert [(it.verdict, it.supersedes) for it in fold.decisions[3:]] == [
        ("continue", "rule-3"),
        ("continue", "rule-2"),
    ]


def test_a_new_report_that_overturns_a_firing_is_not_called_a_correction(fold):
    rash(fold, "P1")
    fold.events.add("withdrawal", "P1")
    rash(fold, "P2")
    assert told(fold)[1:] == [(1, "rule-1", "With a further report: 0 of 3."), (2, None, "1 of 3.")]


def test_a_gap_is_still_revised_by_a_new_report_but_does_not_call_it_a_correction():
    fold = Fold(two_arms(rule=gap()))
    fold.events.group("drug", "bleed", 0, 10)
    spared = fold.events.group("placebo", "bleed", 3, 10)[-1]
    fold.events.outcome(spared["participant"], "bleed", True)
    assert [it.reason.partition(":")[0] for it in fold.decisions[1:]] == ["With a further report", "A further case"]


def test_measurements_run_from_enrolment_to_the_end_of_the_window_without_duplicates(fold):
    for on, value in [(28, 5), (-5, 1), (0, 2), (7, 3), (7, 3), (7, 4), (14, 4), (20, 5000), (40, 6)]:
        fold.events.outcome("P1", "alt", value, on=on)
    fold.events.add("withdrawal", "P1", on=10)
    record = fold.trial.records()[0]
    assert [(it.time.days, it.value) for it in record.measurements("alt")] == [(0, 2), (7, 3), (7, 4), (14, 4), (28, 5)]
    assert [it.value for it in record.measurements("alt", late=True)] == [2, 3, 4, 4, 5, 6]


@pytest.mark.parametrize(("first", "count"), [("T08:00:00Z", 2), ("T20:00:00Z", 1), ("", 1)])
def test_the_same_value_twice_in_a_day_is_a_duplicate_unless_the_times_differ(fold, first, count):
    for time in first, "T20:00:00Z":
        fold.events.outcome("P1", "alt", 130, occurred_at=f"{day(3).date()}{time}")
    assert len(fold.trial.records()[0].measurements("alt")) == count


def test_a_design_can_tell_which_events_are_treatment_emergent_and_on_what_dose():
    fold, date = Fold(PROTOCOL), day(5).date()
    fold.events.enrol(dose=1, occurred_at=f"{date}T14:00:00Z")
    for when in f"{day(4).date()}", f"{date}", f"{date}T13:00:00Z", f"{date}T16:00:00Z":
        rash(fold, "P1", occurred_at=when)
    (record,) = fold.trial.records()
    assert [record.since_enrolment(it) / timedelta(hours=1) for it in record.adverse_events] == [-24, 0, -1, 2]
    assert (record.enrolled_at.isoformat(), record.dose_received) == (f"{date}T14:00:00+00:00", None)
    for given, received in ({"dose": 2}, 2), ({}, 0):
        fold.events.add("treatment", "P1", **given)
        assert fold.trial.records()[0].dose_received == received


def test_a_rule_in_error_shows_no_result_and_names_the_line_at_fault(fold):
    rash(fold, "P1", grade=None)
    now = fold.status.rules["rule"]
    assert (now.verdict, now.n, now.values) == ("not_evaluable", 0, {})
    assert "in error" in now.reason
    line = Severe.observe.__code__.co_firstlineno + 1
    assert now.error.startswith("Rule rule failed: TypeError(")
    assert now.error.endswith(f", at line {line} of tests/conduct/test_outside_monitor.py")
