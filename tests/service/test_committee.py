from hashlib import sha256

import pytest
import rfc8785

from support.console import PASSWORD
from support.trials import Events, dose_finding, efficacy, harmful, safety, two_arms
from trialwatch.ledger.verification import Export
from trialwatch.operations.engine.recompute import recompute

on_sqlite = pytest.mark.parametrize("database_url", [None])

RESUME = {"advice": "resume", "reason": "The board sees no reason to wait.", "minutes": "16 of 20 on the drug bled."}
ACCEPT = {"accept": True, "reason": "The steering group agrees."}


def held(harness, **changes):
    trial, events = harness.trial(two_arms(bleeding=safety(action="hold")) | changes), harmful()
    trial.post(events)
    assert trial.status("site")["enrolment"] == "hold"
    return trial, events


def recommend(trial, advice, who="dsmb", status=201):
    return trial.must(status, "POST", "recommendations", who, json=advice)


def decide(trial, recommendation, answer=ACCEPT, status=201):
    return trial.must(status, "POST", f"recommendations/{recommendation['id']}/decision", "sponsor", json=answer)


@pytest.mark.slow
def test_a_recommendation_changes_nothing_until_the_sponsor_accepts_it(harness, mailbox):
    trial, _ = held(harness)
    trial.member("sponsor", email="sponsor@example.org")
    recommendation = recommend(trial, RESUME)
    assert trial.status("site")["enrolment"] == "hold"
    assert len(mailbox.to("sponsor@example.org")) == 1
    assert decide(trial, recommendation)["state"] == "accepted"
    assert trial.status("site")["enrolment"] == "open"
    assert "accepted" in trial.items("alerts", "dsmb")[-1]["summary"]
    assert "already" in decide(trial, recommendation, status=409)["detail"]


def test_an_accepted_recommendation_survives_a_rebuild_and_a_recomputation(harness):
    trial, _ = held(harness)
    decide(trial, recommend(trial, RESUME))
    trial.must(202, "POST", "rebuild", "statistician", json={"reason": "a check"})
    assert trial.status("site")["enrolment"] == "open"
    assert recompute(Export(trial.export().splitlines())).unlogged == 0


@on_sqlite
def test_declining_leaves_the_hold_and_calls_the_committee_urgently(harness):
    trial, _ = held(harness)
    decide(trial, recommend(trial, RESUME), {"accept": False, "reason": "We wait for the regulator."})
    assert trial.status("site")["enrolment"] == "hold"
    alert = trial.items("alerts", "dsmb")[-1]
    assert (alert["urgency"], "has declined" in alert["summary"]) == ("urgent", True)


@pytest.mark.slow
@on_sqlite
def test_the_sponsor_sees_neither_the_rule_nor_the_closed_minutes(harness):
    trial, _ = held(harness)
    sponsor, recommendation = harness.console(trial, "sponsor"), recommend(trial, RESUME)
    route = f"recommendations/{recommendation['id']}/decision"
    seen = [
        trial.must(428, "POST", route, "sponsor", json=ACCEPT | {"signature": {}}),
        sponsor.signed_call(route, ACCEPT),
        *(trial.items(listing, "sponsor") for listing in ("recommendations", "actions", "alerts")),
        sponsor.get("committee").html,
    ]
    assert RESUME["reason"] in str(seen)
    assert "bleeding" not in str(seen)
    assert "16 of 20" not in str(seen)
    assert [(it["rule"], it["minutes"]) for it in trial.items("recommendations", "inspector")] == [
        ("bleeding", RESUME["minutes"])
    ]


def test_advice_to_resume_cannot_lift_a_hold_that_fired_again_afterwards(harness):
    trial, events = held(harness)
    recommendation = recommend(trial, RESUME)
    events.group("drug", "bleed", 10, 10)
    trial.post(events)
    assert "moved on" in decide(trial, recommendation, status=409)["detail"]
    assert trial.status("site")["enrolment"] == "hold"
    assert [it["state"] for it in trial.items("recommendations", "sponsor")] == ["outdated"]


