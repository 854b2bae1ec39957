"""When a halting rule fires, fires again, and is overturned. The expected values are counted by hand."""

import random

import pytest

from support.blind import double_blind
from support.halting import Halted, halting, with_arms, with_doses
from support.reference import ROOT
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.documents import parse_document
from trialwatch.protocol.problems import InvalidInput
from trialwatch.protocol.roles import SEES_OPEN_LABEL, SEES_SAFETY, UNBLINDED


def test_it_counts_participants_and_fires_on_the_event():
    trial = Halted(with_arms(at_least=2))
    trial.harm()
    trial.harm("P1", "Fever")
    trial.harm(grade=2)
    assert trial.own == []
    event = trial.harm()
    assert trial.said == [(1, "triggered", "P1 P3")]
    assert (trial.own[0].caused_by, trial.own[0].n, trial.own[0].fired) == (event["id"], 3, True)


@pytest.mark.parametrize(("further", "enrolment"), [("hold", "hold"), ("notify", "open")])
def test_each_further_participant_fires_after_a_review(further, enrolment):
    trial = Halted(with_arms(at_least=2, action="hold", further_cases=further))
    trial.harm(), trial.harm()
    trial.act("dsmb", "resume")
    trial.harm("P1", "Fever")
    assert len(trial.own) == 1
    trial.harm()
    assert (trial.said[1:], trial.status.enrolment) == ([(None, "triggered", "P1 P2 P3")], enrolment)
    assert len(trial.notices("decision")) == 2


def test_where_one_event_is_enough_another_in_the_same_participant_holds_again_after_a_review():
    trial = Halted(with_arms(action="hold"))
    trial.harm(), trial.harm("P1", "Fever")
    trial.act("dsmb", "resume")
    assert (len(trial.own), trial.status.enrolment) == (1, "open")
    trial.harm("P1", "Sepsis", on=9)
    assert trial.status.enrolment == "hold"
    assert "recurred in P1" in trial.own[1].reason


def test_the_same_term_ignores_letter_case_and_a_second_term_fires_for_itself():
    trial = Halted(with_arms(at_least=2, same="term"))
    for term in ("Rash", "Fever", "Cough", " RASH"):
        trial.harm(term=term)
    trial.harm("P1", "fever")
    assert trial.said == [(1, "triggered", "P1 P4"), (2, "triggered", "P1 P2 P4")]


def test_an_event_with_no_organ_class_is_queried_and_counts_once_it_has_one():
    trial = Halted(with_arms(at_least=2, same="organ_class"))
    trial.harm(organ_class="Skin")
    uncoded = trial.harm(term="Itch")
    assert (trial.own, trial.status.queries) == ([], {"cannot_judge": 1})
    trial.events.correct(uncoded, organ_class="SKIN")
    assert trial.said == [(1, "triggered", "P1 P2")]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"per": "arm"}, ["P1 P3", "P1 P2 P3 P4"]),
        ({"arm": "placebo"}, ["P2 P4"]),
        ({"per": "cohort", "cohort_field": "group"}, ["P2 P3", "P1 P2 P3 P4"]),
        ({"cohort": "A", "cohort_field": "group"}, ["P1 P4"]),
    ],
)
def test_groups_are_counted_apart(keys, expected):
    trial = Halted(with_arms(at_least=2, **keys))
    for arm, group in (("drug", "A"), ("placebo", "B"), ("drug", "B"), ("placebo", "A")):
        trial.harm(trial.enrol(arm=arm, group=group))
    assert [said[2] for said in trial.said] == expected


@pytest.mark.parametrize(("per", "expected"), [("dose", ["P4 P7", "P4 P7 P8"]), ("cohort", ["P7 P8"])])
def test_two_cohorts_at_one_dose_are_one_dose_and_two_cohorts(per, expected):
    trial = Halted(with_doses(at_least=2, per=per))
    trial.events.cohorts("1NNN 2TNN")
    trial.events.enrol(dose=2), trial.events.enrol(dose=2)
    for participant in ("P1", "P4", "P7", "P8"):
        trial.harm(participant)
    assert [said[2] for said in trial.said] == expected


