"""The tables that score a questionnaire, and what is refused of them."""

from itertools import product

import pytest

from support.questionnaires import AT_90, FUNCTION, HEALTH, ITEMS, SCORE, loaded, trial
from trialwatch.protocol.events import parse_event
from trialwatch.protocol.problems import InvalidInput
from trialwatch.protocol.questionnaires import Questionnaire

BY_TERMS = Questionnaire.parse(HEALTH)
EVERY_PROFILE = {it: BY_TERMS.score(it) for it in map("".join, product("123", repeat=5))}
LOOK_UP = {"items": ITEMS, "levels": [1, 2, 3]}


@pytest.mark.parametrize(
    ("profile", "score"),
    [
        ("11111", 1),
        ("21111", 0.87),  # 1 - 0.08 - 0.05
        ("11223", 0.28),  # 1 - 0.08 - 0.03 - 0.12 - 0.24 - 0.25
        ("33333", -0.51),  # each term is taken once
        ("11?23", None),
        ("11923", None),
    ],
)
def test_decrements(profile, score):
    assert BY_TERMS.score(profile) == score


@pytest.mark.parametrize(
    ("profile", "total"), [("1111", 4), ("2345", 14), ("22?2", 8), ("223?", 10), ("5955", 20), ("2??2", None)]
)
def test_a_sum_is_prorated_and_rounded_up(profile, total):
    assert Questionnaire.parse(FUNCTION).score(profile) == (total and 12.5 + 2.5 * total)


@pytest.mark.parametrize(("between", "point"), [(",", "."), ("\t", "."), (";", ",")])
def test_a_look_up_can_be_pasted(between, point):
    rows = (f"{profile}{between}{str(score).replace('.', point)}" for profile, score in EVERY_PROFILE.items())
    pasted = loaded(trial(health=LOOK_UP | {"profiles": "\n".join([f"state{between}index", *rows])}))
    assert {it: pasted.questionnaires["health"].score(it) for it in EVERY_PROFILE} == EVERY_PROFILE


@pytest.mark.parametrize("content", [HEALTH, FUNCTION])
def test_made_up_answers_have_the_nearest_score(content):
    questionnaire = Questionnaire.parse(content)
    scores = set(content["sums"].values() if "sums" in content else EVERY_PROFILE.values())
    for wanted in (-9, *(it + 0.001 for it in scores), 99):
        assert questionnaire.score(questionnaire.profile_near(wanted)) == min(scores, key=lambda it: abs(it - wanted))


def with_pain(*losses):
    return trial(health=HEALTH | {"decrements": HEALTH["decrements"] | {"pain": list(losses)}})


GOOD = {"good": {"type": "binary", "from": "utility", "where": {"above": 0.5}, "better": "higher"}}
COUNT = {
    "kind": "count",
    "when": [{"endpoint": "good", "where": {"one_of": [False]}}],
    "at_least": 3,
    "notify": ["dsmb"],
}
LOOKS = {"kind": "group_sequential", "endpoint": "utility", "treated": "drug", "control": "placebo", "looks": [10]}
LOOKS |= {"boundary": {"z": [1.96], "sided": 2}, "notify": ["dsmb"]}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (trial(health=LOOK_UP | {"profiles": "values.csv"}), "cannot name a file"),
        (trial(health=LOOK_UP | {"profiles": "11111,1\n11111,0.9"}), "has 11111 twice"),
        (trial(health=LOOK_UP | {"profiles": "11111,1\n11112,"}), "row 2, .* two numbers"),
        (trial(health=LOOK_UP | {"profiles": dict([*EVERY_PROFILE.items()][:-1])}), "lacks 1 of the 243 .* 33333"),
        (trial(health=LOOK_UP | {"profiles": EVERY_PROFILE | {"11114": 0.5}}), "11114: cannot come of 5 items"),
        (trial(health=LOOK_UP), "needs one table"),
        (trial(health=HEALTH | {"levels": [1, 2, 9]}), "leave out a code for no answer"),
        (trial(health=HEALTH | {"constant": 0.95}), "full_health"),
        (trial(health=HEALTH | {"any_at_least": {"4": 0.1}}), "not a level above the first"),
        (trial(health=HEALTH | {"min_answered": 4}), "only with `sums`"),
        (trial(health=FUNCTION | {"sums": FUNCTION["sums"] | {"9": 3.5}}), "sums.9: is 3.5, out of order"),
        (with_pain(0, -0.1, -0.3), "no minus sign"),
        (with_pain(0.1, 0.3), "each of the 3 levels"),
        (trial(endpoints={"utility": SCORE}), "window: is required"),
        (trial(endpoints={"utility": AT_90 | {"range": [0, 1]}}), "leaves out -0.51"),
        (trial(endpoints={"utility": AT_90 | {"scored_by": "helth"}}), "did you mean 'health'"),
        (trial(rules={"efficacy": LOOKS}), "rules.efficacy.endpoint: utility .* only `analyses`"),
        (trial(endpoints=GOOD, rules={"many": COUNT}), "good .* only `analyses`"),
        (trial(populations={"ill": {"before": {"below": 0.5}}}), "before .* only `analyses`"),
        (trial(allocation={"method": "minimisation", "factors": {"before": {"above": [0.5]}}}), "only `analyses`"),
        (trial(sources={"edc": {"endpoints": {"utility": {"items": ["a", "b"]}}}}), "a column for each of mobility"),
    ],
)
def test_refused_by_line(content, words):
    with pytest.raises(InvalidInput, match=words) as refusal:
        loaded(content)
    assert all(it.line for it in refusal.value.problems)


@pytest.mark.parametrize(
    ("value", "words"), [("11425", "activities is '4', .* levels 1 to 3"), (0.8, "no score"), ("1122", "5 items")]
)
def test_an_event_must_carry_answers(value, words):
    event = {"id": "1", "participant": "A", "occurred_at": "2026-01-01"}
    for rest in (
        {"type": "outcome", "endpoint": "utility", "value": value},
        {"type": "enrolment", "arm": "drug", "baseline": {"before": value}},
    ):
        with pytest.raises(InvalidInput, match=words):
            parse_event(event | rest, loaded(trial()))
