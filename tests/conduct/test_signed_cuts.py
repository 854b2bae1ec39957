import pytest

from support.adaptive import enriching, normal
from support.fold import Fold
from support.trials import efficacy, safety, two_arms
from trialwatch.conduct.enrolment import NotPermitted, Refused
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.replay import replay
from trialwatch.conduct.status import status_of
from trialwatch.protocol.events import parse_event
from trialwatch.protocol.problems import InvalidInput

SIGNED = {"data_cut": "signed", "action": "hold", "announce": {"to": ["sponsor"], "text": "Call the DSMB."}}
PRINTED = {"z": [2.5, 2.5, 2.0], "sided": 2}


def protocol(**changes):
    return two_arms(rule=efficacy([20, 40, 60], boundary=PRINTED, **SIGNED | changes))


def looked(drug, placebo, **changes):
    """The first look, with this many of ten well on each arm. 8 against 2 crosses the bound, and 7 does not."""
    fold = Fold(protocol(**changes))
    fold.drug = fold.events.group("drug", "well", drug, 10)
    fold.placebo = fold.events.group("placebo", "well", placebo, 10)
    return fold


def even(fold, n):
    for arm in ("drug", "placebo"):
        fold.events.group(arm, "well", n // 4, n // 2)


def sign(fold):
    fold.act("statistician", "sign_cut", rule="rule")


def said(fold, rule="rule"):
    return [(it.look, it.verdict, it.provisional, it.fired) for it in fold.decisions if it.rule == rule]


def test_a_provisional_benefit_holds_and_announces_nothing_until_it_is_signed():
    fold = looked(8, 2)
    rule = fold.status.rules["rule"]
    assert said(fold) == [(1, "benefit", True, False)]
    assert fold.looks[0].reason.startswith("Provisional until the data cut is signed.")
    assert (fold.status.enrolment, rule.awaiting_cut, rule.last_verdict, rule.looks_taken) == ("open", 1, None, 1)
    assert fold.notices("decision") == fold.notices("announcement") == []
    sign(fold)
    first, final = fold.looks
    rule = fold.status.rules["rule"]
    assert (final.supersedes, final.provisional, final.holds, final.values) == (first.id, False, True, first.values)
    assert (fold.status.enrolment, rule.awaiting_cut, rule.last_verdict) == ("hold", None, "benefit")
    assert len(fold.notices("decision")) == len(fold.notices("announcement")) == 1


def test_the_statistician_is_called_in_the_same_words_and_the_blinded_see_the_same_whatever_the_result():
    folds = looked(8, 2), looked(5, 5), looked(2, 8, action="notify")  # harm alone would hold
    (call,), *others = (fold.notices("data_cut") for fold in folds)
    assert (call.roles, others) == (("statistician",), [[call], [call]])
    assert call.summary.startswith("Analysis 1 of rule")
    assert len({status_of(fold.trial, []).model_dump_json() for fold in folds}) == 1


def test_only_the_statistician_signs_and_only_what_is_waiting():
    fold = looked(5, 5)
    with pytest.raises(NotPermitted):
        fold.act("dsmb", "sign_cut", rule="rule")
    sign(fold)
    assert said(fold)[-1] == (1, "continue", False, False)
    for other in (fold, looked(5, 5, data_cut="automatic"), Fold(two_arms(rule=safety()))):
        with pytest.raises(Refused, match="No analysis"):
            sign(other)


def test_cleaning_changes_the_verdict_on_the_same_participants_and_bound():
    fold = looked(8, 2)
    fold.events.group("drug", "well", 5, 5)
    fold.events.correct(fold.drug[0], value=False)
    sign(fold)
    assert said(fold) == [(1, "benefit", True, False), (1, "continue", True, False), (1, "continue", False, False)]
    assert [it.supersedes for it in fold.looks] == [None, "rule-1", "rule-2"]
    assert {(it.n, it.values["bound"]) for it in fold.looks} == {(20, 2.5)}
    assert (fold.status.enrolment, len(fold.notices("data_cut"))) == ("open", 1)


def test_provisional_harm_holds_and_alerts_at_once_and_alerts_again_if_cleaning_removes_it():
    fold = looked(1, 8)
    (alert,) = fold.notices("decision")
    assert (alert.roles, alert.urgency, fold.status.enrolment) == (("dsmb",), "urgent", "hold")
    assert alert.summary.startswith("Provisional")
    fold.events.correct(fold.drug[-1], value=True)
    fold.events.correct(fold.drug[-2], value=True)
    assert said(fold) == [(1, "harm", True, True), (1, "harm", True, False), (1, "continue", True, True)]
    assert fold.notices("announcement") == []


def test_after_signing_a_correction_informs_and_does_not_test_again():
    fold = looked(6, 2)
    sign(fold)
    for outcome in fold.drug[6:9]:
        fold.events.correct(outcome, value=True)
    assert said(fold)[2:] == [(1, "continue", False, fired) for fired in (False, True, False)]
    told = fold.looks[3]
    assert (told.values["corrected_verdict"], told.inputs["treated"]["events"]) == ("benefit", 8)
    assert "The signed verdict of continue stands, although these data would have given benefit." in told.reason
    assert (fold.status.enrolment, fold.status.rules["rule"].last_verdict) == ("open", "continue")
    assert fold.notices("announcement") == []


def test_a_signed_benefit_stands_when_a_correction_would_undo_it():
    fold = looked(8, 2)
    sign(fold)
    fold.act("dsmb", "resume")
    fold.events.correct(fold.drug[0], value=False)
    assert said(fold)[-1] == (1, "benefit", False, True)
    assert (fold.status.enrolment, len(fold.notices("announcement"))) == ("open", 1)


def test_a_look_falls_due_behind_an_unsigned_one_and_they_are_signed_in_order():
    fold = looked(8, 2)
    even(fold, 24)
    assert [(it.look, it.n, it.provisional) for it in fold.looks] == [(1, 20, True), (2, 40, True)]
    seen = []
    for _ in fold.notices("data_cut"):
        sign(fold)
        seen.append((fold.status.rules["rule"].last_verdict, fold.status.rules["rule"].awaiting_cut))
    assert seen == [("benefit", 2), ("continue", None)]


@pytest.mark.parametrize(("drug", "last"), [(8, [(1, "benefit")]), (5, [(1, "continue"), (2, "no_difference")])])
def test_whether_a_short_look_is_owed_on_the_same_data_waits_for_the_signature(drug, last):
    fold = looked(drug, 2)
    fold.act("sponsor", "close")
    assert len(fold.looks) == 1
    while fold.status.rules["rule"].awaiting_cut:
        sign(fold)
    assert [(it.look, it.verdict) for it in fold.looks if not it.provisional] == last


def test_a_safety_only_look_needs_no_signature_and_an_unplanned_one_does():
    fold = looked(5, 5, safety_looks=[24], analyses=[{"name": "all", "endpoint": "well", "safety": True}])
    even(fold, 8)
    fold.act("dsmb", "look", rule="rule")
    assert said(fold) == [(1, "continue", True, False), (2, "continue", False, True), (3, "continue", True, False)]
    sign(fold)
    assert fold.status.rules["rule"].awaiting_cut == 3


def test_a_safety_rule_that_follows_does_not_wait_for_the_signature():
    rules = protocol()["rules"] | {"bleeding": safety(looks={"with": "rule"}, action="hold")}
    fold = Fold(two_arms(**rules))
    for arm in ("drug", "placebo"):
        for outcome in fold.events.group(arm, "bleed", 10 * (arm == "drug"), 10):
            fold.events.outcome(outcome["participant"], "well", arm == "drug")
    assert (said(fold, "bleeding")[-1], fold.status.enrolment) == ((1, "harm", False, True), "hold")
    sign(fold)
    assert fold.status.rules["bleeding"].looks_taken == 1


def test_an_amendment_of_data_cut_applies_to_later_looks_and_signs_nothing():
    fold = looked(5, 5)
    fold.amend(protocol(data_cut="automatic"))
    even(fold, 20)
    assert [it.provisional for it in fold.looks] == [True, True]
    sign(fold)
    sign(fold)
    even(fold, 20)
    assert said(fold)[-1] == (3, "no_difference", False, True)


def test_a_look_taken_before_cuts_were_signed_is_still_tested_again():
    fold = looked(7, 2, data_cut="automatic")
    fold.amend(protocol())
    fold.events.correct(fold.drug[-1], value=True)
    assert (said(fold)[-1], fold.status.enrolment) == ((1, "benefit", False, True), "hold")


def test_a_replayed_file_gives_final_verdicts_on_its_corrected_data():
    fold = looked(7, 2)
    fold.events.correct(fold.drug[-1], value=True)
    result = replay(fold.protocol, [parse_event(event, fold.protocol) for event in fold.events])
    assert [(it.verdict, it.provisional) for it in result.decisions] == [("continue", False), ("benefit", False)]
    assert result.status.rules["rule"].awaiting_cut is None


def test_a_safety_rule_cannot_be_made_to_wait():
    with pytest.raises(InvalidInput, match="data_cut"):
        load_protocol(two_arms(rule=safety(data_cut="signed")))


def test_a_death_from_before_the_look_counts_in_it_only_if_reported_before_the_signature():
    endpoints = {"death": {"type": "time_to_event", "better": "longer"}}
    fold = Fold(two_arms(endpoints, rule=efficacy([2, 20], endpoint="death", **SIGNED)))
    events = fold.events
    people = [events.enrol(arm=arm) for arm in ("drug", "placebo") * 3]
    for person in people[2:]:
        events.outcome(person, "death", False, on=10)
    for person in people[:2]:
        events.outcome(person, "death", True, on=10)
    events.outcome(people[2], "death", True, on=11)
    events.outcome(people[3], "death", True, on=5)
    sign(fold)
    events.outcome(people[4], "death", True, on=5)
    deaths = [(it.provisional, it.inputs["treated"]["events"], it.inputs["control"]["events"]) for it in fold.looks]
    assert deaths == [(True, 1, 1), (True, 1, 2), (False, 1, 2)]


def test_the_model_counts_an_earlier_adverse_event_only_if_reported_before_the_signature():
    fold = Fold(normal(data_cut="signed"))
    for arm in ("drug", "placebo") * 2:
        fold.events.outcome(fold.events.enrol(arm=arm), "change", 4)
    fold.events.outcome("P1", "sae", True)
    sign(fold)
    fold.events.outcome("P3", "sae", True)
    counts = [(it.provisional, it.inputs["treated"]["events"]) for it in fold.looks if it.rule == "rule"]
    assert counts == [(True, 0), (True, 1), (False, 1)]


def scores(events, arm, age, values):
    return [events.outcome(events.enrol(arm=arm, baseline={"age": age}), "mrs", mrs) for mrs in values]


HARMED, HELPED = [6] * 15, [0] * 4 + [2] * 11


def subgroup_look(young_on_drug):
    """If the young are harmed, the first look selects the old."""
    fold = Fold(enriching(data_cut="signed", looks=[40, 80, 120]))
    fold.young = scores(fold.events, "drug", 60, young_on_drug)
    scores(fold.events, "placebo", 60, [2] * 15)
    scores(fold.events, "drug", 85, [1, 2, 3, 3, 4])
    scores(fold.events, "placebo", 85, [2, 3, 4, 4, 5])
    return fold


def bars_the_young(fold):
    return bool(fold.trial.rules["rule"].bars({"age": 60}))


def test_a_subgroup_is_selected_by_the_signature_and_the_look_behind_it_is_judged_in_that_subgroup():
    fold = subgroup_look(HARMED)
    for arm, score in (("drug", 0), ("placebo", 6)):
        scores(fold.events, arm, 60, [score] * 20)
    assert [it.values["population"] for it in fold.looks] == ["old", "all"]
    assert not bars_the_young(fold)
    with pytest.raises(Refused, match="Nothing awaits"):
        fold.act("dsmb", "confirm", rule="rule")
    sign(fold)
    assert said(fold)[2:] == [(1, "enrich", False, True), (2, "continue", True, False)]
    assert (fold.looks[-1].values["population"], bars_the_young(fold)) == ("old", True)
    fold.act("dsmb", "confirm", rule="rule")


@pytest.mark.parametrize(
    ("was", "now", "verdict", "population"), [(HELPED, HARMED, "continue", "all"), (HARMED, HELPED, "enrich", "old")]
)
def test_after_signing_no_correction_selects_or_drops_a_subgroup(was, now, verdict, population):
    fold = subgroup_look(was)
    sign(fold)
    for outcome, score in zip(fold.young, now, strict=True):
        fold.events.correct(outcome, value=score)
    informing = fold.looks[2:]
    assert {(it.verdict, it.values["population"]) for it in informing} == {(verdict, population)}
    assert [it.values["corrected_verdict"] for it in informing if it.fired] == list({"continue", "enrich"} - {verdict})
    assert bars_the_young(fold) == (verdict == "enrich")
