"""The reference cases of `group_sequential`, which `trialwatch qualify` runs."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from trialwatch.protocol_checks.mock_trial import Person
from trialwatch.qualification.cases import Values
from trialwatch.qualification.reference import FAMILIES, numbered, source_of
from trialwatch.qualification.trials import ARMS, BINARY, by_look, looks_on, trial_with, with_events
from trialwatch.rules import ReferenceCase
from trialwatch.stats.boundaries import Boundary

_RPACT_ACTIONS = {"continue": "continue", "no_difference": "accept", "benefit": "reject", "harm": "reject"}


def cases() -> Iterator[ReferenceCase]:
    yield from _boundaries()
    yield from _whole_trials()


def _boundaries() -> Iterator[ReferenceCase]:
    def run(case: Any) -> Values:
        return {"z": Boundary(**_boundary_of(case)).bounds(case["t"])}

    last_of_each = {case["type"]: (number, case) for number, case in numbered("gs_boundaries") if len(case["t"]) <= 5}
    for number, case in last_of_each.values():
        name = f"group_sequential, case {number}: bounds of {FAMILIES[case['type']]}"
        yield ReferenceCase(name, source_of("gs_boundaries"), {"z": case["z"]}, partial(run, case), 1e-4)


def _whole_trials() -> Iterator[ReferenceCase]:
    def participants(case: Any) -> Iterator[Person]:
        sizes = [0, *case["planned_n_per_arm"]]
        for look in range(len(case["z"])):
            for side, arm in ARMS.items():
                events = [0, *case[f"events_{side}"]]
                yield from with_events(events[look + 1] - events[look], sizes[look + 1] - sizes[look], arm=arm)

    def run(case: Any) -> Values:
        rule = {"kind": "group_sequential", "endpoint": "y", **ARMS, "boundary": _boundary_of(case)}
        mock = trial_with(
            rule | {"looks": [2 * n for n in case["planned_n_per_arm"]]}, endpoints={"y": BINARY | {"better": "higher"}}
        )
        looks = looks_on(mock, participants(case))
        return by_look(looks, "z", "bound") | {"action": [_RPACT_ACTIONS[look.verdict] for look in looks]}

    for number, case in numbered("gs_two_proportions", every=9):
        expected = {"z": case["z"], "bound": case["bounds"][: len(case["z"])], "action": case["actions"]}
        name = f"group_sequential, case {number}: a whole trial"
        yield ReferenceCase(name, source_of("gs_two_proportions"), expected, partial(run, case), 1e-4)


def _boundary_of(case: Any) -> dict[str, Any]:
    return {
        "family": FAMILIES[case["type"]],
        "alpha": case["alpha"],
        "sided": case["sided"],
        "parameter": case["param"],
    }
