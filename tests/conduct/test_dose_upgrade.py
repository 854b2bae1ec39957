"""A dose-finding trial that 0.3.0 began, and what the corrections do to it."""

import pytest

from support.doses import boin, expanding
from support.fold import Fold
from support.trials import dose_finding


def released(protocol, history=""):
    fold = Fold(protocol, as_released=True)
    fold.events.cohorts(history)
    return fold


@pytest.mark.parametrize("protocol", [boin(action="hold"), dose_finding(action="hold"), expanding(action="hold")])
@pytest.mark.parametrize("history", ["1NNN 2NTN", "1NNN 2NNN 3N", "1NNN 2TTT 1NN"])
def test_an_orderly_trial_is_left_as_it_was(protocol, history):
    fold = released(protocol, history)
    fold.act(fold.protocol.rules["dose"].decided_by, "resume", rule="dose")
    before = fold.status.rules["dose"].in_force
    assert fold.upgrade() == []
    assert (fold.status.enrolment, fold.status.rules["dose"].in_force) == ("open", before)


def seen_early_on_day_28(protocol):
    """Enrolled at noon and seen on the morning of day 28, which 0.3.0 took for too soon."""
    fold = Fold(protocol, as_released=True)
    people = [fold.events.enrol(dose=2, on=0.5) for _ in range(3)]
    fold.events.day = 28.25
    for person in people:
        fold.events.assess(person, "N")
    fold.wait_until(30)
    assert fold.looks == []
    return fold


@pytest.mark.parametrize("kind", [boin, dose_finding])
def test_a_look_that_was_never_taken_is_taken(kind):
    fold = seen_early_on_day_28(kind(window="28d", start_dose=2))
    (look,) = fold.upgrade()
    assert (look.look, look.n, look.verdict, look.corrections) == (1, 3, "escalate", ["calendar_days"])
    assert {"statistician", "dsmb"} <= set(fold.notices("decision")[-1].roles)
    assert fold.dose_for("next") == 3


def test_that_look_does_not_raise_the_dose_of_a_cohort_under_way():
    fold = seen_early_on_day_28(boin(window="28d", start_dose=2))
    fold.events.enrol(dose=1)
    assert fold.dose_for("waiting") == 1
    assert fold.upgrade()[0].values["next_dose"] == 3
    assert (fold.dose_for("waiting"), fold.dose_for("next"), fold.findings("allocation_withdrawn")) == (1, 1, [])
    assert "advice of dose 3 (level 3), because a cohort had begun" in fold.status.rules["dose"].in_force.detail


@pytest.mark.parametrize("protocol", [boin(), dose_finding()])
def test_an_escalation_on_a_short_cohort_is_superseded_and_told(protocol):
    fold = released(protocol, "1NNN 2NNN 3N")
    stray, *pending = (fold.events.enrol(dose=dose) for dose in (2, 3, 3))
    wrong = fold.looks[-1]
    assert (wrong.look, wrong.values["next_dose"]) == (3, 4)
    (right,) = fold.upgrade()
    assert (right.supersedes, right.verdict, right.values["next_dose"], right.fired) == (wrong.id, "stay", 3, True)
    assert right.corrections == ["whole_cohorts"]
    for person in (stray, *pending):
        fold.events.assess(person, "N")
    assert (fold.looks[-1].n, fold.dose_for("next")) == (10, 4)


def test_doses_given_since_stay_facts_and_an_overtaken_look_holds_nothing():
    fold = released(boin(action="hold"), "1NNN 2N 3NNN 4N")
    fold.act("dsmb", "resume")
    (right,) = fold.upgrade()
    assert (right.look, right.verdict, right.fired, right.holds) == (2, "stay", True, False)
    assert (fold.status.enrolment, fold.dose_for("next")) == ("open", 4)


def test_a_cohort_that_sites_were_filling_at_a_lower_dose_is_finished_there():
    fold = released(boin(), "1NNN 2NNN 2N")
    assert (fold.upgrade(), fold.dose_for("P8")) == ([], 2)
    fold.events.cohorts("2NN")
    assert fold.dose_for("next") == 3


def test_an_override_outlasts_an_upgrade():
    fold = released(boin(), "1NNN 2NNN")
    fold.act("dsmb", "override", rule="dose", dose=1)
    assert (fold.upgrade(), fold.dose_for("next")) == ([], 1)
    assert fold.status.rules["dose"].in_force.overruled.dose == 3
