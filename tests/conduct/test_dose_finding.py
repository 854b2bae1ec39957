import random

import pytest

from support.doses import boin12_like
from support.fold import Fold
from support.reference import cases
from support.trials import Events, dose_finding
from trialwatch.conduct.enrolment import NotPermitted, Refused


def protocol_of(case, **changes):
    first = case["history"].split()[0]
    return boin12_like(case["design"], start_dose=int(first[0]), cohort_size=len(first) - 1, **changes)


def after(history, **changes):
    return Fold(dose_finding(**changes), Events().cohorts(history))


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", cases("boin12_conduct") + cases("boin12_app_decisions"), ids=lambda case: case["history"]
)
def test_next_dose_matches_other_programs(case):
    looks = Fold(protocol_of(case), Events().cohorts(case["history"])).looks
    assert len(looks) == len(case["history"].split())
    assert (looks[-1].values["next_dose"], looks[-1].values["admissible"]) == (case["next_dose"], case["admissible"])
    assert looks[-1].values["desirability"] == pytest.approx(case["desirability"], abs=1e-6)


@pytest.mark.parametrize("case", cases("boin12_disputed", kind="next_dose"), ids=lambda case: case["history"])
def test_disputed_cases_follow_our_conventions(case):
    values = Fold(protocol_of(case), Events().cohorts(case["history"])).looks[-1].values
    assert (values["next_dose"], values["tied"]) == (case["ours"], "tied" in case)


@pytest.mark.parametrize("case", cases("boin12_whole_trials"), ids=lambda case: case["history"])
def test_whole_trials_are_allocated_and_selected_as_recorded(case):
    fold = Fold(protocol_of(case, max_participants=case["max_n"], max_per_dose=case["max_at_dose"]))
    for cohort in case["history"].split():
        assert fold.dose_for(f"P{fold.events.people + 1}") == int(cohort[0])
        fold.events.cohorts(cohort)
    last = fold.looks[-1]
    assert (last.verdict, last.values["mtd"], last.values["obd"]) == ("complete", case["mtd"], case["obd"])
    assert (fold.status.enrolment, fold.findings("deviation")) == ("closed", [])


def test_before_anyone_is_enrolled_the_start_dose_is_next():
    assert after("", start_dose=2).status.rules["dose"].values["next_dose"] == 2


def test_there_is_no_expansion_to_ask_for():
    fold = Fold(dose_finding(decided_by="dsmb"), Events().cohorts("1NNN"))
    with pytest.raises(Refused, match="no expansion"):
        fold.act("dsmb", "expand", rule="dose")
    assert fold.dose_for("next") == 2


def test_a_stop_outranks_the_cap():
    last = after("1TTT", max_participants=3).looks[-1]
    assert (last.verdict, last.values["obd"]) == ("stop", None)
    assert "selection_overruled" in last.values


def test_the_last_cohort_is_shortened_to_fit_the_cap():
    fold = after("1NNN", max_participants=4)
    assert fold.dose_for("P4") == 2
    with pytest.raises(Refused, match="full"):
        fold.dose_for("P5")
    fold.events.cohorts("2E")
    assert (fold.looks[-1].verdict, fold.looks[-1].n) == ("complete", 4)


def test_no_dose_is_given_while_a_full_cohort_awaits_outcomes():
    fold = after("1NN")
    fold.events.enrol(dose=1)
    with pytest.raises(Refused, match="full"):
        fold.dose_for("P4")
    assert fold.looks == []


def test_an_allocation_holds_its_place_until_it_is_cancelled():
    fold = after("")
    assert [fold.dose_for(participant) for participant in "ABCA"] == [1, 1, 1, 1]
    with pytest.raises(Refused):
        fold.dose_for("D")
    fold.act("site", "cancel_allocation", participant="B")
    assert fold.dose_for("D") == 1


def test_a_participant_who_cannot_be_evaluated_is_replaced_but_counts_towards_the_cap():
    fold = after("1NN", max_participants=5)
    fold.events.add("withdrawal", fold.events.enrol(dose=1))
    assert (fold.looks, fold.dose_for("P4")) == ([], 1)
    fold.events.cohorts("1N 2N")
    assert [(look.n, look.verdict) for look in fold.looks] == [(3, "escalate"), (4, "complete")]


def test_a_toxicity_counts_even_if_its_participant_withdraws():
    fold = after("1NN")
    fold.events.outcome(fold.events.enrol(dose=1), "dlt", True)
    fold.events.add("withdrawal", "P3")
    at_dose = fold.looks[-1].inputs["doses"][0]
    assert (at_dose["toxicities"], at_dose["toxicity_n"], at_dose["efficacy_n"]) == (1, 3, 2)


