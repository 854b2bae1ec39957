"""Spellings are CDISC's (AEREL in SDTMIG and the pilot study), CTCAE's attribution scale and WHO-UMC's categories."""

import pytest

from support.fold import Fold
from support.trials import two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.adverse_events.causality import is_unreadable, read_cause, rules_out

SPELT = {
    "unrelated": ["Not related.", "NOT RELATED", "NONE", "N", "not_related", "1 - Unrelated", "Non-related"],
    "unlikely": ["REMOTE", "UNLIKELY RELATED", "Probably not related", "Unlikely to be related to the study drug"],
    "possible": ["POSSIBLE", "Possibly related", "Cannot be ruled out"],
    "probable": ["PROBABLE", "Probable/Likely"],
    "definite": ["Definitely related", "Certain"],
    "related": ["RELATED", "Y", "Reasonable possibility"],
}
DOUBTFUL = ["Not related?", "not unrelated", "Not related to A, related to B", "possibly not related", "0", "nein", "-"]
DOUBTFUL += ["Not related to study drug, but related to procedure", "50% unrelated", "\N{PLUS-MINUS SIGN} unrelated"]


def protocol(**clocks):
    return load_protocol(two_arms() | {"clocks": clocks})


@pytest.mark.parametrize("cause", SPELT)
def test_the_usual_spellings_are_read(cause):
    assert {read_cause(text) for text in SPELT[cause]} == {cause}


def test_words_that_are_not_known_never_rule_a_cause_out():
    usual = protocol()
    assert all(is_unreadable(text, usual) for text in DOUBTFUL)
    assert not any(rules_out(text, usual) for text in [*DOUBTFUL, None, "N/A", "Unknown"])
    assert not any(is_unreadable(text, usual) for text in (None, "N/A", "Not assessed", "UNKNOWN"))


def test_a_protocol_adds_its_own_words_and_draws_its_own_line():
    texts = ("Nein.", "NONE", "Remote", "possible")
    assert [rules_out(it, protocol(unrelated=["nein"])) for it in texts] == [True, True, False, False]
    assert [rules_out(it, protocol(unrelated=["unlikely"])) for it in texts] == [False, True, True, False]
    assert not any(rules_out(it, protocol(unrelated=[])) for it in texts)


@pytest.mark.parametrize(("listed", "opposite"), [("<50%", ">50%"), ("-1", "1"), ("-1", "+1"), ("-", "+")])
def test_a_sign_tells_a_protocols_own_code_from_its_opposite(listed, opposite):
    assert [rules_out(it, protocol(unrelated=[listed])) for it in (listed, opposite)] == [True, False]


def test_unknown_words_are_in_the_alert_and_are_queried_until_corrected():
    fold = Fold(two_arms())
    participant = fold.events.enrol(arm="drug", baseline={"age": 60})
    first = fold.events.add("adverse_event", participant, term="Rash", serious=True, relation="nein")
    assert "words that are not known, so it counts as related" in fold.notices("serious_adverse_event")[0].summary
    assert {it.kind for it in fold.trial.roster.get("P1").queries} == {"unknown_cause", "report_due"}
    fold.events.correct(first, relation="Not related.")
    assert fold.trial.roster.get("P1").queries == []


def test_an_old_log_keeps_its_deadline_until_the_upgrade():
    fold = Fold(two_arms(), as_released=True)
    said = {"term": "Rash", "serious": True, "relation": "Not related."}
    fold.events.add("adverse_event", fold.events.enrol(arm="drug"), **said)
    assert fold.trial.cases()[0].due_at is not None
    fold.upgrade()
    assert fold.trial.cases()[0].due_at is None


def test_an_upgrade_names_in_one_alert_every_deadline_that_it_ends_and_reopens_no_case():
    fold = Fold(two_arms(), as_released=True)
    for relation in ("NONE", "N", "unrelated", "possible", "Reasonable possibility"):
        fold.events.add("adverse_event", fold.events.enrol(arm="drug"), term="Rash", serious=True, relation=relation)
    fold.act("sponsor", "close_report", participant="P5", event="e10")
    fold.upgrade()
    (alert,) = fold.notices("no_longer_due")
    assert "no longer shown as due on: event e2 of P1; event e4 of P2. Assess" in alert.summary
    assert {it.participant: bool(it.due_at) for it in fold.trial.cases() if it.needs} == {
        "P1": False,
        "P2": False,
        "P3": False,
        "P4": True,
    }
