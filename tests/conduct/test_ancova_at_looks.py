"""`test: ancova`, against R's lm on the participants of `support.forty`."""

import pytest

from support.fold import Fold
from support.forty import forty, protocol_of
from support.trials import Events, efficacy
from trialwatch.protocol.problems import InvalidInput


def trial(events, **keys):
    return Fold(protocol_of(rule=efficacy([40], **{"endpoint": "y"} | keys)), events)


def figures(look):
    effect = look.values["effect"]
    return [effect["estimate"], look.values["t"], look.values["df"], *effect["interval"]]


BY_AGE = [-1.372144268, -1.412098774, 37, -3.341006805, 0.5967182684]  # lm(y ~ t + age, d), and confint


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"test": "ancova", "adjust_for": ["age"]}, BY_AGE),
        # lm(y ~ t + age + region + site, d). Nobody is from the east.
        ({"adjust_for": ["age", "region"], "strata": ["site"]}, [-1.4736065, -1.523265, 32, -3.4441357, 0.4969227]),
        ({"strata": ["site"]}, [-1.1625, -0.8995542781, 35, -3.786022031, 1.461022031]),  # lm(y ~ t + site, d)
    ],
)
def test_it_is_least_squares(keys, expected):
    (look,) = trial(forty(), **keys).looks
    assert figures(look) == pytest.approx(expected)
    assert (look.values["test"], look.values["z"] > 0) == ("ancova", True)


def test_large_values_lose_nothing_to_cancellation():
    assert figures(trial(forty(shift=10**9), adjust_for=["age"]).looks[0]) == pytest.approx(BY_AGE)


def test_a_covariate_that_the_strata_explain_changes_nothing():
    with_it, without = (trial(forty(), adjust_for=it, strata=["region"]) for it in (["age", "region"], ["age"]))
    assert figures(with_it.looks[0]) == pytest.approx(figures(without.looks[0]))


def test_those_who_lack_a_covariate_are_left_out_aloud_until_it_is_corrected():
    fold = trial(forty(ageless=3), adjust_for=["age"])
    (look,) = fold.looks
    assert figures(look)[:3] == pytest.approx([-1.348863911, -1.344724417, 34])  # lm(y ~ t + age, d[-(1:3), ])
    assert (look.n, look.values["covariate_unknown"]) == (40, {"treated": 2, "control": 1})
    assert "3 more left out for a missing covariate" in look.reason
    for name in ("P1", "P2", "P3"):
        baseline = forty().find(name, type="enrolment")["baseline"]
        fold.events.correct(fold.events.find(name, type="enrolment"), baseline=baseline)
    assert figures(fold.looks[-1]) == pytest.approx(BY_AGE)
    assert "covariate_unknown" not in fold.looks[-1].values


def test_what_is_saved_does_not_grow_with_the_participants():
    assert len(trial(forty(), adjust_for=["age"]).trial.rules["rule"].memory.counted) < 30


@pytest.mark.parametrize(
    ("age", "outcome", "why"),
    [
        (lambda i: i % 2, lambda i: i, "cannot be told apart"),
        (lambda i: i, lambda i: 2 * i + i % 2, "does not vary beyond"),
        (lambda i: i, lambda i: 0, "does not vary beyond"),
        (lambda i: None, lambda i: i, "an arm has nobody"),
    ],
)
def test_data_that_allow_no_test_say_why(age, outcome, why):
    events = Events()
    for i in range(40):
        baseline = {} if age(i) is None else {"age": age(i)}
        events.outcome(events.enrol(arm=("drug", "placebo")[i % 2], baseline=baseline), "y", outcome(i))
    (look,) = trial(events, adjust_for=["age"]).looks
    assert (look.verdict, why in look.reason) == ("not_evaluable", True)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"test": "ancova"}, "test: has nothing to adjust for"),
        ({"adjust_for": ["site"]}, "list it in `strata`"),
        ({"adjust_for": ["y"]}, "is not a baseline field"),
        ({"adjust_for": ["age"], "test": "means"}, "adjust_for: is for `test: ancova`"),
        ({"adjust_for": ["age"], "endpoint": "well"}, "adjust_for: is for `test: ancova`"),
    ],
)
def test_a_slip_is_refused(keys, words):
    with pytest.raises(InvalidInput, match=words):
        trial(Events(), **keys)