def test_advice_to_lift_a_persons_hold_never_lifts_a_rules(harness):
    trial = harness.trial(two_arms(bleeding=safety(action="hold")))
    trial.act("dsmb", "hold")
    recommendation = recommend(trial, RESUME)
    trial.post(harmful())
    decide(trial, recommendation)
    assert trial.status()["rules"]["bleeding"]["holding"]


@pytest.mark.slow
@on_sqlite
def test_later_advice_on_the_same_matter_replaces_the_earlier(harness):
    trial, _ = held(harness)
    first = recommend(trial, RESUME)
    second = recommend(trial, RESUME | {"advice": "stop", "rule": "bleeding"})
    assert "replaced" in decide(trial, first, status=409)["detail"]
    decide(trial, second)
    assert trial.status("site")["enrolment"] == "closed"


@on_sqlite
def test_closing_one_population_lets_the_rest_of_the_trial_go_on(harness):
    trial, _ = held(harness, allocation={"method": "simple"})
    decide(trial, recommend(trial, RESUME | {"advice": "close_population", "population": "old", "rule": "bleeding"}))
    for name, age, status in (("N1", 90, 409), ("N2", 60, 201)):
        trial.must(status, "POST", "allocations", "site", json={"participant": name, "baseline": {"age": age}})


@on_sqlite
@pytest.mark.parametrize("decided_by", ["dsmb", "sponsor"])
@pytest.mark.parametrize(
    ("advice", "dose"), [({"advice": "resume"}, 2), ({"advice": "override", "rule": "dose", "dose": 1}, 1)]
)
def test_the_next_cohort_opens_only_once_its_dose_is_approved(harness, decided_by, advice, dose):
    trial = harness.trial(dose_finding(action="hold", decided_by=decided_by))
    trial.post(Events().cohorts("1NNN"))
    recommendation = recommend(trial, RESUME | advice)
    trial.must(409, "POST", "allocations", "site", json={"participant": "P4"})
    decide(trial, recommendation)
    assert trial.must(201, "POST", "allocations", "site", json={"participant": "P4"})["dose"] == dose


@on_sqlite
def test_the_safety_monitor_neither_makes_nor_sees_advice_on_efficacy_nor_ends_the_boards_hold(harness):
    trial = harness.trial(two_arms(bleeding=safety(action="hold"), benefit=efficacy([40, 80])))
    trial.post(harmful())
    stop = RESUME | {"advice": "stop", "rule": "benefit"}
    recommend(trial, stop, "safety_monitor", status=403)
    recommend(trial, RESUME | {"rule": "bleeding"}, "safety_monitor", status=403)
    recommend(trial, stop)
    assert trial.items("recommendations", "safety_monitor") == []


@on_sqlite
def test_nobody_decides_on_their_own_advice(harness):
    trial, _ = held(harness)
    trial.member("sponsor", name="the DSMB")
    decide(trial, recommend(trial, RESUME), status=403)


@on_sqlite
@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"advice": "override"}, "dose"),
        ({"rule": "nothing"}, "rule"),
        ({"minutes": " "}, "minutes"),
        ({"advice": "continue", "dose": 2}, "dose"),
    ],
)
def test_bad_advice_is_refused_by_name(harness, change, field):
    trial, _ = held(harness)
    assert recommend(trial, RESUME | change, status=422)["errors"][0]["field"] == field