def test_an_early_no_is_not_an_outcome_yet():
    fold = after("1NNN", window="28d")
    assert fold.looks == []
    fold.events.day = 28
    for participant in ("P1", "P2", "P3"):
        fold.events.assess(participant, "N")
    assert len(fold.looks) == 1
    assert fold.findings("conflict") == []


def two_toxicities_in_a_cohort_of_five(start_dose):
    fold = after("", toxicity_limit=0.15, cohort_size=5, start_dose=start_dose)
    fold.dose_for("waiting", site="02")
    for _ in range(2):
        fold.events.outcome(fold.events.enrol(dose=start_dose), "dlt", True)
    return fold


def test_harm_does_not_wait_for_the_rest_of_the_cohort():
    fold = two_toxicities_in_a_cohort_of_five(start_dose=3)
    (warning,) = fold.warnings
    assert (warning.verdict, warning.fired, warning.values["admissible"]) == ("deescalate", True, [1, 2])
    (notice,) = fold.notices("allocation_withdrawn")
    assert (notice.site, notice.participant) == ("02", "waiting")
    with pytest.raises(Refused, match="eliminated"):
        fold.dose_for("waiting")
    for participant in ("P1", "P2"):
        fold.events.outcome(participant, "response", True)
    assert (fold.looks[-1].n, fold.dose_for("waiting")) == (2, 2)


def test_a_cohort_cut_short_with_nothing_pending_has_its_look_at_once():
    fold = after("3T", toxicity_limit=0.15, cohort_size=5, start_dose=3)
    second = fold.events.enrol(dose=3)
    fold.events.outcome(second, "response", False)
    fold.events.outcome(second, "dlt", True)
    assert [(decision.look, decision.values["next_dose"]) for decision in fold.decisions] == [(None, None), (1, 2)]


def test_later_enrolments_cannot_dilute_an_early_elimination():
    fold = two_toxicities_in_a_cohort_of_five(start_dose=3)
    fold.events.cohorts("3NNNNN")
    for participant in ("P1", "P2"):
        fold.events.outcome(participant, "response", True)
    assert fold.looks[0].values["admissible"] == [1, 2]
    assert len(fold.findings("deviation")) == 5


def test_a_correction_reopens_the_cohort_but_lifts_no_hold():
    fold = two_toxicities_in_a_cohort_of_five(start_dose=1)
    fold.events.correct(fold.events.find("P2", endpoint="dlt"), value=False)
    first, second = fold.warnings
    assert (first.verdict, second.supersedes, second.fired, fold.status.enrolment) == ("stop", first.id, True, "hold")
    fold.act("dsmb", "resume")
    assert fold.dose_for("P3") == 1


def test_a_correction_that_changes_the_dose_takes_back_allocations():
    fold = after("1NNN 2EEN")
    given = fold.dose_for("P7")
    for participant in ("P4", "P5"):
        fold.events.correct(fold.events.find(participant, endpoint="dlt"), value=True)
    last = fold.looks[-1]
    assert (given, last.look, last.values["next_dose"], last.fired) == (2, 2, 1, True)
    assert len(fold.findings("allocation_withdrawn")) == 1
    assert fold.dose_for("P7") == 1


def test_a_correction_never_raises_the_dose_of_a_cohort_under_way():
    fold = after("1NNT 1TT", toxicity_limit=0.25)
    fold.events.correct(fold.events.find("P3", endpoint="dlt"), value=False)
    assert (fold.looks[-1].values["next_dose"], fold.dose_for("P6")) == (2, 1)


def test_nobody_is_sent_above_a_cohort_that_a_site_began_at_a_lower_dose():
    fold = after("1NNN 1TT")
    assert (fold.looks[-1].values["next_dose"], fold.dose_for("P6")) == (2, 1)


def test_a_correction_never_raises_a_dose_that_a_person_chose():
    fold = after("1NNN 2ENT")
    fold.act("dsmb", "override", rule="dose", dose=1)
    fold.events.correct(fold.events.find("P6", endpoint="dlt"), value=False)
    fold.events.correct(fold.events.find("P4", endpoint="response"), value=False)
    assert (fold.looks[-1].values["next_dose"], fold.dose_for("P7")) == (3, 1)


def test_the_dose_that_counts_is_the_first_one_received():
    fold = after("1NNN")
    for participant in [fold.events.enrol(dose=2) for _ in range(3)]:
        fold.events.add("treatment", participant, dose=1)
    for participant in ("P4", "P5", "P6"):
        fold.events.assess(participant, "N")
    assert (fold.looks[-1].values["current_dose"], fold.dose_for("P7")) == (1, 2)


