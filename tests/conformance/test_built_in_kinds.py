"""Every built-in kind passes the conformance suite, in each of its main configurations."""

import pytest

from support.adaptive import counting, enriching, gap, normal, target
from support.blrm import blrm
from support.crm import crm
from support.doses import boin, nsclc, three_plus_three
from support.halting import halting, with_arms, with_doses
from support.multi_arm import several_arms
from support.one_arm import one_arm, simon, toxicity
from support.trials import dose_finding, efficacy, safety, two_arms
from support.vaccines import BINARY, TIMED, small_vaccine
from support.weights import adaptive, weighing
from trialwatch.conduct.inputs import ActionTaken
from trialwatch.rules.registry import KINDS
from trialwatch.testing import conformance_checks

WINDOW = {"window": "20d", "tolerance": "5d"}
WINDOWS = {"bleed": {"type": "binary", "window": "3d"}, "well": {"type": "binary", "better": "higher"} | WINDOW}
SIGNED = {"data_cut": "signed", "action": "hold"}
ENDPOINTS = {
    "binary": {"type": "binary", "better": "higher"},
    "ordinal": {"type": "ordinal", "levels": [0, 1, 2, 3], "better": "lower"},
    "number": {"type": "number", "better": "higher"},
    "time_to_event": {"type": "time_to_event", "better": "longer"},
}


def sequential(kind, *, binding=False, repeated=None, **changes):
    """With the other types of endpoint as secondary analyses."""
    endpoints = {name: endpoint | WINDOW for name, endpoint in ENDPOINTS.items()}
    endpoints[kind] |= {"repeated": repeated} if repeated else {}
    rule = efficacy([6, 10, 18], endpoint=kind, safety_looks=[3], **changes)
    rule["analyses"] = [{"name": name, "endpoint": name, "safety": True} for name in endpoints]
    rule["boundary"] = {"family": "spending_pocock", "alpha": 0.1, "sided": 1}
    rule["futility"] = {"family": "spending_pocock", "beta": 0.2, "binding": binding}
    return two_arms(endpoints, rule=rule)


def together(**changes):
    bleeding = safety(looks={"first": 5, "every": 4}, limit=0.2, cutoff=0.8, action="hold")
    old = safety(looks={"with": "benefit"}, population="old")
    protocol = two_arms(WINDOWS, bleeding=bleeding, bleeding_old=old, benefit=efficacy([10, 20, 40], **changes))
    return protocol | {"max_participants": 36, "allocation": {"method": "blocks", "sizes": [4]}}


def expansion():
    protocol = nsclc() | {"endpoints": dose_finding(window="8d")["endpoints"]}
    rule = protocol["rules"]["dose"]
    rule["expansion"] |= {"after": 9, "earliest": 4, "min_per_dose": 2, "look_every": 3}
    rule |= {"max_participants": 21, "decided_by": "dsmb"}
    return protocol


def binary(**changes):
    rule = {"kind": "bayes_binary", "endpoint": "well", "treated": "drug", "prior": [1, 1], "notify": ["dsmb"]}
    return two_arms(WINDOWS, rule=rule | {"looks": [6, 10, 14]} | changes)


def resizing(looks, **how):
    return two_arms(rule=efficacy(looks, resize={"at_most": 20} | how)) | {"max_participants": 20}


