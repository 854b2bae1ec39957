"""An endpoint that follows from adverse events and results. The data are simulated."""

import pytest

from support.criteria import Watched, toxicity
from support.fold import Fold
from support.trials import day, dose_finding, safety, two_arms
from trialwatch.analysis.data import Data
from trialwatch.analysis.running import run_analyses
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.problems import InvalidInput
from trialwatch.protocol_checks.mock_trial import MockTrial, Person

SEVERE = {"grade": {"at_least": 3}}


def value_on(days, person):
    person.wait_until(days)
    return person.record.value("toxic")


def test_it_is_yes_at_once_and_dated_at_the_event():
    person = Watched(adverse_event=SEVERE)
    person.harm(9, grade=3)
    assert (value_on(9, person), person.record.readings["toxic"].report.occurred_at) == (True, day(9))


@pytest.mark.parametrize(("onset", "expected"), [(28.9, True), (29, False)])
def test_only_what_began_within_the_window_counts(onset, expected):
    person = Watched(adverse_event=SEVERE)
    person.harm(onset, grade=3)
    assert value_on(30, person) is expected


def test_it_is_no_when_the_window_and_its_tolerance_have_ended():
    person = Watched(adverse_event=SEVERE, tolerance="2d")
    assert [value_on(days, person) for days in (28, 30.9, 31)] == [None, None, False]
    assert person.status.queries == {}


@pytest.mark.parametrize(
    ("kind", "on", "more", "expected"),
    [
        ("withdrawal", 27, {}, None),
        ("withdrawal", 28, {}, False),
        ("treatment", 1, {}, None),
        ("adverse_event", 9, {"term": "Rash", "serious": False}, None),
        ("adverse_event", 29, {"term": "Rash", "serious": False}, False),
        ("adverse_event", 9, {"term": "Road accident", "serious": True, "grade": 5, "relation": "none"}, None),
    ],
    ids=["withdrew", "withdrew at its end", "never treated", "in doubt", "in doubt later", "died of something else"],
)
def test_it_is_no_only_for_one_who_was_treated_and_followed_with_nothing_in_doubt(kind, on, more, expected):
    person = Watched(adverse_event=SEVERE | {"related": True})
    person.add(kind, on, **more)
    assert value_on(40, person) is expected


@pytest.mark.parametrize(("reported_on", "queried"), [(5, False), (12, True), (28, True)])
def test_a_reported_no_that_the_events_contradict_is_queried_and_the_yes_counts(reported_on, queried):
    person = Watched(adverse_event=SEVERE)
    person.add("outcome", reported_on, endpoint="toxic", value=False)
    event = person.harm(9, grade=3)
    assert (value_on(40, person), len(person.queries("contradicted"))) == (True, queried)
    assert len(person.notices("contradicted")) == queried
    person.events.correct(event, grade=2)
    assert (value_on(40, person), person.status.queries) == (False, {})


def test_a_reported_yes_counts_with_no_event():
    person = Watched(adverse_event=SEVERE)
    person.add("outcome", 9, endpoint="toxic", value=True)
    assert value_on(40, person) is True


def verdicts(fold):
    return [(it.look, it.verdict, it.values) for it in fold.looks]


def test_a_dose_rule_decides_as_it_does_on_typed_toxicities_and_follows_late_reports_and_corrections():
    protocol = dose_finding(window="28d", start_dose=2)
    dlt = protocol["endpoints"]["dlt"] | {"adverse_event": SEVERE}
    typed, derived = Fold(protocol), Fold(protocol | {"endpoints": protocol["endpoints"] | {"dlt": dlt}})
    for fold in (typed, derived):
        for person in [fold.events.enrol(dose=2) for _ in range(3)]:
            fold.events.outcome(person, "response", False, on=28)
    reports = [typed.events.outcome(person, "dlt", False, on=28) for person in ("P1", "P2", "P3")]
    for fold in (typed, derived):
        fold.wait_until(30)
    assert verdicts(derived) == verdicts(typed) != []

    harms = [
        derived.events.add("adverse_event", it["participant"], on=9, term="Rash", serious=False, grade=3)
        for it in reports
    ]
    reports = [typed.events.correct(it, value=True) for it in reports]
    assert verdicts(derived) == verdicts(typed)
    assert derived.dose_for("P4") == 1
    typed.dose_for("P4")
    derived.events.retract(harms[0])
    typed.events.correct(reports[0], value=False)
    assert verdicts(derived) == verdicts(typed)