def test_someone_who_was_never_treated_is_replaced():
    fold = after("1NN")
    fold.events.add("treatment", fold.events.enrol(dose=1))
    fold.events.assess("P3", "N")
    assert (fold.looks, fold.dose_for("P4")) == ([], 1)


def test_a_withdrawn_dose_is_not_repeated_after_enrolment():
    fold = after("1NNN")
    fold.dose_for("P4")
    fold.act("dsmb", "override", rule="dose", dose=1)
    fold.events.enrol(dose=1)
    with pytest.raises(Refused, match="already enrolled"):
        fold.dose_for("P4")


def test_a_withdrawal_after_both_outcomes_changes_no_look():
    fold = after("1NNN")
    fold.events.add("withdrawal", "P1")
    assert len(fold.decisions) == 1


def test_a_dose_that_was_not_recommended_is_used_and_raised():
    fold = after("1NNN 4EEE")
    assert fold.looks[-1].values["current_dose"] == 4
    assert [finding.participant for finding in fold.findings("deviation")] == ["P4", "P5", "P6"]


def test_a_cohort_that_the_sites_abandon_has_no_look_of_its_own():
    assert [(look.n, look.values["current_dose"]) for look in after("1NN 2NNN").looks] == [(5, 2)]


def test_one_too_many_joins_the_cohort_and_the_look_waits_for_them():
    fold = after("1NNNT")
    assert [look.n for look in fold.looks] == [4]
    assert [finding.participant for finding in fold.findings("deviation")] == ["P4"]


def test_mending_a_mistyped_dose_heals_the_cohort():
    fold = after("")
    people = [fold.events.enrol(dose=dose) for dose in (1, 4, 1)]
    fold.events.correct(fold.events[1], dose=1)
    for participant in people:
        fold.events.assess(participant, "N")
    assert ([look.n for look in fold.looks], fold.status.queries) == ([3], {})


def test_only_the_deciding_role_overrides_and_never_to_an_eliminated_dose():
    fold = after("1NNN 2TTT 1EEE")
    with pytest.raises(NotPermitted):
        fold.act("sponsor", "override", rule="dose", dose=1)
    with pytest.raises(Refused, match="not an admissible dose"):
        fold.act("dsmb", "override", rule="dose", dose=2)
    fold = after("1NNN")
    fold.act("dsmb", "override", rule="dose", dose=1)
    assert fold.dose_for("P4") == 1


def test_closing_early_makes_the_final_selection():
    fold = after("1NNN 2EEE")
    fold.act("sponsor", "close")
    fold.events.add("withdrawal", "P1")
    assert [(look.verdict, look.values.get("obd")) for look in fold.looks[2:]] == [("complete", 2)]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_allocation_keeps_its_promises_whatever_the_sites_do(seed):
    draw = random.Random(seed)
    fold = Fold(dose_finding(toxicity_limit=0.25, max_participants=24, max_per_dose=12))
    events, allocated, pending = fold.events, {}, []
    for step in range(250):
        allocated = {person: dose for person, dose in allocated.items() if person in fold.trial.state.allocations}
        match draw.choice(["ask", "ask", "enrol", "assess", "withdraw", "correct", "resume"]):
            case "ask":
                try:
                    allocated[f"S{step}"] = dose = fold.dose_for(f"S{step}")
                except Refused:
                    continue
                assert fold.status.enrolment == "open"
                assert dose in (fold.looks[-1].values["admissible"] if fold.looks else [1])
                assert len(allocated) + sum(enrolment["dose"] == dose for enrolment in pending) <= 3
            case "enrol" if allocated:
                person, dose = allocated.popitem()
                pending.append(events.add("enrolment", person, dose=dose))
            case "assess" if pending:
                enrolment = pending.pop(0)
                events.assess(enrolment["participant"], draw.choices("NETB", [5, 5, enrolment["dose"], 1])[0])
            case "withdraw" if pending and draw.random() < 0.2:
                events.add("withdrawal", pending.pop()["participant"])
            case "correct" if (outcomes := [e for e in events if e["type"] == "outcome"]) and draw.random() < 0.2:
                events.correct(draw.choice(outcomes), value=draw.random() < 0.4)
            case "resume" if fold.status.enrolment == "hold":
                fold.act("dsmb", "resume")
    assert fold.status.enrolled <= 24
    assert fold.findings("failure") == []
    assert fold.findings("deviation") == []
