"""A death that only an adverse event or a withdrawal tells of is never left out of a rate or a rule in silence."""

import pytest

from support.fold import Fold
from support.reports import Html, cut, fetch
from support.trials import Events, day, efficacy, safety, two_arms
from trialwatch.conduct.data_warnings import warnings_on
from trialwatch.conduct.status import status_of

BINARY = {"death": {"type": "binary", "better": "lower", "window": "30d"}}
TIMED = {"death": {"type": "time_to_event", "better": "longer"}}
SCALE = {
    "mrs": {"type": "ordinal", "levels": list(range(7)), "better": "lower", "window": "30d", "final": [6]},
    "death": {"type": "binary", "from": "mrs", "where": {"at_least": 6}},
}
FATAL = {"term": "Stroke", "serious": True, "grade": 5}


@pytest.mark.parametrize(
    ("endpoints", "rule", "outcome"),
    [
        (BINARY, safety(endpoint="death"), ("death", True)),
        (TIMED, efficacy([20, 40], endpoint="death"), ("death", True)),
        (SCALE, efficacy([20, 40], endpoint="mrs"), ("mrs", 6)),
    ],
)
def test_a_rule_says_how_many_deaths_it_lacks_until_they_are_reported(endpoints, rule, outcome):
    fold = Fold(two_arms(endpoints, deaths=rule, bleeding=safety()))
    first, second = (fold.events.enrol(arm="drug") for _ in range(2))
    fold.events.add("adverse_event", first, on=5, **FATAL)
    withdrawal = fold.events.add("withdrawal", second, on=6, reason="Died")

    (warning,) = fold.status.warnings
    assert "that rule deaths does not count as deaths: 2." in warning
    assert [name for name, it in fold.status.rules.items() if warning in it.reason] == ["deaths"]
    assert not status_of(fold.trial, ["bleeding"]).warnings
    fold.events.outcome(first, *outcome, on=5)
    assert "as deaths: 1." in fold.status.warnings[0]
    fold.events.retract(withdrawal)
    assert not fold.status.warnings


@pytest.mark.parametrize(("onset", "end", "is_lacking"), [(40, 41, False), (20, 41, False), (20, 21, True)])
def test_a_no_is_doubted_only_if_they_had_died_by_then(onset, end, is_lacking):
    fold = Fold(two_arms(BINARY, deaths=safety(endpoint="death")))
    person = fold.events.enrol(arm="drug")
    fold.events.outcome(person, "death", False, on=30)
    fold.events.add("adverse_event", person, on=onset, resolved_at=day(end).isoformat(), **FATAL)
    assert bool(fold.status.warnings) == is_lacking


@pytest.mark.slow
@pytest.mark.parametrize("database_url", [None])
@pytest.mark.parametrize(("endpoints", "caption"), [(BINARY, "Rates of outcomes"), (TIMED, "Time to death")])
def test_the_closed_report_gives_them_by_arm_beside_the_rate(harness, endpoints, caption):
    trial, events = harness.trial(two_arms(endpoints, deaths=efficacy([20, 40], endpoint="death"))), Events()
    people = [events.enrol(arm=arm) for arm in ("drug", "drug", "drug", "placebo", "placebo")]
    events.outcome(people[0], "death", True, on=3)
    for person in people[:3]:
        events.add("adverse_event", person, on=3, **FATAL)
    events.add("withdrawal", people[3], on=4, reason="Died at home")
    events.outcome(people[4], "death", False, on=30)
    trial.post(events)
    pooled, closed = (Html(fetch(trial, report)) for report in cut(trial))

    assert closed.rows(caption)["Died, but not counted as a death here"] == ["2", "1", "3"]
    assert "are not counted: 3 in all (drug: 2; placebo: 1)." in closed.text.lower()
    assert "does not count as deaths: 3." in closed.text.partition("Contents")[0]
    assert "not count" not in pooled.text.replace("doses are not counted", "")
    assert not any("deaths" in it for it in trial.must(200, "GET", "status", "sponsor")["warnings"])


@pytest.mark.parametrize("as_released", [False, True])
def test_a_decision_taken_meanwhile_keeps_the_warning_unless_an_earlier_release_took_it(as_released):
    fold = Fold(two_arms(BINARY, deaths=efficacy([4, 40], endpoint="death")), as_released=as_released)
    dead, *others = (fold.events.enrol(arm=arm) for arm in ("drug", "drug", "drug", "placebo", "placebo"))
    fold.events.add("adverse_event", dead, on=5, **FATAL)
    for person in others:
        fold.events.outcome(person, "death", False, on=30)
    assert ["as deaths: 1." in it for it in warnings_on(fold.looks[0])] == [True] * (not as_released)