def test_a_safety_rule_counts_a_derived_harm_and_an_amended_list_of_terms_tests_its_look_again():
    def protocol(*terms):
        bleed = {"type": "binary", "window": "7d", "adverse_event": {"term_list": "bleeds"}}
        return two_arms({"bleed": bleed}, bleeding=safety()) | {"term_lists": {"bleeds": list(terms)}}

    fold = Fold(protocol("Haemorrhage"))
    people = [fold.events.enrol(arm=arm) for arm in ["placebo"] * 20 + ["drug"] * 20]
    for person in people[-16:]:
        fold.events.add("adverse_event", person, on=2, term="Melaena", serious=False)
    fold.wait_until(9)
    fold.amend(protocol("Haemorrhage", "Melaena"))
    assert [(it.look, it.verdict, it.supersedes) for it in fold.looks] == [
        (1, "continue", None),
        (1, "harm", fold.looks[0].id),
    ]


def test_an_analysis_gives_what_it_does_when_the_endpoint_is_typed():
    analyses = {"analyses": {"harm": {"kind": "fisher", "endpoint": "toxic", "treated": "drug", "control": "placebo"}}}
    typed, derived = (
        Fold(toxicity(better="lower", **criteria) | analyses) for criteria in ({}, {"adverse_event": SEVERE})
    )
    for number, arm in enumerate(["drug"] * 6 + ["placebo"] * 6):
        harmed = number in (0, 1, 2, 3, 6)
        typed.events.outcome(typed.events.enrol(arm=arm), "toxic", harmed, final=True)
        derived.events.add("adverse_event", derived.events.enrol(arm=arm), term="Rash", serious=False, grade=2 + harmed)
    for fold in (typed, derived):
        fold.wait_until(30)
    ours, theirs = (run_analyses(Data(it.protocol, it.trial.records(), []), ["harm"]) for it in (derived, typed))
    assert ours == theirs
    assert [record.value("toxic") for record in derived.trial.records()].count(True) == 5


def test_an_amendment_cannot_change_its_definition():
    with pytest.raises(InvalidInput, match="gives past data their meaning"):
        Watched(adverse_event=SEVERE).amend(toxicity(adverse_event={"grade": {"at_least": 2}}))


@pytest.mark.parametrize(("onset", "expected"), [(32, True), (34, False)])
def test_its_window_runs_from_the_first_dose(onset, expected):
    person = Watched(adverse_event=SEVERE)
    person.add("dosing", 5)
    person.add("outcome", 28, endpoint="toxic", value=False)
    assert value_on(31, person) is None
    person.harm(onset, grade=3)
    assert (value_on(40, person), person.status.queries) == (expected, {})


def test_a_no_is_queried_if_doses_are_reported_and_none_is_theirs():
    person = Watched(adverse_event=SEVERE)
    person.events.add("dosing", person.events.enrol(arm="drug"))
    person.wait_until(30)
    assert "no dose is on record" in person.queries()[0]
    person.add("dosing", 20)
    assert (value_on(30, person), person.queries()) == (None, [])


def test_a_dose_rule_does_not_take_someone_who_was_never_dosed_as_free_of_toxicity():
    protocol = dose_finding(window="28d")
    dlt = protocol["endpoints"]["dlt"] | {"adverse_event": SEVERE}
    fold = Fold(protocol | {"endpoints": protocol["endpoints"] | {"dlt": dlt}})
    people = [fold.events.enrol(dose=1) for _ in range(3)]
    fold.events.add("dosing", "P1"), fold.events.add("dosing", "P2")
    for person in people:
        fold.events.outcome(person, "response", False, on=28)
    fold.wait_until(30)
    assert (fold.looks, fold.status.queries) == ([], {"cannot_judge": 1})
    fold.events.add("dosing", "P3", on=0)
    assert len(fold.looks) == 1


def test_one_who_stopped_treatment_was_still_treated():
    person = Watched(adverse_event=SEVERE)
    person.add("treatment", 0, arm="drug"), person.harm(5, grade=3), person.add("treatment", 6)
    assert value_on(30, person) is True