def test_a_share_waits_for_its_minimum_and_is_not_overturned_by_dilution():
    trial = Halted(with_arms(share=0.2, min_treated=10))
    trial.harm(), trial.harm(), trial.enrol(7)
    trial.events.add("treatment", "P9")  # who received nothing
    trial.enrol()
    assert trial.own == []
    trial.enrol(11)
    assert [(it.n, it.verdict) for it in trial.own] == [(10, "triggered")]
    trial.harm("P3")  # 3 of 20
    assert len(trial.own) == 1
    trial.harm("P4")
    assert trial.said[1:] == [(None, "triggered", "P1 P2 P3 P4")]


def test_a_share_is_exact():
    trial = Halted(with_arms(share=0.07, min_treated=100))  # in binary, 0.07 * 100 is over 7
    trial.enrol(100)
    for number in range(1, 8):
        trial.harm(f"P{number}")
    assert len(trial.own) == 1


def test_a_correction_supersedes_and_never_lifts_the_hold():
    trial = Halted(with_arms(at_least=2, action="hold", hold_dosing="everyone"))
    first, _ = trial.harm(), trial.harm()
    followed_up = trial.events.correct(first, outcome="recovering")
    assert len(trial.own) == 1
    trial.events.correct(followed_up, grade=2)
    assert (trial.said[1], trial.own[1].supersedes, trial.own[1].fired) == ((1, "continue", "P2"), "pause-1", True)
    assert (trial.status.enrolment, trial.status.dosing_held) == ("hold", "everyone")
    trial.act("dsmb", "resume")
    trial.harm()
    assert (trial.said[2], trial.status.enrolment) == ((2, "triggered", "P2 P3"), "hold")


def test_withdrawing_a_further_case_supersedes_that_alone_and_the_next_is_not_absorbed():
    trial = Halted(with_arms(at_least=2))
    trial.harm(), trial.harm()
    trial.events.retract(trial.harm())
    trial.harm()
    assert [(it.look, it.supersedes) for it in trial.own] == [(1, None), (None, None), (None, "pause-2"), (None, None)]
    assert "A further case (P4)" in trial.own[3].reason


@pytest.mark.parametrize("seed", range(8))
def test_nobody_meets_the_rule_without_a_decision_that_names_them(seed):
    draw, trial, events = random.Random(seed), Halted(with_arms(at_least=2, same="term", per="arm")), []
    arms = {trial.enrol(arm=arm): arm for arm in ("drug", "placebo") * 4}
    met = set()
    for _ in range(40):
        before, decided, term = met, len(trial.own), draw.choice(["rash", "fever"])
        if events and draw.random() < 0.5:
            event = events.pop(draw.randrange(len(events)))
            events += [trial.events.correct(event, term=term)] if draw.random() < 0.5 else []
            if not events or events[-1].get("corrects") != event["id"]:
                trial.events.retract(event)
        else:
            events.append(trial.harm(draw.choice(list(arms)), term))
        had = {(it["participant"], it["term"]) for it in events}
        met = {(who, what) for who, what in had if sum(arms[who] == arms[o] and what == t for o, t in had) >= 2}
        alerts = [it for it in trial.own[decided:] if it.fired and not it.supersedes]
        assert {who for who, _ in met - before} <= {who for it in alerts for who in it.values["participants"]}
        assert bool(alerts) == bool(met - before)
        assert set(trial.status.rules["pause"].values["participants"]) == {who for who, _ in met}


def test_a_case_who_is_not_enrolled_is_warned_of_and_counts_once_treated():
    trial = Halted(with_arms())
    trial.harm("X1", on=2)
    (warning,) = trial.notices("uncounted_case")
    assert "until their enrolment is known: X1" in warning.summary
    assert "X1" in trial.status.rules["pause"].reason
    trial.events.add("dosing", "X1", on=1)
    assert trial.said == [(1, "triggered", "X1")]


def test_results_that_arrive_before_the_enrolment_count_when_it_comes():
    raised = {"all": [{"analyte": "ALT", "times_upper_limit": {"at_least": 3}}]}
    trial = Halted(with_arms(laboratory=raised) | {"allocation": {"method": "simple"}})
    trial.allocation("P1")
    for day, value in ((5, 200), (6, 20), (7, 20)):
        trial.events.add("laboratory", "P1", on=day, analyte="ALT", value=value, upper_limit=40)
    assert (trial.own, len(trial.notices("uncounted_case"))) == ([], 1)
    trial.enrol()
    assert trial.said == [(1, "triggered", "P1")]


