"""The committee can end one rule, or close one arm, and let the rest of the trial go on."""

import pytest

from support.fold import Fold
from support.trials import efficacy, two_arms
from trialwatch.conduct.enrolment import NotPermitted, Refused
from trialwatch.conduct.status import status_of


def crossed(**keys):
    """The first look of `first` finds benefit, and holds enrolment."""
    first = efficacy([40, 80, 120], action="hold", boundary={"z": [2, 2, 2], "sided": 2}, **keys)
    fold = Fold(two_arms(first=first, second=efficacy([80, 160])))
    more(fold)
    assert (fold.looks[0].verdict, fold.status.enrolment) == ("benefit", "hold")
    return fold


def more(fold):
    fold.events.group("drug", "well", 18, 20)
    fold.events.group("placebo", "well", 2, 20)


def test_an_ended_rule_holds_no_more_and_looks_only_for_the_record():
    fold = crossed()
    fold.act("dsmb", "end_rule", rule="first")
    assert fold.status.enrolment == "open"
    more(fold)
    later = {it.rule: it for it in fold.looks[1:]}
    assert (later["first"].verdict, later["first"].holds, fold.status.enrolment) == ("benefit", False, "open")
    assert later["first"].reason.startswith("For the record, as the committee has ended this rule")
    assert later["second"].n == 80
    with pytest.raises(Refused, match="already been ended"):
        fold.act("dsmb", "end_rule", rule="first")


def test_the_status_says_that_a_rule_is_ended_only_to_those_who_see_its_results():
    fold = crossed()
    fold.act("dsmb", "end_rule", rule="first")
    first, second = fold.status.rules.values()
    assert (first.ended, second.ended) == (True, False)
    assert first.next_look.sentence.startswith(
        "The committee has ended this rule, so any further analysis is only for the record. The next interim"
    )
    assert "has ended" not in status_of(fold.trial, ["second"]).model_dump_json()


def test_a_rule_that_is_only_resumed_holds_again():
    fold = crossed()
    fold.act("dsmb", "resume", rule="first")
    more(fold)
    assert fold.status.enrolment == "hold"


def test_only_those_who_decide_on_a_rule_can_end_it():
    with pytest.raises(NotPermitted):
        crossed().act("sponsor", "end_rule", rule="first")


def test_one_of_two_arms_cannot_be_closed():
    with pytest.raises(Refused, match="fewer than two arms"):
        crossed().act("dsmb", "close_arm", rule="first", arm="drug")


def test_the_alert_says_what_the_protocol_would_end():
    (alert,) = crossed(ends={"benefit": "enrolment"}).notices("decision")
    assert "The protocol says that this verdict ends this rule and closes enrolment" in alert.summary