def test_a_signature_gives_name_time_and_meaning_and_is_bound_to_its_entry_and_to_what_was_shown(harness):
    trial, _ = held(harness, signatures="always")
    board = harness.console(trial, "dsmb")
    board.signed_call("recommendations", RESUME)
    (entry,), (signature,) = trial.logged("recommendation"), trial.logged("signature")
    data = signature["data"]
    assert (data["name"], data["meaning"]) == ("The dsmb", "I recommend to resume enrolment")
    assert (data["entry"], data["entry_hash"]) == (entry["seq"], entry["hash"])
    assert data["statement_hash"] == sha256(rfc8785.dumps(data["statement"])).hexdigest()
    assert "16 of 20 on drug" in str(data["statement"])
    assert PASSWORD.encode() not in trial.export()


@on_sqlite
def test_where_the_protocol_demands_signatures_a_token_is_not_enough_except_to_hold(harness):
    trial, _ = held(harness, signatures="always")
    recommend(trial, RESUME, status=428)
    for action in ("resume", "stop", "close"):
        trial.act("dsmb", action, status=428)
    assert trial.status("site")["enrolment"] == "hold"
    trial.act("dsmb", "hold")


@on_sqlite
def test_signing_needs_ones_own_user_id_and_password_each_time(harness):
    trial, _ = held(harness, signatures="always")
    board, colleague = harness.console(trial, "dsmb"), harness.console(trial, "dsmb", "colleague")
    shown = recommend(trial, RESUME, status=428)["hash"]
    for user, password in ((board.account.email, "a guess"), ("", PASSWORD), (colleague.account.email, PASSWORD)):
        recommend(trial, RESUME | {"signature": {"user": user, "password": password, "statement": shown}}, status=428)
    assert trial.logged("recommendation") == []
    assert [entry["data"]["attempt"] for entry in trial.logged("refusal")] == ["sign"] * 3


@on_sqlite
def test_a_signature_is_refused_if_the_request_or_the_evidence_has_changed(harness):
    trial, events = held(harness, signatures="always")
    board = harness.console(trial, "dsmb")
    shown = recommend(trial, RESUME, status=428)["hash"]
    signed = RESUME | {"signature": {"user": board.account.email, "password": PASSWORD, "statement": shown}}
    assert "changed" in recommend(trial, signed | {"reason": "Something else."}, status=428)["detail"]
    events.group("drug", "bleed", 10, 10)
    trial.post(events)
    assert "changed" in recommend(trial, signed, status=428)["detail"]


@on_sqlite
def test_being_shown_a_statement_is_an_unblinded_read(harness):
    trial, _ = held(harness, signatures="always")
    recommend(trial, RESUME, status=428)
    assert {"read": "statement", "decisions": ["bleeding-2"]} in [
        entry["data"] for entry in trial.logged("unblinded_read")
    ]


@pytest.mark.slow
def test_a_look_is_provisional_until_its_cut_is_signed_and_a_signed_lock_ends_the_trial(harness):
    trial, events = harness.trial(two_arms(benefit=efficacy([40, 80], data_cut="signed", action="hold"))), Events()
    statistician = harness.console(trial, "statistician")
    events.group("placebo", "well", 2, 20)
    events.group("drug", "well", 18, 20)
    trial.post(events)
    assert (trial.status("site")["enrolment"], trial.items("alerts", "dsmb")) == ("open", [])
    trial.act("statistician", "sign_cut", rule="benefit", status=428)
    statistician.signed_call("actions", {"action": "sign_cut", "rule": "benefit", "reason": "The queries are closed."})
    assert [(it["verdict"], it["provisional"]) for it in trial.items("decisions")] == [
        ("benefit", True),
        ("benefit", False),
    ]
    assert trial.status("site")["enrolment"] == "hold"
    trial.act("dsmb", "stop")
    trial.act("statistician", "lock", status=428)
    statistician.signed_call("actions", {"action": "lock", "reason": "All data are in."})
    assert trial.status("sponsor")["locked"]
    recommend(trial, RESUME | {"advice": "continue"}, status=409)


