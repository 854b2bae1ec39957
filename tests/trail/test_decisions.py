"""The participants listed for a decision must add up to the counts that the rule itself logged."""

import random
from collections import Counter

import pytest

from support.adaptive import counting, enriching, gap, normal, target
from support.doses import boin
from support.trials import Events, day, dose_finding, efficacy, harmful, safety, two_arms, untidy

on_sqlite = pytest.mark.parametrize("database_url", [None])

GROUPS = {"treated": "drug", "control": "placebo", "higher": "placebo", "lower": "drug"}


def traced(harness, protocol, events, batch=1000):
    """Each decision, with everyone listed for it. The protocol must give some that supersede others."""
    trial = harness.trial(protocol)
    for start in range(0, len(events), batch):
        trial.post(events[start : start + batch])
        harness.work()
    decisions = trial.items("decisions")
    assert any(decision["supersedes"] for decision in decisions)
    return [(it, trial.items("audit/decision/participants", id=it["id"], limit=25)) for it in decisions]


def rate(listed, endpoint, **group):
    values = [it["outcomes"][endpoint] for it in listed if group.items() <= it.items()]
    return {"events": values.count(True), "n": len(values) - values.count(None)}


def then_corrected(events, outcomes, change):
    """Some outcomes are changed and some retracted, and one participant turns out to be on the other arm."""
    for outcome in outcomes[1:12:4]:
        events.correct(outcome, value=change(outcome["value"]))
    events.retract(outcomes[2])
    events.correct(events.find(outcomes[0]["participant"], type="enrolment"), arm="placebo")
    return events


def alternating(n, endpoint, value, **enrolment):
    events, draw = Events(), random.Random(1)
    people = [events.enrol(arm=["drug", "placebo"][index % 2], **enrolment) for index in range(n)]
    return events, [events.outcome(person, endpoint, value(draw)) for person in people]


@pytest.mark.slow
def test_safety_and_efficacy_looks_add_up_in_an_untidy_trial(harness):
    found = traced(harness, *untidy(3), batch=40)
    assert {decision["rule"] for decision, _ in found} == {"bleeding", "bleeding_old", "benefit"}
    for decision, listed in found:
        endpoint = "well" if decision["rule"] == "benefit" else "bleed"
        treated, control = (rate(listed, endpoint, arm=arm) for arm in ("drug", "placebo"))
        if decision["look"]:
            assert (treated, control) == (decision["inputs"]["treated"], decision["inputs"]["control"]), decision["id"]
            assert len(listed) == treated["n"] + control["n"]


@on_sqlite
def test_a_signed_cut_lists_the_cleaned_data_of_those_in_its_look(harness):
    events, outcomes = alternating(30, "well", lambda draw: draw.random() < 0.5)
    trial = harness.trial(two_arms(benefit=efficacy([20, 40], data_cut="signed")))
    trial.post(then_corrected(events, outcomes, lambda value: not value))
    harness.console(trial, "statistician").signed_call(
        "actions", {"action": "sign_cut", "rule": "benefit", "reason": "Clean"}
    )
    first, *_, signed = trial.items("decisions")
    assert (first["provisional"], signed["provisional"], first["n"], signed["n"]) == (True, False, 20, 19)
    for decision in (first, signed):
        listed = trial.items("audit/decision/participants", id=decision["id"])
        for group in ("treated", "control"):
            assert rate(listed, "well", arm=GROUPS[group]) == decision["inputs"][group]


@on_sqlite
def test_a_warning_lists_everyone_then_enrolled_and_says_so(harness):
    trial = harness.trial(two_arms(bleeding=safety()))
    trial.post(harmful())
    warning = trial.items("decisions")[0]
    page = trial.must(200, "GET", "audit/decision/participants", "inspector", params={"id": warning["id"]})
    assert warning["look"] is None
    assert rate(page["items"], "bleed", arm="drug")["events"] == warning["inputs"]["treated"]["events"]
    assert rate(page["items"], "bleed", arm="placebo") == warning["inputs"]["control"]
    assert "everyone then enrolled" in page["caveats"][0]


@pytest.mark.slow
@on_sqlite
def test_triggers_add_up_even_when_many_windows_end_at_one_moment(harness):
    events, outcomes = alternating(40, "bleed", lambda draw: draw.random() < 0.6)
    events.day = 10
    rules = {"count": counting(at_least=5), "target": target(at_least=8), "gap": gap(gap=0.01, min_per_arm=5)}
    protocol = two_arms({"bleed": {"type": "binary", "window": "3d"}}, **rules)
    for outcome in outcomes:
        outcome["final"] = True
    events.add("withdrawal", "P40")
    then_corrected(events, outcomes, lambda value: not value)
    found = traced(harness, protocol | {"clock": "occurred", "max_participants": 100}, events)
    assert {decision["rule"] for decision, _ in found} == rules.keys()
    for decision, listed in found:
        if decision["rule"] == "gap":
            assert {group: rate(listed, "bleed", arm=GROUPS[group]) for group in ("higher", "lower")} == decision[
                "inputs"
            ]
        else:
            assert [it["arm"] for it in listed] == ["drug"] * decision["inputs"]["count"]