def test_a_case_with_no_cohort_is_warned_of():
    trial = Halted(with_arms(per="cohort", cohort_field="group"))
    trial.harm(trial.enrol(group=None))
    assert "until their cohort is known: P1" in trial.notices("uncounted_case")[0].summary


def test_a_pooled_rule_counts_those_with_no_known_arm_and_logs_none():
    trial = Halted(double_blind(pause=halting(notify=["safety_monitor"]), by_arm=halting(per="arm")))
    trial.harm(trial.events.enrol())
    assert [it.rule for it in trial.decisions] == ["pause"]
    assert "arm" not in trial.own[0].model_dump_json()
    assert trial.notices("decision")[0].roles == ("safety_monitor",)
    assert "until their arm is known: P1" in trial.notices("uncounted_case")[0].summary


def test_the_state_does_not_grow_with_those_who_are_merely_treated():
    trial = Halted(with_arms(per="arm", share=0.5, min_treated=5))
    trial.enrol(100)
    size = len(repr(trial.trial.snapshot().memories))
    trial.enrol(400)
    assert len(repr(trial.trial.snapshot().memories)) == size


def test_an_amended_threshold_applies_at_once_and_a_raised_one_is_watched_for_anew():
    trial = Halted(with_arms(at_least=3))
    trial.harm(), trial.harm()
    trial.amend(with_arms(at_least=2))
    trial.amend(with_arms(at_least=4))
    trial.harm(), trial.harm()
    assert trial.said == [(1, "triggered", "P1 P2"), (2, "triggered", "P1 P2 P3 P4")]


@pytest.mark.parametrize(
    ("protocol", "audience"),
    [
        (with_arms(), SEES_SAFETY),
        (with_arms(arm="drug"), UNBLINDED),
        (with_doses(per="dose"), SEES_OPEN_LABEL - {"site"}),
    ],
)
def test_who_sees_it_depends_on_what_it_counts(protocol, audience):
    assert load_protocol(protocol).audience_of("pause") == audience


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"per": "arm", "notify": ["sponsor"]}, "may not see"),
        ({"share": 0.2}, "min_treated: is required"),
        ({"per": "dose"}, "no doses"),
        ({"per": "cohort"}, "cohort_field: is required"),
        ({"cohort": "C", "cohort_field": "group"}, "one of its levels"),
        ({"scope": "participant"}, "add `action: hold`"),
        ({"action": "hold", "scope": "arm"}, "add `per: arm`"),
        ({"action": "hold", "per": "arm", "scope": "participant"}, "share an arm"),
        ({"action": "hold", "per": "arm", "scope": "arm", "hold_dosing": "everyone"}, "share an arm"),
        ({"action": "hold", "per": "arm", "scope": "arm"}, "randomise elsewhere"),
    ],
)
def test_settings_that_cannot_work_are_refused(keys, words):
    with pytest.raises(InvalidInput, match=words):
        load_protocol(with_arms(**keys) | {"blinding": "double"})


def test_the_manuals_list_of_rules_is_a_protocol_whose_rules_all_pool_the_arms():
    page = (ROOT / "docs/rules/halting.md").read_text()
    protocol = load_protocol(parse_document(page.split("```yaml")[2].split("```")[0]).content)
    assert [protocol.audience_of(name) for name in protocol.rules] == [SEES_SAFETY] * 6


@pytest.mark.parametrize("keys", [{}, {"per": "cohort"}])
def test_those_who_await_their_first_dose_do_not_dilute_a_share(keys):
    trial = Halted(with_doses(share=0.5, min_treated=2, **keys))
    for person in [trial.events.enrol(dose=1) for _ in range(3)][:2]:
        trial.events.add("dosing", person)
    trial.harm("P1")
    assert [(it.n, it.verdict) for it in trial.own] == [(2, "triggered")]
    assert "until a dose is reported: 1." in trial.own[0].reason


def test_a_recurrence_holds_its_cohort_again_while_another_is_still_held():
    trial = Halted(with_arms(action="hold", per="cohort", cohort_field="group", scope="cohort"))
    trial.harm(trial.enrol(group="A")), trial.harm(trial.enrol(group="B"))
    trial.act("dsmb", "resume", cohort="A")
    trial.harm("P1", on=9)
    assert trial.status.paused_groups == ["cohort A", "cohort B"]
