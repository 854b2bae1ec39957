import pytest

from support.blrm import blrm
from support.crm import crm
from support.doses import boin, expanding, three_plus_three
from support.halting_designs import halting, with_arms
from support.multi_arm import several_arms
from support.one_arm import one_arm, simon, toxicity
from support.protocol_cases import example, loaded
from support.trials import dose_finding, efficacy, safety, two_arms
from trialwatch.protocol.examples import example_names
from trialwatch.protocol_checks import load_cases, run_cases, warnings_about
from trialwatch.rules.registry import KINDS


def warnings(content):
    return [str(problem) for problem in warnings_about(loaded(content))]


def count(*when, at_least=1):
    return {"kind": "count", "when": when, "at_least": at_least, "notify": ["dsmb"]}


def aged(**where):
    return {"baseline": "age", "where": where}


def bounded(z):
    return two_arms(rule=efficacy([8, 100], boundary={"z": [z, 2], "sided": 2}))


ANY_SIZE = {"promising_zone": {"at_least": 0.3, "below": 0.8}, "at_most": 400}
NOBODY = {"populations": {"old": [{"age": {"above": 80}}], "young": {"age": {"below": 40}}}, "eligibility": "young"}
NEVER = [
    (dose_finding(max_per_dose=3, toxicity_cutoff=0.999), "dose.toxicity_cutoff", "even 3 of 3"),
    (dose_finding(efficacy_limit=0.01, max_participants=30), "dose.efficacy_cutoff", "even 0 of 30"),
    (dose_finding(max_participants=9), "dose.max_participants", "doses 4 to 5 can never be reached"),
    (dose_finding(max_per_dose=9), "dose.explore_at", "no dose can ever be explored"),
    (three_plus_three(1, max_participants=5), "dose.max_participants", "no dose can ever be the MTD"),
    (boin(early_stop_at=9, max_per_dose=9), "dose.early_stop_at", "can never end the trial"),
    (boin(min_to_eliminate=12, max_per_dose=9), "dose.min_to_eliminate", "even 9 of 9"),
    (crm(start_dose=5), "dose.start_dose", "an overdose under the prior"),
    (blrm(max_increase=0.5), "dose.max_increase", "no dose above 1 can ever be advised"),
    (expanding({"futility": {"limit": 0.001, "cutoff": 0.99, "min_evaluable": 9}}), "futility", "closed as futile"),
    (two_arms(rule=safety(prior=[1, 200], looks=[10, 20])), "rule.cutoff", "the rule can never fire"),
    (two_arms(rule=safety(looks=[1, 20])), "rule.cutoff", "the analysis at 1 can never fire"),
    (two_arms(rule=safety(population="old")) | NOBODY, "rule.population", "nobody in old is eligible"),
    (two_arms(rule=safety(looks=[20, 200])) | {"max_participants": 100}, "rule.looks", "200 can never be reached"),
    (example("bop2", "activity", looks=[1, 40], prior=[2, 8]), "activity.looks", "at 1 can never stop the trial"),
    (example("noninferiority", "not_worse", noninferiority={"difference": 0.8}), "noninferiority", "80 points worse"),
    (example("noninferiority", "not_worse", boundary={"z": [3, 1.66], "sided": 1}), "boundary", "for a 95% one"),
    (several_arms() | {"max_participants": 180}, "rule.looks", "because looks count controls"),
    (several_arms(arms="abc", treated=["a", "b"], added=["c"]), "rule.added", "error can reach 0.0375"),
    (example("promising-zone", "efficacy", resize=ANY_SIZE), "efficacy.resize", "work the interim effect back"),
    (bounded(3), "rule.boundary", "the analysis at 8 can never show benefit"),
    (example("select2", "primary", efficacy=26.04), "primary.efficacy", "200 and 380 can never show benefit"),
    (example("focas", "change", looks=[1, 42]), "change.looks", "an arm would be empty"),
    (two_arms(rule=count(aged(above=80), aged(below=70))), "rule.when", "the rule can never fire"),
    (example("focas", "relapse", at_least=51), "relapse.at_least", "more than the trial's 50"),
    (example("escape", "fast_reperfusion", when=[aged(above=9), aged(below=9)]), "fast_reperfusion.when", "never fire"),
    (example("select2", "mortality_gap", min_per_arm=281), "mortality_gap.min_per_arm", "can never fire"),
    (example("vaccine", "efficacy", looks=[4, 62, 92, 120, 164]), "efficacy.efficacy", "at 4 can never show benefit"),
    (example("response-adaptive", "weights") | {"max_participants": 90}, "weights.burn_in", "can never change"),
    (one_arm(rule=simon()) | {"max_participants": 9}, "rule.looks", "can be replaced"),
    (two_arms(rule=simon(treated="drug")), "rule.treated", "does not pause"),
    (one_arm(rule=toxicity(min_participants=9)) | {"max_participants": 8}, "rule.participants", "can never fire"),
    (one_arm(rule=toxicity()) | {"max_participants": 40}, "rule.participants", "a false alarm is likelier"),
    (with_arms(10, rule=halting(at_least=11)), "rule.at_least", "more than the trial's 10"),
]


@pytest.mark.parametrize("name", example_names())
def test_the_examples_have_no_warning(name):
    assert warnings(example(name)) == []


@pytest.mark.parametrize(("content", "key", "cause"), NEVER, ids=[key for _, key, _ in NEVER])
def test_what_can_never_happen_is_named_with_its_key(content, key, cause):
    found = warnings(content)
    assert any(key in it and cause in it for it in found), found


def test_every_kind_of_rule_can_be_warned_of():
    protocols = [loaded(content) for content, *_ in NEVER]
    assert {it.rules[problem.path[1]].kind for it in protocols for problem in warnings_about(it)} == set(KINDS)


def test_what_is_only_just_possible_has_no_warning():
    assert warnings(two_arms(rule=count(aged(at_least=80), aged(at_most=80)))) == []
    assert warnings(two_arms(rule=count(aged(above=80), aged(below=80.5)))) == []
    assert warnings(example("select2", "mortality_gap", min_per_arm=280)) == []
    assert warnings(boin(max_participants=13)) == []


def test_a_retired_rule_has_no_warning():
    assert warnings(two_arms(rule=safety(prior=[1, 200], looks=[10, 20], retired=True))) == []


@pytest.mark.parametrize(
    ("contents", "worst"),
    [
        ([bounded(z) for z in (2.8, 2.82, 2.83, 2.9)], "{drug: 4/4, placebo: 0/4}"),
        (
            [two_arms(rule=safety(prior=[1, b], looks=[5], margin=None, control=None)) for b in range(1, 9)],
            "{drug: 5/5}",
        ),
    ],
    ids=["group_sequential", "bayes_safety"],
)
def test_the_warning_begins_just_where_the_live_rule_stops_firing(contents, worst):
    protocols = [loaded(content) for content in contents]
    text = f"worst: {{given: {worst}, expect: nothing}}"
    quiet = [run_cases(load_cases(text, it), it)[0].passed for it in protocols]
    assert [bool(warnings_about(it)) for it in protocols] == quiet
    assert set(quiet) == {True, False}