@on_sqlite
@pytest.mark.parametrize(("who", "advice"), [("dsmb", "stop"), ("dsmb", "hold"), ("safety_monitor", "hold")])
def test_advice_to_resume_lapses_once_anyone_advises_a_halt(harness, who, advice):
    trial, _ = held(harness)
    first = recommend(trial, RESUME)
    recommend(trial, RESUME | {"advice": advice}, who)
    decide(trial, first, status=409)
    assert trial.status("site")["enrolment"] == "hold"


@on_sqlite
def test_advice_to_resume_lapses_when_its_data_are_corrected(harness):
    trial, events = held(harness)
    recommendation = recommend(trial, RESUME)
    trial.post(events.correct(events[-1], value=True))
    decide(trial, recommendation, status=409)


@on_sqlite
def test_a_signed_resume_cannot_lift_a_hold_that_the_signer_was_not_shown(harness):
    trial = harness.trial(two_arms() | {"signatures": "always"})
    board = harness.console(trial, "dsmb")
    trial.act("dsmb", "hold")
    shown = trial.act("dsmb", "resume", status=428)
    trial.act("safety_monitor", "hold", reason="Two deaths this morning.")
    signature = {"user": board.account.email, "password": PASSWORD, "statement": shown["hash"]}
    assert "Two deaths this morning." in str(trial.act("dsmb", "resume", status=428, signature=signature))


@on_sqlite
def test_closing_a_population_says_that_it_lifts_a_hold_and_never_lifts_another_populations(harness):
    protocol = two_arms(bleeding=safety(action="hold", population="old", scope="population"))
    protocol["populations"] |= {"young": {"age": {"below": 40}}}
    trial = harness.trial(protocol)
    refusal = trial.act("dsmb", "close_population", status=422, population="young", rule="bleeding")
    assert "would lift that pause" in refusal["detail"]
    closing = {"status": 428, "population": "old", "rule": "bleeding", "signature": {}}
    assert "Holds that end" not in str(trial.act("dsmb", "close_population", **closing))
    trial.act("dsmb", "hold", rule="bleeding")
    assert "Holds that end" in str(trial.act("dsmb", "close_population", **closing))


def survival(harness):
    boundary = {"family": "spending_obrien_fleming", "alpha": 0.025, "sided": 1}
    protocol = two_arms(bleeding=safety(action="hold"))
    treated, control = protocol["arms"]
    protocol["endpoints"] = protocol["endpoints"] | {"death": {"type": "time_to_event", "better": "longer"}}
    rule = {"kind": "group_sequential", "endpoint": "death", "treated": treated, "control": control}
    protocol["rules"]["survival"] = rule | {"looks": [20], "boundary": boundary, "notify": ["dsmb"]}
    return harness.trial(protocol)


@on_sqlite
def test_closing_can_be_advised_and_a_stop_says_that_it_ends_follow_up(harness):
    trial, advice = survival(harness), {"reason": "Enough.", "minutes": "m", "rule": "survival"}
    closing = recommend(trial, advice | {"advice": "close"})
    assert decide(trial, closing)["warnings"] == closing["warnings"] == []
    assert [trial.status("site")[it] for it in ("enrolment", "stopped")] == ["closed", False]
    stopping = recommend(trial, advice | {"advice": "stop"})
    assert "The final analysis of rule survival is done at once" in stopping["warnings"][0]
    assert "spends any alpha that is left" in stopping["effect"]
    route = f"recommendations/{stopping['id']}/decision"
    statement = str(trial.must(428, "POST", route, "sponsor", json=ACCEPT | {"signature": {}}))
    assert "Any final analysis that is still owed is done at once" in statement
    assert "survival" not in statement


@on_sqlite
def test_the_sponsor_is_told_of_a_hold_and_a_closure_but_not_why(harness):
    trial, _ = held(harness)
    trial.must(201, "POST", "actions", "dsmb", json={"action": "close", "reason": "Too many bled."})
    told = [it["summary"] for it in trial.items("alerts", "sponsor")]
    assert told == ["Enrolment is on hold.", "Enrolment is closed."]
