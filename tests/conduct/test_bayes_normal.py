import pytest

from support.adaptive import normal
from support.fold import Fold
from support.reference import book, cases
from support.trials import day
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.problems import InvalidInput

PRIORS = book("focas_posterior")["priors"]


@pytest.mark.parametrize("case", cases("focas_posterior"))
def test_the_posterior_and_verdict_match_the_reference(case):
    fold = Fold(normal(prior=PRIORS[case["prior"]], looks=[10, 20, 30, 42]))
    for y, treated, site, sae in zip(case["y"], case["treated"], case["site"], case["sae"], strict=True):
        participant = fold.events.enrol(arm="drug" if treated else "placebo", site=site)
        fold.events.outcome(participant, "sae", bool(sae))
        fold.events.outcome(participant, "change", y)
    said = looks(fold, "rule")[-1] if case["verdict"] else fold.status.rules["rule"]
    assert said.values["p_better"] == pytest.approx(case["p_treated_lower"], abs=1e-8)
    assert (said.n, said.verdict) == (len(case["y"]), case["verdict"] or "continue")


def looks(fold, rule):
    return [look for look in fold.looks if look.rule == rule]


def pairs(fold, count, treated=4, control=4):
    """Outcomes for pairs of participants, with no word on adverse events. Odd numbers are on the drug."""
    return [
        fold.events.outcome(fold.events.enrol(arm=arm), "change", y)
        for _ in range(count)
        for arm, y in (("drug", treated), ("placebo", control))
    ]


def events_seen(fold):
    """For each rule, the look and the treated participants with an event, decision by decision."""
    seen = [[(look.look, look.inputs["treated"]["events"]) for look in looks(fold, name)] for name in ("rule", "harm")]
    assert seen[0] == seen[1]
    return seen[0]


def test_a_look_waits_for_no_report_that_there_was_no_event():
    fold = Fold(normal())
    pairs(fold, 2)
    assert [(look.rule, look.n, look.verdict) for look in fold.looks] == [
        ("rule", 4, "continue"),
        ("harm", 2, "continue"),
    ]


def test_the_last_look_does_not_wait_when_the_last_outcome_completes_an_interim_one():
    fold = Fold(normal() | {"max_participants": 4})
    pairs(fold, 2)
    assert [(look.rule, look.look, look.verdict) for look in fold.looks] == [
        ("rule", 1, "continue"),
        ("harm", 1, "continue"),
        ("rule", 2, "no_difference"),
        ("harm", 2, "continue"),
    ]


def test_a_later_event_and_visit_leave_a_provisional_look_alone():
    protocol = normal(data_cut="signed")
    protocol["endpoints"]["change"]["repeated"] = "latest"
    fold = Fold(protocol)
    pairs(fold, 2)
    fold.wait_until(5)
    fold.events.outcome("P1", "sae", True)
    fold.events.outcome("P1", "change", 9)
    assert len(looks(fold, "rule")) == 1


def test_safety_does_not_give_up_on_someone_who_had_the_event_and_withdrew():
    fold = Fold(normal())
    participant = fold.events.enrol(arm="drug")
    fold.events.outcome(participant, "sae", True)
    fold.events.add("withdrawal", participant)
    assert fold.trial.rules["harm"].awaited == 1


def test_safety_counts_the_people_in_the_look_and_no_others():
    fold = Fold(normal(serious_adverse_events=True))
    pairs(fold, 1)
    for participant in ("P1", "P1", "P2", fold.events.enrol(arm="drug")):
        fold.events.add("adverse_event", participant, term="Sepsis", serious=True)
    fold.events.add("adverse_event", pairs(fold, 1)[0]["participant"], term="Rash", serious=False)
    assert looks(fold, "harm")[0].inputs["treated"] == {"events": 1, "n": 2}


@pytest.mark.parametrize("onset", [0, 5])
def test_an_event_reported_after_a_look_is_news_for_the_next(onset):
    fold = Fold(normal())
    pairs(fold, 2)
    fold.events.outcome("P1", "sae", True, on=onset)
    pairs(fold, 2)
    assert events_seen(fold) == [(1, 0), (2, 1)]


def test_a_later_correction_does_not_carry_news_back_into_a_look():
    fold = Fold(normal())
    first = pairs(fold, 2)[0]
    fold.events.outcome("P1", "sae", True, on=5)
    fold.events.correct(first, value=3)
    assert [look.inputs["treated"] for look in looks(fold, "rule")] == [
        {"n": 2, "mean": 4, "events": 0},
        {"n": 2, "mean": 3.5, "events": 0},
    ]
    assert len(looks(fold, "harm")) == 1


