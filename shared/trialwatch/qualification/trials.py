"""The small simulated trials on which reference cases are played."""

from collections.abc import Iterable, Iterator
from typing import Any

from trialwatch.conduct.drivers.doses.driver import DoseDriver
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.outputs import Decision
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol_checks.histories import play_history, read_history
from trialwatch.protocol_checks.mock_trial import MockTrial, Person, Report

ARMS = {"treated": "drug", "control": "placebo"}
BINARY = {"type": "binary"}
SAFETY_CUTOFF = 0.95


def protocol_with(rule: dict[str, Any] | None = None, **sections: Any) -> dict[str, Any]:
    """Two arms, unless it is given doses. Its one rule is named `rule`, and its one endpoint `y`."""
    groups = {} if "doses" in sections else {"arms": list(ARMS.values())}
    rules = {"rule": rule | {"notify": ["dsmb"]}} if rule else {}
    basics = {"id": "qualification", "title": "SIMULATED: a reference case", "clock": "occurred"}
    return basics | groups | {"endpoints": {"y": BINARY}, "rules": rules} | sections


def trial_with(rule: dict[str, Any] | None = None, **sections: Any) -> MockTrial:
    return MockTrial(load_protocol(protocol_with(rule, **sections)))


def person(y: Scalar, **more: Any) -> Person:
    return Person(reports=[Report("y", y)], **more)


def with_events(events: int, n: int, **more: Any) -> Iterator[Person]:
    return (person(index < events, **more) for index in range(n))


def safety_rule(case: Any) -> dict[str, Any]:
    """It looks once, when the last of a case's treated participants has an outcome."""
    rule = {"kind": "bayes_safety", "endpoint": "y", **ARMS, "cutoff": SAFETY_CUTOFF, "looks": [case["n_e"]]}
    return rule | {key: case[key] for key in ("prior", "limit", "margin")}


def safety_participants(case: Any) -> Iterator[Person]:
    yield from with_events(case["events_m"], case["n_m"], arm="placebo")
    yield from with_events(case["events_e"], case["n_e"], arm="drug")


def boin_rule(target: float, **more: Any) -> dict[str, Any]:
    """With the defaults of the R package BOIN."""
    rule = {"kind": "boin", "toxicity": "y", "target": target, "toxicity_limit": target, "toxicity_cutoff": 0.95}
    return rule | {"min_to_eliminate": 3, "start_dose": 1, "cohort_size": 3, "max_participants": 300} | more


def doses(count: int) -> list[str]:
    return [f"level {level}" for level in range(1, count + 1)]


def decision_after(mock: MockTrial, history: str) -> Decision:
    rule = mock.trial.rules["rule"]
    assert isinstance(rule, DoseDriver)
    play_history(mock, rule, read_history(history, mock.trial.protocol))
    return looks_on(mock)[-1]


def looks_on(mock: MockTrial, participants: Iterable[Person] = ()) -> list[Decision]:
    for participant in participants:
        mock.add(participant)
    return [decision for decision in mock.decisions if decision.look]


def by_look(looks: list[Decision], *keys: str) -> dict[str, list[Any]]:
    return {key: [look.values[key] for look in looks] for key in keys}
