"""Criteria in the running service, where each step starts from what was saved. The data are simulated."""

import random

import pytest

from support.criteria import toxicity
from support.trials import Events, day
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.ledger.entries import Actor
from trialwatch.ledger.verification import Export, verify
from trialwatch.operations.core.access import Caller
from trialwatch.operations.engine.recompute import recompute
from trialwatch.operations.overview.participants import records_then
from trialwatch.operations.state.saved import saved_trial

pytestmark = pytest.mark.slow

ANY_CASE = {
    "kind": "count",
    "when": [{"endpoint": "toxic", "where": {"one_of": [True]}}],
    "at_least": 1,
    "notify": ["dsmb"],
}


def started(harness, rule=ANY_CASE, **criteria):
    events = Events()
    events.enrol(arm="drug", site="01", baseline={"age": 60})
    return harness.trial(toxicity(**criteria) | {"rules": {"cases": rule}}), events


def firings(trial):
    return [it["caused_by"] for it in trial.items("decisions") if it["fired"]]


def test_saved_results_give_what_all_of_them_do_and_the_export_recomputes(harness):
    (trial, events), draw = started(harness, laboratory="hys_law"), random.Random(2)
    for _ in range(25):
        sent = len(events) * (len(events) > 1)
        for analyte in ("ALT", "BILI", "ALP", "SODIUM"):
            value = draw.choice([1, 1, 1, 1, 1, 4])
            events.add("laboratory", "P1", on=draw.randrange(-9, 400), analyte=analyte, value=value, upper_limit=1)
        draw.choice([events.retract, lambda it: events.correct(it, value=4)])(draw.choice(events[-4:]))
        trial.post(events[sent:])
        trial.status()
    with harness.service.reading(trial.id) as log:
        saved = saved_trial(harness.service, log)
        person, criteria = saved.roster.get("P1"), saved.protocol.endpoints["toxic"]
        histories = person.events, saved.roster.history_of(person)
        kept, whole = (ParticipantRecord("P1", it, saved.protocol, saved.state.now) for it in histories)
    assert kept.occurrences(criteria) == whole.occurrences(criteria) != []
    assert person.queries == whole.queries
    assert len(kept.laboratory.results) < len(whole.laboratory.results) / 2
    assert recompute(Export(trial.export().splitlines())).decisions == len(trial.items("decisions"))


def test_the_monitor_is_told_of_a_result_with_no_range_and_the_sponsor_finds_no_trace(harness):
    trial, events = started(harness, laboratory="hys_law")
    events.add("laboratory", "P1", on=3, analyte="ALT", value=500)
    events.add("outcome", "P1", on=28, endpoint="toxic", value=False)
    trial.post(events)
    (query,) = trial.items("queries", "safety_monitor")
    assert (query["kind"], "no upper limit" in query["message"]) == ("cannot_judge", True)
    assert "cannot_judge" in [it["topic"] for it in trial.items("alerts", "safety_monitor")]
    assert trial.items("queries", "sponsor") == trial.items("queries", "sponsor", kind="cannot_judge") == []
    assert trial.status("sponsor")["queries"] == {}


def test_an_event_counts_as_related_once_the_monitor_says_so(harness):
    trial, events = started(harness, adverse_event={"relation": {"one_of": ["POSSIBLE", "PROBABLE"]}})
    event = events.add("adverse_event", "P1", on=3, term="Hepatitis", serious=True, relation="Not related.")
    trial.post(events)
    assert firings(trial) == []
    assessment = {"participant": "P1", "event": event["id"], "cause": "definite", "expected": False}
    harness.console(trial, "safety_monitor").signed_call("cases/assessments", assessment)
    assert firings(trial) == [event["id"]]


@pytest.mark.parametrize(
    ("rule", "condition"),
    [(ANY_CASE, {"term": "Anaphylaxis"}), ({"kind": "halting", "adverse_event": {}, "notify": ["dsmb"]}, {})],
    ids=["named", "quoted"],
)
def test_an_erasure_keeps_a_term_that_a_decision_rests_on(harness, rule, condition):
    trial, events = started(harness, rule, adverse_event=condition)
    event = events.add("adverse_event", "P1", on=3, term="Anaphylaxis", serious=False, action="Rang 07700 900123")
    events.correct(event, action="Adrenaline")
    trial.post(events)
    before, (entry,) = trial.export(), [it for it in trial.logged("event") if it["data"]["id"] == event["id"]]
    asked = harness.console(trial, "statistician").signed_call("erasures", {"entry": entry["seq"], "reason": "Stray"})
    harness.console(trial, "dsmb").signed_call(f"erasures/{asked['id']}/order", {"reason": "Checked"})
    after = trial.export()
    assert (b"07700" in after, firings(trial)) == (False, [event["id"]])
    assert list(verify(after.splitlines(), earlier=Export(before.splitlines())).erased) == [entry["seq"]]
    assert recompute(Export(after.splitlines())).decisions == len(trial.items("decisions"))
    assert trial.post(event)["duplicates"] == 1


def erase(harness, trial, events):
    asker, orderer = harness.console(trial, "statistician"), harness.console(trial, "dsmb")
    for entry in [it for it in trial.logged("event") if it["data"]["id"] in [event["id"] for event in events]]:
        asked = asker.signed_call("erasures", {"entry": entry["seq"], "reason": "Stray"})
        orderer.signed_call(f"erasures/{asked['id']}/order", {"reason": "Checked"})


@pytest.mark.parametrize("database_url", [None])
def test_erasing_a_follow_up_or_two_unlike_terms_changes_no_decision(harness):
    rule = {"kind": "halting", "adverse_event": {}, "same": "term", "at_least": 2, "notify": ["dsmb"]}
    trial, events = started(harness, rule, adverse_event={})
    events.enrol(arm="drug", baseline={"age": 60})
    stray = [events.add("adverse_event", it, on=3, term=f"Cough; ring {it}", serious=False) for it in ("P1", "P2")]
    first, second = (events.correct(it, term="Cough") for it in stray)
    follow_up = events.correct(first, action="Rang 07700 900123")
    events.correct(follow_up, action="Linctus"), events.retract(second)
    trial.post(events)
    decided = len(trial.items("decisions"))
    erase(harness, trial, [*stray, follow_up])
    export = trial.export()
    assert (b"07700" in export, b"; ring" in export) == (False, False)
    assert recompute(Export(export.splitlines())).decisions == decided == 2


@pytest.mark.parametrize("database_url", [None])
def test_the_past_is_shown_with_the_monitors_view_of_cause_as_it_then_was(harness):
    trial, events = started(harness, adverse_event={"related": True})
    event = events.add("adverse_event", "P1", on=3, term="Hepatitis", serious=True, relation="Not related.")
    trial.post(events)
    monitor, values = harness.console(trial, "safety_monitor"), []
    for cause in ("probable", "unrelated"):
        monitor.signed_call(
            "cases/assessments", {"participant": "P1", "event": event["id"], "cause": cause, "expected": False}
        )
    with harness.service.reading(trial.id) as log:
        saved = saved_trial(harness.service, log)
        caller = Caller(saved.protocol, Actor("A member", "dsmb"), None)
        for step in log.of_kind("case"):
            values += [it.value("toxic") for it in records_then(log, caller, saved.protocol, day(5), step.seq)]
    assert values == [True, None]
