"""A value from far outside its window is never used in silence, and a protocol can have it treated as missing."""

import pytest

from support.fold import Fold
from support.trials import efficacy, safety, two_arms
from trialwatch.analysis.data import Data
from trialwatch.analysis.running import run_analyses
from trialwatch.conduct.awaited import late_outcomes
from trialwatch.conduct.data_warnings import warnings_on
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.status import status_of
from trialwatch.protocol.problems import InvalidInput

SCORE = {"type": "number", "better": "lower", "window": "12w", "tolerance": "14d"}
ARMS = {"treated": "drug", "control": "placebo"}
COUNTED = "3 values of score (2 on drug, 1 on placebo)"


def protocol(**score):
    endpoints = {
        "score": SCORE | score,
        "high": {"type": "binary", "better": "lower", "from": "score", "where": {"above": 12}},
    }
    analyses = {
        "means": {"kind": "ancova", "endpoint": "score", **ARMS},
        "derived": {"kind": "chi_square", "endpoint": "high", **ARMS},
        "other": {"kind": "chi_square", "endpoint": "well", **ARMS},
    }
    return two_arms(endpoints, main=efficacy([9, 20], endpoint="score"), bleeding=safety()) | {
        "analyses": analyses,
        "populations": {},
    }


def followed(fold):
    """Six are seen at week 12, and three only at six months."""
    people = [fold.events.enrol(arm=("drug", "placebo")[place % 2]) for place in range(9)]
    for place, person in enumerate(people):
        fold.events.outcome(person, "score", 10 + place, on=84 if place < 6 else 182)
    return fold


def analysed(fold):
    results = run_analyses(Data.of(fold.trial, fold.decisions), fold.protocol.analyses)
    return {name: " ".join(it.values.get("warnings", ())) for name, it in results.items()}


@pytest.mark.parametrize("score", [{}, {"repeated": "latest"}])
def test_the_decision_the_status_and_the_analyses_count_them_by_arm(score):
    fold = followed(Fold(protocol(**score)))

    (warning,) = warnings_on(fold.looks[-1])
    assert COUNTED in warning
    assert "`after_window: missing`" in warning
    assert [name for name, it in fold.status.rules.items() if warning in it.reason] == ["main"]
    assert fold.status.warnings == [warning]
    assert [name for name, it in analysed(fold).items() if warning in it] == ["means", "derived"]
    assert not status_of(fold.trial, [], role="sponsor").warnings
    fold.events.retract(fold.events[-1])
    assert "2 values of score (1 on drug, 1 on placebo)" in fold.status.warnings[0]


def test_a_later_visit_that_is_not_used_is_not_counted():
    fold = Fold(protocol(repeated="latest"))
    person = fold.events.enrol(arm="drug")
    for on in (84, 182):
        fold.events.outcome(person, "score", 10, on=on)
    assert fold.status.queries == {"outside_window": 1}
    assert not fold.status.warnings


def test_a_decision_of_an_earlier_release_keeps_its_words():
    fold = followed(Fold(protocol(), as_released=True))
    assert not warnings_on(fold.looks[-1])
    assert COUNTED in fold.status.rules["main"].reason


@pytest.mark.parametrize("score", [{}, {"repeated": "latest"}])
@pytest.mark.parametrize("by_amendment", [False, True])
def test_they_can_be_treated_as_missing(score, by_amendment):
    strict = protocol(after_window="missing", **score)
    fold = followed(Fold(protocol(**score) if by_amendment else strict))
    if by_amendment:
        fold.amend(strict)
    assert fold.status.rules["main"].n == 6
    assert fold.status.queries == {"outside_window": 3, "overdue": 3}
    assert not any("outside" in it for it in [*fold.status.warnings, *analysed(fold).values()])


@pytest.mark.parametrize(("on", "value"), [(98, 25), (99, None)])
def test_a_trigger_sees_even_a_value_that_is_treated_as_missing(on, value):
    trigger = {
        "kind": "count",
        "when": [{"endpoint": "score", "where": {"at_least": 20}}],
        "at_least": 1,
        "notify": ["dsmb"],
    }
    fold = Fold(two_arms({"score": SCORE | {"after_window": "missing"}}, severe=trigger))
    fold.events.outcome(fold.events.enrol(arm="drug"), "score", 25, on=on)
    assert fold.trial.records()[0].value("score") == value
    assert [it.fired for it in fold.decisions] == [True]


@pytest.mark.parametrize(
    ("endpoint", "words"),
    [
        ({"type": "number", "window": "12w"}, "needs a `tolerance`"),
        ({"type": "time_to_event", "window": "12w", "tolerance": "1w"}, "does not apply to a time to event"),
        ({"type": "binary", "from": "score", "where": {"at_least": 20}}, "comes from score"),
    ],
)
def test_the_key_is_refused_where_it_makes_no_sense(endpoint, words):
    with pytest.raises(InvalidInput, match=words):
        load_protocol(two_arms({"score": SCORE, "other": endpoint | {"after_window": "missing"}}, rule=safety()))


def stroke(**mean):
    endpoints = {"stroke": {"type": "time_to_event", "better": "longer", "window": "730d", "tolerance": "30d"}}
    analyses = {"mean": {"kind": "restricted_mean", "endpoint": "stroke", **ARMS, **mean}}
    return two_arms(endpoints, main=efficacy([20, 40], endpoint="stroke")) | {"analyses": analyses, "populations": {}}


def test_an_early_last_contact_is_said_to_be_censored():
    fold = Fold(stroke(up_to=730, unit="days"))
    fold.events.outcome(fold.events.enrol(arm="drug"), "stroke", False, on=200)
    fold.wait_until(800)
    (paragraph,) = late_outcomes(fold.trial)
    assert "censored at a last contact before day 700 for P1 (last seen on day 200)" in paragraph
    assert "does not count" not in paragraph


def test_a_restricted_mean_may_not_reach_beyond_the_window():
    with pytest.raises(InvalidInput, match=r"is 730\.5 days, but follow-up for stroke ends with its window, at 730"):
        load_protocol(stroke(up_to=2, unit="years"))
