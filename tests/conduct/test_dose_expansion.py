from collections import Counter

import pytest

from support.doses import enrol_next, expanding, played
from trialwatch.conduct.enrolment import NotPermitted, Refused

FIFTEEN = "1NNN 2NEN 3EEN 4ETN 4ENT"


def expanded(history=FIFTEEN, **expansion):
    fold = played(expanding(expansion), history)
    fold.act("sponsor", "expand", rule="dose")
    return fold


def offer(fold):
    return fold.trial.rules["dose"].offer([])


def test_escalation_ends_by_itself_with_the_mtd_and_two_doses_below():
    fold = played(expanding(), f"{FIFTEEN} 4NNT 4NNN 5TTN")
    look = fold.looks[-1]
    assert (look.verdict, look.values["mtd"], look.values["open_doses"]) == ("expand", 4, [2, 3, 4])
    assert offer(fold) == pytest.approx({dose: look.values["p_best"][dose - 1] for dose in (2, 3, 4)})
    assert max(offer(fold), key=offer(fold).get) == 3


def test_a_low_mtd_leaves_fewer_doses():
    assert offer(expanded("1NNN 2TTT 1NNN 1NEN 1NNE")) == {1: 1}


def test_only_the_sponsor_ends_escalation_early_and_not_too_early():
    fold = played(expanding(), "1NNN")
    with pytest.raises(NotPermitted):
        fold.act("dsmb", "expand", rule="dose")
    with pytest.raises(Refused, match="from 15 participants"):
        fold.act("sponsor", "expand", rule="dose")


@pytest.mark.parametrize(
    ("verb", "more"), [("expand", {}), ("override", {"dose": 2}), ("set_cohort_size", {"size": 4})]
)
def test_the_actions_of_escalation_end_with_it(verb, more):
    with pytest.raises(Refused, match="Escalation has ended"):
        expanded().act("sponsor", verb, rule="dose", **more)


def test_ending_escalation_waits_for_toxicity_but_not_for_response():
    fold = played(expanding(), FIFTEEN)
    participant, _ = enrol_next(fold)
    fold.act("sponsor", "expand", rule="dose")
    with pytest.raises(Refused):
        fold.dose_for("next")
    fold.events.outcome(participant, "dlt", False)
    assert (fold.looks[-1].verdict, fold.looks[-1].n) == ("expand", 16)
    decisions = len(fold.decisions)
    fold.events.outcome(participant, "response", True)
    assert len(fold.decisions) == decisions


def test_chances_change_only_at_every_sixth_participant():
    fold = expanded()
    before = offer(fold)
    fold.events.cohorts("2EEEEE")
    assert offer(fold) == before
    fold.events.cohorts("2E")
    assert (fold.looks[-1].verdict, fold.looks[-1].n) == ("continue", 21)
    assert offer(fold)[2] > 0.5 > before[2]
    assert fold.findings("deviation") == []


@pytest.mark.parametrize("seed", "abc")
def test_every_dose_gets_its_minimum_however_poor_its_chance(seed):
    fold, given = expanded(), Counter()
    fold.trial.state.seed = seed
    while fold.status.enrolment == "open":
        participant, dose = enrol_next(fold)
        given[dose] += 1
        fold.events.assess(participant, "E" if dose == 3 else "N")
    assert given == {2: 12, 3: 21, 4: 12}
    assert (fold.looks[-1].verdict, fold.looks[-1].values["obd"]) == ("complete", 3)


def test_places_that_are_only_promised_count_towards_the_minimum_and_the_cap():
    fold = expanded(max_participants=6, min_per_dose=2)
    assert sorted(fold.dose_for(name) for name in "ABCDEF") == [2, 2, 3, 3, 4, 4]
    with pytest.raises(Refused, match="full"):
        fold.dose_for("G")


def test_toxicity_closes_a_dose_and_those_above_it_between_looks():
    fold = expanded()
    fold.events.cohorts("3TTTTT")
    assert ([warning.values["eliminated"] for warning in fold.warnings], offer(fold)) == ([3], {2: 1})


def test_the_rule_stops_as_soon_as_no_dose_is_left():
    fold = expanded()
    fold.events.cohorts("2TTTTT")
    assert (fold.looks[-1].verdict, fold.status.enrolment) == ("stop", "hold")


def test_a_low_response_is_flagged_before_futility_closes_that_dose_alone():
    fold = expanded("1NNN 2NNNN 3EEN 4ETN 4ENT")
    fold.events.cohorts("2NNNNNN")
    assert (fold.looks[-1].values["low_response"], list(offer(fold))) == ([2], [2, 3, 4])
    fold.events.cohorts("2NNNNNN")
    assert (fold.looks[-1].values["futile"], list(offer(fold))) == ([2], [3, 4])


def test_pointing_at_a_futile_dose_ends_escalation_and_holds_for_the_committee():
    fold = played(expanding(), "1NEN 2NTN 2NTN 2NTN 2NTN 2NTN")
    look = fold.looks[-1]
    assert (look.verdict, look.values["open_doses"], fold.status.enrolment) == ("refer", [1], "hold")
    fold.act("sponsor", "resume")
    assert fold.dose_for("next") == 1


def test_final_selection_waits_for_responses_and_keeps_to_the_final_mtd():
    fold = expanded(max_participants=6, min_per_dose=0)
    fold.events.cohorts("3TN 4BBB")
    last = fold.events.enrol(dose=4)
    fold.events.outcome(last, "dlt", False)
    assert (fold.status.enrolment, fold.looks[-1].verdict) == ("closed", "continue")
    fold.events.outcome(last, "response", True)
    values = fold.looks[-1].values
    best = max(values["posteriors"], key=lambda dose: dose["utility"]["mean"])["dose"]
    assert (fold.looks[-1].verdict, best, values["mtd"], values["obd"]) == ("complete", 4, 3, 2)


def test_a_dose_with_no_response_assessed_is_never_optimal():
    fold = played(expanding({"after": 3, "earliest": None}))
    for _ in range(3):
        participant, _ = enrol_next(fold)
        fold.events.outcome(participant, "dlt", False)
        fold.events.add("withdrawal", participant)
    fold.act("sponsor", "close")
    assert (fold.looks[-1].verdict, fold.looks[-1].values["mtd"], fold.looks[-1].values["obd"]) == ("complete", 1, None)


@pytest.mark.parametrize(("since", "doses"), [("", [1, 2, 3]), ("2EEEEEE", [2, 3])])
def test_a_correction_chooses_the_doses_again_only_until_the_first_interim(since, doses):
    fold = expanded()
    fold.events.cohorts(since)
    for participant in ("P10", "P13"):
        fold.events.correct(fold.events.find(participant, endpoint="dlt"), value=True)
    assert list(offer(fold)) == doses