@pytest.mark.slow
@on_sqlite
def test_enrichment_adds_up_level_by_level(harness):
    events, outcomes = alternating(65, "mrs", lambda draw: draw.randrange(7), baseline={"age": 85})
    for decision, listed in traced(harness, enriching(), then_corrected(events, outcomes, lambda it: (it + 3) % 7)):
        counts = Counter((it["arm"], it["outcomes"]["mrs"]) for it in listed)
        for group, logged in decision["inputs"]["counts"]["all"].items():
            assert [counts[GROUPS[group], level] for level in range(7)] == logged


@pytest.mark.slow
@on_sqlite
def test_the_normal_model_and_the_safety_rule_that_follows_it_add_up(harness):
    events, outcomes = alternating(10, "change", lambda draw: draw.randint(-5, 5))
    events.insert(10, {**events[0], "id": "harm", "type": "outcome", "endpoint": "sae", "value": True})
    del events[10]["arm"]
    for decision, listed in traced(harness, normal(), then_corrected(events, outcomes, lambda value: value + 2)):
        if decision["rule"] == "rule":
            for group in ("treated", "control"):
                values = [it["outcomes"]["change"] for it in listed if it["arm"] == GROUPS[group]]
                logged = decision["inputs"][group]
                assert (len(values), sum(values)) == pytest.approx((logged["n"], logged["n"] * (logged["mean"] or 0)))
        elif decision["look"]:
            assert rate(listed, "sae", arm="drug") == decision["inputs"]["treated"]


@on_sqlite
def test_times_to_event_add_up(harness):
    events, _ = alternating(30, "death", bool)
    del events[30:]
    deaths = [events.outcome(f"P{number}", "death", True, on=number) for number in range(1, 14)]
    events.day = 20
    events.outcome(events.enrol(arm="drug", on=8), "death", False)  # after the first cut-off
    for number in range(14, 31):
        events.outcome(f"P{number}", "death", False)
    events.outcome(events.enrol(arm="drug", on=9), "death", False)  # reported after both looks
    events.retract(deaths[0])
    protocol = two_arms(
        {"death": {"type": "time_to_event", "better": "longer"}}, rule=efficacy([6, 12, 24], endpoint="death")
    )
    for decision, listed in traced(harness, protocol | {"clock": "occurred"}, events):
        assert len(listed) == decision["n"]
        for group in ("treated", "control"):
            assert rate(listed, "death", arm=GROUPS[group])["events"] == decision["inputs"][group]["events"]


@pytest.mark.slow
@on_sqlite
@pytest.mark.parametrize("protocol", [boin(), dose_finding()], ids=["boin", "boin12"])
def test_dose_decisions_add_up_dose_by_dose(harness, protocol):
    events = Events().cohorts("1NNE 2NTE 2ENN 3TTT")
    events.correct(events.find("P4", endpoint="dlt"), value=True)
    events.retract(events.find("P7", type="enrolment"))
    for decision, listed in traced(harness, protocol, events):
        rates = [rate(listed, "dlt", dose=dose) for dose in range(1, 6)]
        if "toxicity" in decision["inputs"]:
            assert rates == decision["inputs"]["toxicity"]
        else:
            assert rates == [{"events": it["toxicities"], "n": it["toxicity_n"]} for it in decision["inputs"]["doses"]]


@pytest.mark.slow
def test_a_decision_leads_to_its_cause_its_alert_and_what_superseded_it(harness):
    trial, events = harness.trial(two_arms(bleeding=safety())), harmful()
    trial.member("dsmb", email="chair@example.org")
    trial.post(events)
    alert = trial.items("alerts", "dsmb")[-1]
    trial.must(201, "POST", f"alerts/{alert['id']}/acknowledgement", "dsmb")
    trial.post([events.correct(events.find("P21", endpoint="bleed"), value=False, occurred_at=day(1).isoformat())])
    inspector = harness.console(trial, "inspector")

    look = inspector.get("trail/decision", id=alert["about"]["decision"])
    assert "reported bleed of P40 as no." in look.text.partition("What led to it")[2].partition("Its alert")[0]
    assert "by The dsmb" in look.text
    assert "21 P21 drug bleed: yes" in look.text
    assert "misread" not in look.text
    assert inspector.url("trail/entries/1") in look.links
    assert "It was superseded by bleeding-3." in look.text

    revised = inspector.get("trail/decision", id="bleeding-3")
    assert "Supersedes bleeding-2" in revised.text
    assert "21 P21 drug bleed: no" in revised.text