@pytest.mark.parametrize(("onset", "seen", "enrolment"), [(0, [(1, 0), (1, 1)], "hold"), (5, [(1, 0)], "open")])
def test_a_no_corrected_to_yes_reaches_back_to_its_onset(onset, seen, enrolment):
    fold = Fold(normal())
    pairs(fold, 1)
    report = fold.events.outcome("P1", "sae", False)
    pairs(fold, 1)
    fold.events.correct(report, value=True, occurred_at=day(onset).isoformat())
    assert (events_seen(fold), fold.status.enrolment) == (seen, enrolment)


def test_a_retracted_event_leaves_the_looks_that_counted_it():
    fold = Fold(normal())
    pairs(fold, 1)
    report = fold.events.outcome("P1", "sae", True)
    pairs(fold, 1)
    fold.events.retract(report)
    assert events_seen(fold) == [(1, 1), (1, 0)]
    assert [(look.verdict, look.fired) for look in looks(fold, "harm")] == [("harm", True), ("continue", True)]


def test_events_between_looks_that_settle_the_next_hold_at_once():
    fold = Fold(normal())
    pairs(fold, 2)
    for participant in ("P1", "P3"):
        fold.events.outcome(participant, "sae", True)
    assert [(warning.rule, warning.verdict, warning.holds) for warning in fold.warnings] == [("harm", "harm", True)]


def test_when_both_fire_both_are_recorded_and_safety_keeps_its_hold():
    fold = Fold(normal(action="hold"))
    pairs(fold, 1, treated=-5)
    fold.events.outcome("P1", "sae", True)
    pairs(fold, 1, treated=-5)
    assert [(look.verdict, look.holds) for look in fold.looks] == [("benefit", True), ("harm", True)]
    fold.act("dsmb", "resume", rule="rule")
    assert fold.status.enrolment == "hold"


@pytest.mark.parametrize("planned", [[4], [10, 20]])
def test_at_the_last_look_there_is_no_futility_and_safety_is_only_reported(planned):
    fold = Fold(normal(looks=planned))
    pairs(fold, 1, treated=20)
    fold.events.outcome("P1", "sae", True)
    pairs(fold, 1, treated=20)
    fold.act("sponsor", "close")
    assert fold.looks[0].values["p_better"] < 0.15
    assert [(look.verdict, look.holds) for look in fold.looks] == [("no_difference", False), ("harm", False)]


def test_with_an_empty_arm_the_probability_is_reported_and_no_cutoff_applies():
    fold = Fold(normal())
    for _ in range(4):
        fold.events.outcome(fold.events.enrol(arm="drug"), "change", -20)
    look = looks(fold, "rule")[0]
    assert (look.values["p_better"] > 0.99, look.verdict) == (True, "continue")
    assert "an arm has nobody who counts" in look.reason


def test_higher_can_be_better_and_nothing_need_be_adjusted_for():
    protocol = normal(adjust_for=None, prior=PRIORS["fitted"] | {"sae_mean": None, "sae_sd": None})
    protocol["endpoints"]["change"]["better"] = "higher"
    lower = Fold(normal())
    pairs(lower, 2, treated=1)
    p_lower, p_higher = (it.looks[0].values["p_better"] for it in (lower, Fold(protocol, lower.events)))
    assert p_higher == pytest.approx(1 - p_lower)


def test_a_past_look_is_checked_again_under_the_settings_it_was_taken_with():
    fold = Fold(normal())
    first = pairs(fold, 2)[0]
    rule = fold.trial.rules["rule"]
    rule.memory.amended[1] = normal()["rules"]["rule"]
    rule.settings = load_protocol(normal(efficacy=0.2)).rules["rule"]
    vars(rule).pop("design")
    fold.events.correct(first, value=3)
    assert (looks(fold, "rule")[-1].verdict, fold.status.rules["rule"].verdict) == ("continue", "benefit")


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"prior": {}}, "treated_sd: is required"),
        ({"prior": PRIORS["fitted"] | {"site_sd": 0}}, "site_sd"),
        ({"prior": PRIORS["fitted"] | {"sae_sd": None}}, "is required with `adjust_for`"),
        ({"adjust_for": "change"}, "this needs binary"),
        ({"endpoint": "well"}, "name an endpoint of type number"),
        ({"efficacy": 81}, "looks like a percentage"),
        ({"futility": 0.9}, "should be below `efficacy`"),
        ({"looks": [5000]}, "limit of 2,000"),
    ],
)
def test_bad_settings_are_refused_with_the_remedy(changes, advice):
    with pytest.raises(InvalidInput) as refusal:
        load_protocol(normal(**changes))
    assert advice in str(refusal.value)