PLAIN = {
    "bayes_binary": binary(reference_rate=0.4, bop2={"lambda": 0.8, "gamma": 1}) | {"arms": ["drug"]},
    "bayes_normal": normal(),
    "bayes_safety": two_arms(WINDOWS, rule=safety(looks=[3, 6], action="hold")) | {"max_participants": 14},
    "blrm": blrm(max_participants=9),
    "boin": boin(max_participants=9),
    "boin12": dose_finding(max_participants=9),
    "case_split": small_vaccine(TIMED | WINDOW, cases_after="2d", exposure="allocation") | {"max_participants": 24},
    "count": two_arms(rule=counting(action="hold")) | {"max_participants": 14},
    "crm": crm(max_participants=9),
    "enrichment": enriching(looks=[8, 12, 16], futility=-1),
    "enrolment_target": two_arms(rule=target()) | {"max_participants": 14},
    "group_sequential": two_arms(rule=efficacy([6, 12])),
    "halting": with_arms(at_least=2, same="term", action="hold", hold_dosing="cases") | {"max_participants": 14},
    "multi_arm": several_arms(looks=[3, 6]),
    "rate_gap": two_arms(rule=gap(min_per_arm=3, gap=0.05)) | {"max_participants": 14},
    "response_adaptive": adaptive(weighing(burn_in=6, update_every=4, min_per_arm=1)) | {"max_participants": 16},
    "three_plus_three": three_plus_three(3),
    "simon": one_arm(rule=simon(futile_at_most=[0, 3])),
    "toxicity_boundary": one_arm("8d", rule=toxicity(action="hold")) | {"max_participants": 14},
}
ELABORATE = {
    "bayes_binary, two arms, signed": binary(
        control="placebo", margin=-0.05, efficacy=[None, 0.9, 0.8], predictive_futility=0.2, **SIGNED
    ),
    "bayes_normal, signed": normal(looks=[8, 16, 30], serious_adverse_events=True, **SIGNED),
    "blrm, declared": blrm(window="8d", max_participants=18, declare_mtd={"or_participants": 12}),
    "boin, late outcomes": boin(window="8d", target=0.2, max_participants=18, max_cohort_size=5),
    "boin, expansion": expansion(),
    "boin, an inserted dose": boin(3, max_participants=12) | {"dose_order": ["level 1", "level 3", "level 2"]},
    "boin12, late outcomes": dose_finding(window="8d", pending="impute", max_participants=18, max_cohort_size=5),
    "case_split, binary, signed": small_vaccine(BINARY | WINDOW, **SIGNED) | {"max_participants": 20},
    "case_split, by person-time": small_vaccine(TIMED | WINDOW, cases_after="2d", looks=[5, 9])
    | {"max_participants": 24},
    "crm, late outcomes": crm(window="8d", pending="impute", model="logistic", enough_at_dose=9, max_participants=18),
    "enrichment, signed": enriching(looks=[10, 20, 30], futility=-1, **SIGNED),
    "group_sequential, binary": sequential("binary", binding=True),
    "group_sequential, margin by ANCOVA": sequential("number", adjust_for=["age"], noninferiority={"difference": 1}),
    "group_sequential, blinded review": resizing([14], blinded={"at": 10, "rate": 0.1, "effect": "difference"}),
    "group_sequential, promising zone": resizing([8, 14], promising_zone={"at_least": 0.001, "below": 0.99}),
    "group_sequential, ordinal": sequential("ordinal"),
    "group_sequential, repeated number": sequential("number", binding=True, repeated="latest"),
    "group_sequential, time to event": sequential("time_to_event"),
    "group_sequential, time to event, signed": sequential("time_to_event", **SIGNED),
    "group_sequential, waiting for follow-up": two_arms({"well": TIMED | WINDOW}, rule=efficacy([5, 9]))
    | {"max_participants": 24},
    "halting, results by arm": two_arms(rule=halting(laboratory="hys_law", per="arm", share=0.3, min_treated=3))
    | {"max_participants": 12},
    "multi_arm, signed, double-blind": several_arms(
        WINDOWS["well"], looks=[3, 6, 9], futility={"z": [0, 0], "binding": False}, **SIGNED
    )
    | {"blinding": "double", "allocation": {"method": "blocks", "sizes": [3]}, "max_participants": 26},
    "multi_arm, time to event": several_arms(ENDPOINTS["time_to_event"] | WINDOW, looks=[2, 4]),
    "multi_arm, waiting for follow-up": several_arms(TIMED | WINDOW, looks=[3, 5], min_follow_up=0.9)
    | {"max_participants": 24},
    "simon, signed, with windows": one_arm("8d", rule=simon(missing="no_response", **SIGNED))
    | {"max_participants": 12},
    "several rules": together(),
    "several rules, double-blind": together() | {"blinding": "double"},
    "several rules, signed, by the events' dates": together(**SIGNED) | {"clock": "occurred"},
}


SUITES = {name: conformance_checks(it, seeds=[1, 2]) for name, it in (PLAIN | ELABORATE).items()}
BY_COHORT = with_doses(per="cohort", action="hold", scope="cohort", hold_dosing="everyone")
SUITES["halting, by dose cohort"] = conformance_checks(BY_COHORT, seeds=[1, 2], rules=["pause"])
BACKFILLING = boin(
    window="8d",
    max_participants=21,
    backfill={"max_per_dose": 6, "max_participants": 5},
    expansion={"after": 14, "earliest": 4, "look_every": 3, "doses": ["mtd", "mtd-1"]},
)
# The check of simulation compares a fast path with the fold, and none plays these keys.
SUITES["boin, backfill and blocks"] = [
    it for it in conformance_checks(BACKFILLING, seeds=[1, 2]) if it.__name__ != "simulation"
]


def cases(suites, left_out=()):
    checks = ((name, check) for name, suite in suites.items() for check in suite if check.__name__ not in left_out)
    return [pytest.param(check, id=f"{name}: {check.__name__}") for name, check in checks]


def test_no_kind_is_left_out():
    assert PLAIN.keys() == KINDS.keys()


QUICK = {name: conformance_checks(PLAIN[name], seeds=[0]) for name in ("boin", "group_sequential")}


@pytest.mark.parametrize("check", cases(QUICK, left_out=("display", "simulation")))
def test_a_kind_with_doses_and_one_with_looks_conform_on_one_trial(check):
    check()


@pytest.mark.slow
@pytest.mark.parametrize("check", cases(SUITES))
def test_every_kind_conforms_in_each_configuration(check):
    check()


@pytest.mark.slow
def test_the_untidy_trials_have_every_kind_of_event_and_the_committees_main_actions():
    names = "several rules, signed, by the events' dates", "enrichment, signed", "boin, expansion"
    entries = [step.entry for name in names for run in SUITES[name][0].args[0].untidy for step in run.steps]
    seen = {it.action.action if isinstance(it, ActionTaken) else type(it).__name__ for it in entries}
    assert seen >= {"sign_cut", "resume", "close_population", "close", "lock", "advance_clock", "Allocation"}
    assert seen >= {"Enrolment", "Outcome", "AdverseEvent", "Retraction", "Withdrawal", "Treatment"}