@pytest.mark.parametrize(("relation", "expected"), [("Possible", True), (None, True), ("Not related", None)])
def test_a_related_death_is_a_dose_rules_toxicity_whatever_the_criteria_list(relation, expected):
    protocol = dose_finding(window="28d")
    dlt = protocol["endpoints"]["dlt"] | {"adverse_event": {"term": "Febrile neutropenia"}}
    fold = Fold(protocol | {"endpoints": protocol["endpoints"] | {"dlt": dlt}})
    death = {"term": "Cardiac arrest", "serious": True, "outcome": "fatal", "relation": relation}
    fold.events.add("adverse_event", fold.events.enrol(dose=1), on=9, **death)
    fold.wait_until(40)
    assert fold.trial.records()[0].value("dlt") is expected


LOW_PLATELETS = {"all": [{"analyte": "PLAT", "value": {"below": 25}}]}


@pytest.mark.parametrize("results", [[], [("PLAT", -2)], [("PLAT", 30)], [("Sodium", 7)]])
@pytest.mark.parametrize(
    ("kind", "answer"),
    [("laboratory", {"analyte": "PLAT", "value": 200}), ("outcome", {"endpoint": "toxic", "value": False})],
)
def test_with_no_result_in_the_window_it_waits_for_one_or_for_the_outcome(results, kind, answer):
    person = Watched(adverse_event=SEVERE, laboratory=LOW_PLATELETS)
    for analyte, on in results:
        person.result(analyte, 200, on)
    assert (value_on(40, person), person.gives("no result of PLAT")) == (None, True)
    person.add(kind, 28, **answer)
    assert (value_on(41, person), person.status.queries) == (False, {})


def test_a_normal_result_for_one_condition_says_nothing_of_another():
    person = Watched(laboratory=["hys_law", LOW_PLATELETS])
    person.add("laboratory", 7, analyte="ALT", value=20, upper_limit=40)
    assert (value_on(40, person), person.gives("no result of PLAT;")) == (None, True)
    person.add("laboratory", 14, analyte="PLAT", value=200)
    assert (value_on(41, person), person.status.queries) == (False, {})


def test_a_protocol_case_need_not_give_normal_results():
    mock = MockTrial(load_protocol(toxicity(laboratory=LOW_PLATELETS)))
    mock.add(Person(arm="drug"))
    assert mock.trial.records()[0].value("toxic") is False


def cohort_of_three():
    protocol = dose_finding(window="28d")
    dlt = protocol["endpoints"]["dlt"] | {"adverse_event": SEVERE}
    fold = Fold(protocol | {"endpoints": protocol["endpoints"] | {"dlt": dlt}})
    for person in [fold.events.enrol(dose=1) for _ in range(3)]:
        fold.events.outcome(person, "response", False, on=28)
    return fold


def test_a_toxicity_under_an_id_that_is_not_enrolled_is_alerted_and_named_in_the_decision():
    fold = cohort_of_three()
    stray = fold.events.add("adverse_event", "PO2", on=5, term="Colitis", serious=False, grade=3)
    fold.events.add("adverse_event", "PO3", on=5, term="Cough", serious=False, grade=1)
    fold.wait_until(30)
    (alert,), (look,) = fold.notices("uncounted_case"), fold.looks
    assert alert.summary.endswith("not counted: PO2.")
    assert look.reason.endswith(alert.summary)
    fold.events.retract(stray)
    fold.events.add("adverse_event", "P2", on=5, term="Colitis", serious=False, grade=3)
    assert "not counted" not in fold.looks[1].reason


def test_an_enrolment_later_in_the_same_file_spares_that_alert():
    fold = cohort_of_three()
    fold.tick(importing=True, gathering=True)
    fold.events.add("adverse_event", "P4", on=5, term="Colitis", serious=False, grade=3)
    fold.events.enrol(dose=1)
    fold.tick(importing=False, gathering=False)
    assert fold.notices("uncounted_case") == []


def test_a_file_that_corrects_an_event_away_turns_yes_into_no_in_one_step():
    bleed = {"type": "binary", "window": "7d", "adverse_event": SEVERE}
    fold = Fold(two_arms({"bleed": bleed}, bleeding=safety()))
    people = [fold.events.enrol(arm=arm) for arm in ["placebo"] * 20 + ["drug"] * 20]
    event = fold.events.add("adverse_event", people[-1], on=2, term="Melaena", serious=False, grade=3)
    fold.wait_until(9)
    fold.tick(importing=True, gathering=True)
    fold.events.correct(event, grade=2)
    assert len(fold.looks) == 1
    fold.tick(importing=False, gathering=False)
    _, revised = fold.looks
    assert revised.reason.startswith("On corrected data")
    assert "0 of 20" in revised.reason
