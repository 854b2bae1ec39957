import pytest

from support.doses import boin12_like, enrol_next
from support.fold import Fold
from support.reference import cases
from support.trials import dose_finding
from trialwatch.conduct.enrolment import Refused
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.problems import InvalidInput


@pytest.mark.slow
@pytest.mark.parametrize("case", cases("tite_boin12"))
def test_the_running_view_matches_other_programs(case):
    windows = {"dlt": case["windows"]["tox"], "response": case["windows"]["eff"]}
    endpoints = {name: {"type": "binary", "window": f"{days}d"} for name, days in windows.items()}
    fold = Fold(boin12_like(case["design"], pending="impute") | {"endpoints": endpoints})
    for dose, days, *outcomes in case["patients"]:
        participant = fold.events.enrol(dose=dose, on=-days)
        for (endpoint, window), value in zip(windows.items(), outcomes, strict=True):
            if value is not None:
                fold.events.outcome(participant, endpoint, bool(value), on=min(window - days, 0))
    fold.events.sort(key=lambda event: event["occurred_at"])
    fold.wait_until(0)
    values = fold.status.rules["dose"].values
    assert (values["next_dose"], values["suspended"]) == (case["next_dose"], False)
    assert values["desirability"] == pytest.approx(case["desirability"], abs=1e-6)
    assert fold.findings("failure") == []


def one_of_three_pending(first="N", second="N", **changes):
    """On day 30, P1 and P2 have been assessed, and P3 is a third of the way through both windows."""
    fold = Fold(dose_finding(window="30d", pending="impute", **changes))
    for fold.events.day in (0, 0, 20):
        enrol_next(fold)
    fold.events.day = 30
    fold.events.assess("P1", first)
    fold.events.assess("P2", second)
    return fold


def test_the_look_waits_for_the_next_allocation_and_uses_the_follow_up_known_then():
    fold = one_of_three_pending()
    assert fold.looks == []
    fold.wait_until(35)
    assert [fold.dose_for(participant) for participant in "AB"] == [2, 2]
    (look,) = fold.looks
    assert (look.n, look.inputs["doses"][0]["toxicity_n"]) == (3, 2.5)


def test_an_enrolment_with_no_allocation_also_brings_the_look():
    fold = one_of_three_pending()
    fold.events.enrol(dose=2)
    assert ([look.n for look in fold.looks], fold.findings("deviation")) == ([3], [])


def test_with_nothing_pending_the_look_does_not_wait():
    fold = one_of_three_pending()
    fold.events.day = 50
    fold.events.assess("P3", "N")
    assert [look.verdict for look in fold.looks] == ["escalate"]


@pytest.mark.parametrize(("size", "assessed", "suspended"), [(3, 1, True), (6, 3, False), (6, 2, True)])
@pytest.mark.parametrize(("late", "prompt"), [("dlt", "response"), ("response", "dlt")])
def test_accrual_is_suspended_while_more_than_half_are_pending(size, assessed, suspended, late, prompt):
    fold = Fold(dose_finding(window="30d", pending="impute", cohort_size=size))
    for index in range(size):
        participant, _ = enrol_next(fold)
        for endpoint in (prompt, late) if index < assessed else (prompt,):
            fold.events.outcome(participant, endpoint, endpoint == "response", final=True)
    assert (fold.status.rules["dose"].values["suspended"], fold.trial.awaits_demand) == (suspended, not suspended)
    if suspended:
        with pytest.raises(Refused, match=f"{late} is pending for {size - assessed} of {size}"):
            fold.dose_for("next")


def test_an_overdue_toxicity_suspends_accrual_and_an_overdue_response_does_not():
    fold = one_of_three_pending()
    fold.wait_until(51)
    with pytest.raises(Refused, match="dlt is overdue at dose 1"):
        fold.dose_for("P4")
    fold.events.outcome("P3", "dlt", False)
    assert (fold.dose_for("P4"), fold.status.queries) == (2, {"overdue": 1})


def test_an_outcome_that_was_pending_at_a_look_does_not_reopen_it():
    fold = one_of_three_pending()
    enrol_next(fold)
    fold.events.assess("P3", "B")
    assert len(fold.decisions) == 1


def test_a_correction_is_checked_on_the_follow_up_known_at_the_look():
    fold = one_of_three_pending()
    enrol_next(fold)
    fold.events.day = 50
    fold.events.assess("P3", "E")
    fold.events.correct(fold.events.find("P1", endpoint="dlt"), value=True)
    first, again = fold.looks
    as_if_right = one_of_three_pending("T")
    enrol_next(as_if_right)
    assert (again.supersedes, again.fired, again.verdict) == (first.id, True, "stay")
    assert (again.values, again.inputs) == (as_if_right.looks[0].values, as_if_right.looks[0].inputs)


def test_a_stop_on_partial_data_can_lapse_but_only_a_person_resumes():
    fold = one_of_three_pending("T", "B", toxicity_limit=0.3)
    with pytest.raises(Refused, match="on hold"):
        fold.dose_for("P4")
    fold.events.day = 50
    fold.events.assess("P3", "E")
    assert ([look.verdict for look in fold.looks], fold.status.enrolment) == (["stop", "stay"], "hold")
    fold.act("dsmb", "resume")
    assert fold.dose_for("P4") == 1


def test_a_late_toxicity_at_an_earlier_dose_closes_it_between_looks():
    fold = one_of_three_pending("B", "E", toxicity_limit=0.2, start_dose=2, n_star=1)
    fold.act("dsmb", "override", rule="dose", dose=1)
    assert enrol_next(fold)[1] == 1
    fold.events.outcome("P3", "dlt", True)
    assert [warning.values["eliminated"] for warning in fold.warnings] == [2]


def test_the_look_on_demand_keeps_an_unused_override():
    fold = one_of_three_pending()
    fold.act("dsmb", "override", rule="dose", dose=1)
    assert (fold.dose_for("P4"), fold.looks[-1].values["next_dose"]) == (1, 2)


def test_a_confirmed_look_is_not_taken_again_just_because_time_has_passed():
    fold = one_of_three_pending(action="hold")
    with pytest.raises(Refused, match="on hold"):
        fold.dose_for("P4")
    fold.wait_until(33)
    fold.act("dsmb", "resume")
    assert (fold.dose_for("P4"), len(fold.looks)) == (2, 1)


def test_final_selection_waits_for_every_outcome_at_every_dose():
    fold = one_of_three_pending(max_participants=4)
    participant, _ = enrol_next(fold)
    fold.events.day = 60
    fold.events.assess(participant, "E")
    assert (len(fold.looks), fold.trial.awaits_demand) == (1, False)
    fold.events.assess("P3", "N")
    assert (fold.looks[-1].verdict, fold.looks[-1].values["obd"]) == ("complete", 2)


def test_imputing_needs_windows():
    with pytest.raises(InvalidInput, match="give dlt a `window`"):
        load_protocol(dose_finding(pending="impute"))
