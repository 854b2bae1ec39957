import json

import pytest

from support.trials import Events, dose_finding, efficacy, harmful, safety, two_arms
from trialwatch.ledger.verification import Export
from trialwatch.operations.engine.recompute import recompute

ANSWER = {"reason": "the ethics committee agrees"}


def propose(trial, protocol, who="statistician", status=201):
    text = json.dumps(protocol | {"id": trial.id}, indent=1)
    return trial.must(status, "POST", "amendments", who, json={"protocol": text, "reason": "the regulator asks"})


def answer(trial, number=1, verb="approval", who="sponsor", status=201):
    return trial.must(status, "POST", f"amendments/amendment-{number}/{verb}", who, json=ANSWER)


@pytest.mark.slow
def test_nothing_changes_until_the_sponsor_approves(harness):
    trial, events = harness.trial(two_arms(first=safety())), harmful()
    trial.post(events)
    amended = two_arms({"rash": {"type": "binary"}}, first=safety(cutoff=0.9), second=safety(action="hold"))
    propose(trial, amended)
    rash = events.outcome("P1", "rash", True)
    trial.must(422, "POST", "events", "edc", json=rash)
    for who in ("statistician", "dsmb", "admin"):
        answer(trial, who=who, status=403)
    assert (trial.status()["protocol_version"], trial.items("alerts", "sponsor")[0]["topic"]) == (1, "amendment")

    assert answer(trial)["state"] == "approved"
    assert trial.must(200, "GET", "status", "site")["enrolment"] == "hold"
    trial.post([rash, events.correct(events[-2], value=True)])
    versions = [(it["rule"], it["protocol_version"], it["thresholds"]["cutoff"]) for it in trial.items("decisions")]
    assert versions[1:] == [("first", 1, 0.95), ("second", 2, 0.95), ("first", 2, 0.95), ("second", 2, 0.95)]
    assert [(it["actor"], it["data"]["version"]) for it in trial.logged("protocol")] == [
        ("admin", 1),
        ("The sponsor", 2),
    ]
    assert recompute(Export(trial.export().splitlines())).decisions == 5

    before = trial.status()
    trial.must(202, "POST", "rebuild", "statistician", json=ANSWER)
    assert (trial.status(), trial.logged("failure")) == (before, [])


def test_nobody_approves_their_own_proposal_and_each_is_answered_once(harness):
    trial = harness.trial(two_arms(rule=safety()))
    trial.member("sponsor", "same person", name="The statistician")
    for cutoff in (0.9, 0.8, 0.7):
        propose(trial, two_arms(rule=safety(cutoff=cutoff)))
    answer(trial, who="same person", status=403)
    answer(trial, 1, "rejection")
    answer(trial, 2)
    for number, status in ((1, 409), (2, 409), (3, 409), (4, 404)):
        answer(trial, number, status=status)
    assert [it["state"] for it in trial.items("amendments", "sponsor")] == ["rejected", "approved", "outdated"]


def test_a_bad_proposal_is_refused_by_line_and_not_stored(harness):
    trial = harness.trial(two_arms(rule=safety()))
    (error,) = propose(trial, two_arms(rule=safety(population="old")), status=422)["errors"]
    assert (error["field"], error["line"] > 1) == ("rules.rule.population", True)
    assert "already in force" in propose(trial, two_arms(rule=safety()), status=422)["detail"]
    assert trial.items("amendments") == []


def test_the_preview_is_the_same_whatever_the_results(harness):
    previews = []
    for bled in (1, 16):
        trial, events = harness.trial(two_arms(rule=safety(), benefit=efficacy([100]))), Events()
        events.group("placebo", "bleed", 1, 20)
        events.group("drug", "bleed", bled, 20)
        trial.post(events)
        propose(trial, two_arms(rule=safety(cutoff=0.9), benefit=efficacy([100, 200])), who="data_manager")
        previews.append(trial.items("amendments", "sponsor")[0]["preview"])
    assert previews[0] == previews[1]
    assert {"field": "rules.rule.cutoff", "old": 0.95, "new": 0.9} in previews[0]["changes"]
    assert previews[0]["tables"].keys() == {"rule", "benefit"}


def test_the_preview_shows_how_dose_advice_would_change(harness):
    trial = harness.trial(dose_finding())
    trial.post(Events().cohorts("1NNN 2TNN"))
    advice = propose(trial, dose_finding(toxicity_limit=0.2))["preview"]["dose_advice"]["dose"]
    assert ("advises dose 3" in advice["before"], "advises dose 1" in advice["after"]) == (True, True)


def looked_at(harness, *, unplanned):
    trial, events = harness.trial(two_arms(benefit=efficacy([100, 200]))), Events()
    events.group("drug", "well", 15, 25)
    events.group("placebo", "well", 10, 25)
    trial.post(events)
    if unplanned:
        trial.act("dsmb", "look", rule="benefit")
    return trial


def with_alpha(alpha):
    rule = efficacy([100, 200])
    return two_arms(benefit=rule | {"boundary": rule["boundary"] | {"alpha": alpha}})


@pytest.mark.parametrize("database_url", [None])
def test_a_blinded_proposer_cannot_tell_whether_an_unplanned_look_was_taken(harness):
    unlooked, looked = (looked_at(harness, unplanned=it) for it in (False, True))
    for amended in (with_alpha(0.1), two_arms(benefit=efficacy([40]))):
        first, second = (propose(trial, amended, "data_manager", 422) for trial in (unlooked, looked))
        assert first == second
        assert first["detail"].endswith("a new proposal from the statistician.")
    for trial in (unlooked, looked):
        propose(trial, two_arms(benefit=efficacy([100, 300])), "data_manager")
    propose(unlooked, with_alpha(0.1))
    assert "once a bound may have been used" in propose(looked, with_alpha(0.1), status=422)["detail"]


@pytest.mark.parametrize("database_url", [None])
def test_a_sponsor_is_not_told_why_a_blinded_rule_forbids_an_amendment(harness):
    trial = looked_at(harness, unplanned=False)
    propose(trial, with_alpha(0.1))
    trial.act("dsmb", "look", rule="benefit")
    detail = answer(trial, status=409)["detail"]
    assert detail == "This changes a blinded rule in a way that needs a new proposal from the statistician."


@pytest.mark.parametrize("database_url", [None])
def test_an_amendment_may_change_a_label_but_not_a_unit(harness):
    def measuring(**keys):
        return two_arms({"core": {"type": "number", "unit": "mL"} | keys})

    trial = harness.trial(measuring())
    assert propose(trial, measuring(unit="L"), status=422)["errors"][0]["field"] == "endpoints.core"
    propose(trial, measuring(label="Core volume"))
    assert answer(trial)["state"] == "approved"
