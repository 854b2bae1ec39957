"""Untidy histories through the whole fold, against a model that counts everything afresh. The data are simulated."""

import random
from collections import Counter
from fractions import Fraction

import pytest
from pydantic import TypeAdapter

from support.halting import Halted, with_arms
from support.trials import day
from trialwatch.conduct.holds.dosing import is_dosing_held
from trialwatch.conduct.roster import Participant
from trialwatch.conduct.state import TrialState
from trialwatch.conduct.trial import Trial

PEOPLE = [f"P{number}" for number in range(1, 7)]
ALT = {"all": [{"analyte": "ALT", "times_upper_limit": {"at_least": 3}}]}
STATE, PARTICIPANT = TypeAdapter(TrialState), TypeAdapter(Participant)


def drawn_rule(draw):
    rule = {"adverse_event": {"grade": {"at_least": 3}, "related": True}, "laboratory": ALT, "action": "hold"}
    rule |= draw.choice([{}, {"same": "term"}]) | draw.choice([{}, {}, {"share": 0.5, "min_treated": 2}])
    scopes = [{}, {"scope": "participant"}, {"hold_dosing": "cases"}, {"hold_dosing": "everyone"}]
    scopes += [{"per": "cohort", "cohort_field": "group", "scope": "cohort", "hold_dosing": "everyone"}] * 2
    return rule | draw.choice(scopes) | {"at_least": draw.choice([1, 1, 2, 3])}


def drawn_facts(draw, kind):
    when = {"occurred_at": day(draw.randrange(3) if kind in ("enrolment", "dosing") else draw.randrange(9)).isoformat()}
    harm = {"term": draw.choice(["Rash", "RASH", "Fever"]), "serious": False, "grade": draw.choice([2, 3, 3])}
    return when | {
        "enrolment": {"arm": "drug", "site": draw.choice("12"), "baseline": {"age": 60, "group": draw.choice("AB")}},
        "adverse_event": harm | {"relation": draw.choice([None, "Possible", "Not related."])},
        "laboratory": {"analyte": draw.choice(["ALT", "SGPT"]), "value": draw.choice([20, 130]), "upper_limit": 40},
    }.get(kind, {})


def meeting(rule, facts):
    """How many times each participant meets the rule, by (participant, group, term), in the clusters that meet it."""
    times, treated, dosed = Counter(), Counter(), Counter()
    for person in PEOPLE:
        own = {kind: [it for it in facts if (it["participant"], it["type"]) == (person, kind)] for kind in KINDS}
        if not (own["enrolment"] or (own["dosing"] and "per" not in rule)):
            continue
        start = min(it["occurred_at"] for it in own["dosing"] or own["enrolment"])
        group = own["enrolment"][0]["baseline"]["group"] if "per" in rule else None
        harms = [it for it in own["adverse_event"] if it["grade"] == 3 and it["relation"] != "Not related."]
        terms = [it["term"].lower() for it in harms if it["occurred_at"] >= start]
        terms += ["alt" for at in {it["occurred_at"] for it in own["laboratory"] if it["value"] > 120} if at > start]
        times.update((person, group, "same" in rule and term) for term in terms)
        treated[group] += 1
        dosed[group, "by report"] += bool(own["dosing"])
        dosed[group] += bool(own["dosing"] or terms)

    def meets(group, term):
        cases, fewest = sum(it[1:] == (group, term) for it in times), rule.get("min_treated", 0)
        among = dosed[group] if dosed[group, "by report"] and dosed[group] >= fewest else treated[group]
        return cases >= rule["at_least"] and among >= fewest and Fraction(cases, among) >= rule.get("share", 0)

    return {case: count for case, count in times.items() if meets(*case[1:])}


KINDS = ("enrolment", "dosing", "adverse_event", "laboratory")


def restart(fold):
    old = fold.trial
    new = Trial(old.protocol, STATE.validate_json(STATE.dump_json(old.snapshot())), old.roster._archive)
    for participant in old.roster.everyone():
        new.roster.put(PARTICIPANT.validate_json(PARTICIPANT.dump_json(participant)), None)
    fold._trial = new


def resume_something(draw, fold):
    state = fold.trial.state
    holds = [{"cohort": it.cohort} for it in state.enrolment.holds]
    holds += [{"participant": it.whom.participant} for it in state.dosing.in_force if it.whom.participant]
    if holds:
        fold.act("dsmb", "resume", rule="pause", **draw.choice(holds))


def report_something(draw, fold, facts):
    if facts and draw.random() < 0.3:
        fact = facts.pop(draw.randrange(len(facts)))
        if draw.random() < 0.4:
            fold.events.retract(fact)
        else:
            facts.append(fold.events.correct(fact, **drawn_facts(draw, fact["type"])))
        return
    person, kind = draw.choice(PEOPLE), draw.choice(KINDS)
    if kind != "enrolment" or not any((it["participant"], it["type"]) == (person, kind) for it in facts):
        facts.append(fold.events.add(kind, person, **drawn_facts(draw, kind)))


def assert_held(fold, rule, person, group, *, enrolment):
    if enrolment and rule.get("scope") != "participant":
        assert group in [it.cohort for it in fold.trial.state.enrolment.holds]
    if rule.get("scope") == "participant" or rule.get("hold_dosing") in ("cases", enrolment and "everyone"):
        assert is_dosing_held(fold.trial.context, person)


def held_and_enrolled(fold, facts):
    enrolments = (it for it in facts if it["type"] == "enrolment")
    return {it["participant"]: it["site"] for it in enrolments if is_dosing_held(fold.trial.context, it["participant"])}


@pytest.mark.parametrize("seed", range(12))
def test_whoever_newly_meets_a_rule_is_alerted_and_held(seed):
    draw = random.Random(seed)
    rule, facts, met, ever = drawn_rule(draw), [], {}, set()
    fold = Halted(with_arms(**rule))
    for _ in range(80):
        before, decided, told, luck = met, len(fold.own), len(fold.notices("dosing_hold")), draw.random()
        held = {it for it in PEOPLE if is_dosing_held(fold.trial.context, it)}
        if luck < 0.15:
            resume_something(draw, fold)
        elif luck < 0.18:
            rule |= {"at_least": draw.choice([1, 2, 3])}
            fold.amend(with_arms(**rule))
        else:
            report_something(draw, fold, facts)
        if draw.random() < 0.3:
            restart(fold)

        met, status = meeting(rule, facts), fold.status.rules["pause"]
        assert (status.error, status.verdict) == (None, "triggered" if met else "continue")
        assert not met or set(status.values["participants"]) == {case[0] for case in met}
        alerts = [it for it in fold.own[decided:] if it.fired and not it.supersedes]
        assert met or not alerts
        # Someone who was counted before a share fell is no news when it rises again.
        for person, group, _ in met.keys() - (ever if "share" in rule else before.keys()):
            assert any(person in it.values["participants"] for it in alerts)
            assert_held(fold, rule, person, group, enrolment=True)
        for case in (it for it in met if met[it] > before.get(it, met[it])):
            assert_held(fold, rule, *case[:2], enrolment=rule["at_least"] == 1 and "share" not in rule)
        for person, site in held_and_enrolled(fold, facts).items():
            assert person in held or any(it.site in (None, site) for it in fold.notices("dosing_hold")[told:])
        ever |= met.keys()
