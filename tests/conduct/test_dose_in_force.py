"""The dose in force is what an allocation gives, and says who chose it."""

import pytest

from support.doses import boin, expanding, played
from support.trials import dose_finding

DOSES = {"doses": ["10 mg", "20 mg", "30 mg", "40 mg", "50 mg"]}


def in_force(fold):
    return fold.status.rules["dose"].in_force


def overridden(history="1NNN 2NNN", dose=2, **changes):
    fold = played(boin(**changes) | DOSES, history)
    fold.act("dsmb", "override", rule="dose", dose=dose)
    return fold


@pytest.mark.parametrize(
    ("history", "sentence"),
    [
        ("", "The dose in force is 1 (10 mg). It is the first dose."),
        ("1NNN 2N", "The dose in force is 2 (20 mg). It is the rule's advice at dose decision 1."),
        ("1TTT", "No dose is in force: the rule advises stopping. Enrolment is on hold."),
    ],
)
def test_with_no_override_it_is_the_latest_look_and_not_the_running_view(history, sentence):
    assert in_force(played(boin() | DOSES, history)).sentence == sentence


def test_an_override_names_its_author_and_the_advice_that_it_overruled():
    fold = overridden()
    it = in_force(fold)
    assert (it.dose, it.label, it.chosen_by.person.role, fold.dose_for("next")) == (2, "20 mg", "dsmb", 2)
    assert it.overruled.model_dump() == {"decision": "dose-2", "dose": 3, "label": "30 mg"}


def test_the_next_look_ends_an_override_which_stays_on_the_record():
    fold = overridden()
    fold.events.cohorts("2NNN")
    it = in_force(fold)
    assert (it.dose, it.chosen_by, it.overruled) == (3, None, None)
    assert (it.overruling("dose-2").dose, it.overruling("dose-3")) == (2, None)


def test_a_correction_that_leaves_an_override_standing_updates_the_advice_overruled():
    fold = overridden(dose=1)
    fold.events.correct(fold.events.find("P4", endpoint="dlt"), value=True)
    it = in_force(fold)
    assert (it.dose, it.overruled.dose, it.overruling("dose-3").dose) == (1, 2, 1)


def test_a_correction_that_undoes_an_override_says_so():
    fold = overridden()
    for person in ("P4", "P5"):
        fold.events.correct(fold.events.find(person, endpoint="dlt"), value=True)
    it = in_force(fold)
    assert (it.dose, it.chosen_by) == (1, None)
    assert "Dose 2 (20 mg), chosen by the DSMB in a direct action, gave way" in it.detail


def test_an_override_that_a_look_overtakes_before_anyone_has_had_it_is_mentioned():
    fold = played(boin() | DOSES, "1NNN 2NN")
    last = fold.events.enrol(dose=2)
    fold.act("dsmb", "override", rule="dose", dose=1)
    fold.events.assess(last, "N")
    assert in_force(fold).detail.endswith("gave way to dose decision 2 before anyone had it.")


def test_an_eliminated_dose_is_not_in_force_even_if_a_person_chose_it():
    fold = overridden(dose=4, target=0.15)
    fold.events.enrol(dose=4)
    fold.events.cohorts("4TT")
    it = in_force(fold)
    assert (it.dose, it.enrolling) == (None, "not_now")
    assert it.headline == "No dose is in force: dose 4 (40 mg) has been eliminated."


def test_a_hold_and_a_stop_are_part_of_it():
    fold = overridden()
    fold.act("safety_monitor", "hold")
    assert in_force(fold).detail.endswith("It is not to be given now. Enrolment is on hold.")
    fold.act("dsmb", "stop")
    assert (in_force(fold).dose, in_force(fold).enrolling) == (None, "no_more")


def test_it_gives_the_cohort_size_and_who_set_it():
    fold = played(boin(max_cohort_size=6), "1NNN")
    fold.act("dsmb", "set_cohort_size", rule="dose", size=5)
    assert (in_force(fold).cohort_size, "Cohorts of 5 were set by" in in_force(fold).detail) == (5, True)


def test_in_expansion_it_lists_the_doses_that_are_drawn_from():
    fold = played(expanding({"earliest": 6}), "1NNN 2NNN")
    fold.act("sponsor", "expand", rule="dose")
    it = in_force(fold)
    assert (it.dose, it.drawn_from) == (None, [1, 2])
    assert it.detail == "Escalation was ended by the sponsor in a direct action."


def test_an_override_that_a_look_on_request_keeps_is_still_its_authors():
    fold = played(dose_finding(window="8d", pending="impute"))
    people = [fold.events.enrol(dose=1) for _ in range(3)]
    fold.events.day = 8
    for person in people[:2]:
        fold.events.assess(person, "N")
    fold.act("dsmb", "override", rule="dose", dose=1)
    assert (fold.dose_for("next"), in_force(fold).overruled.dose, bool(in_force(fold).chosen_by)) == (1, 2, True)
