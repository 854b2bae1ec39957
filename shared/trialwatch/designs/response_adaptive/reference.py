"""The reference cases of `response_adaptive`, which `trialwatch qualify` runs."""

from collections.abc import Iterator

from trialwatch.qualification.cases import Values
from trialwatch.qualification.trials import looks_on, trial_with, with_events
from trialwatch.rules import ReferenceCase

_RESPONSES = {"a": 4, "b": 8, "c": 11}  # of 20 on each arm
_SOURCE = "R: integrate(function(x) dbeta(x, 5, 17) * pbeta(x, 9, 13) * pbeta(x, 12, 10), 0, 1), and so for each arm."


def cases() -> Iterator[ReferenceCase]:
    name = "response_adaptive: the probability that each of three arms is the best"
    yield ReferenceCase(name, _SOURCE, {"a": 0.006316, "b": 0.175233, "c": 0.818451}, _p_best, 1e-4)


def _p_best() -> Values:
    rule = {"kind": "response_adaptive", "endpoint": "y", "burn_in": 60, "update_every": 60, "floor": 0.1}
    endpoints = {"y": {"type": "binary", "better": "higher"}}
    trial = trial_with(rule, arms=list(_RESPONSES), endpoints=endpoints, allocation={"method": "simple"})
    people = (person for arm, count in _RESPONSES.items() for person in with_events(count, 20, arm=arm))
    return dict(looks_on(trial, people)[0].values["p_best"])
