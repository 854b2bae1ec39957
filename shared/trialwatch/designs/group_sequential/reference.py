"""The reference cases of `group_sequential`, which `trialwatch qualify` runs."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from trialwatch.protocol_checks.mock_trial import Person
from trialwatch.qualification.cases import Values
from trialwatch.qualification.reference import FAMILIES, numbered, source_of
from trialwatch.qualification.trials import ARMS, BINARY, by_look, looks_on, person, trial_with, with_events
from trialwatch.rules import ReferenceCase
from trialwatch.stats.boundaries import Boundary

_RPACT_ACTIONS = {"continue": "continue", "no_difference": "accept", "benefit": "reject", "harm": "reject"}


def cases() -> Iterator[ReferenceCase]:
    yield from _boundaries()
    yield from _whole_trials()
    yield _clusters()
    yield _raised_size()
    yield _passed_alpha()
    yield from _margins()
    yield _ancova()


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


def _passed_alpha() -> ReferenceCase:
    def run() -> Values:
        level = {"alpha": 0.025, "sided": 1}
        boundary = level | {"family": "spending_obrien_fleming"}
        rule = _one_look(200) | {"looks": [100, 200], "boundary": boundary, "notify": ["dsmb"]}
        graph = level | {"weights": {"first": 0.8, "second": 0.2}, "edges": {"first": {"second": 1}}}
        endpoints = {"y": BINARY | {"better": "higher"}}
        mock = trial_with(endpoints=endpoints, rules={"first": rule, "second": rule}, hypotheses=graph)
        looks = looks_on(mock, [*with_events(34, 50, arm="drug"), *with_events(17, 50, arm="placebo")])
        return by_look(looks, "bound") | {"verdict": [look.verdict for look in looks]}

    source = 'rpact: getDesignGroupSequential(kMax = 2, typeOfDesign = "asOF"), at alpha 0.02, 0.005 and 0.025'
    expected = {"bound": [3.089626, 3.801369, 2.962588], "verdict": ["benefit", "continue", "benefit"]}
    return ReferenceCase(
        "group_sequential: a look tested again with the alpha passed to it", source, expected, run, 1e-4
    )


def _clusters() -> ReferenceCase:
    sites = {
        "drug": [(9, 12), (14, 25), (6, 8), (19, 30), (13, 15)],
        "placebo": [(3, 14), (13, 22), (2, 10), (15, 34), (8, 12), (4, 18)],
    }

    def run() -> Values:
        rule: dict[str, Any] = {"kind": "group_sequential", "endpoint": "y", **ARMS, "test": "clustered"}
        rule |= {"looks": [200], "boundary": {"z": [1.96], "sided": 2}}
        mock = trial_with(rule, endpoints={"y": BINARY | {"better": "higher"}}, clusters={"by": "site"})
        people = (
            it
            for arm, counts in sites.items()
            for number, (events, n) in enumerate(counts)
            for it in with_events(events, n, arm=arm, site=f"{arm} {number}")
        )
        return by_look(looks_on(mock, people), "t", "df")

    source = 'R, clubSandwich: coef_test(lm(y ~ arm), vcov = "CR2", cluster = site); df from the matrices'
    expected = {"t": [2.9939153], "df": [5.022277489]}
    return ReferenceCase("group_sequential: eleven sites as clusters", source, expected, run, 1e-6)


def _margins() -> Iterator[ReferenceCase]:
    def run(margin: dict[str, float]) -> Values:
        rule = _one_look(100) | {"noninferiority": margin}
        people = [*with_events(40, 50, arm="drug"), *with_events(42, 50, arm="placebo")]
        (look,) = looks_on(trial_with(rule, endpoints={"y": BINARY | {"better": "higher"}}), people)
        return {"z": look.values["z"], "interval": look.values["effect"]["interval"], "verdict": look.verdict}

    source = "R's optimize and uniroot on the restricted binomial likelihood, for 40 of 50 against 42 of 50"
    for key, size, z, interval, verdict in (
        ("difference", 0.2, 2.026866, [-0.194529, 0.114359], "noninferior"),
        ("ratio", 0.8, 1.721151, [0.778425, 1.155960], "no_difference"),
    ):
        name, expected = f"group_sequential: a margin as a {key}", {"z": z, "interval": interval, "verdict": verdict}
        yield ReferenceCase(name, source, expected, partial(run, {key: size}), 1e-5)


def _ancova() -> ReferenceCase:
    def participants() -> Iterator[Person]:
        for i in range(40):
            age, treated = 50 + i * 7 % 31, i % 2 == 0
            y = age / 4 + i * i % 11 + 2 * (i % 3 == 2) - 1.5 * treated
            yield person(y, arm="drug" if treated else "placebo", baseline={"age": age})

    def run() -> Values:
        sections = {"endpoints": {"y": {"type": "number", "better": "lower"}}, "baseline": {"age": {"type": "number"}}}
        (look,) = looks_on(trial_with(_one_look(40) | {"adjust_for": ["age"]}, **sections), participants())
        return {**look.values, **look.values["effect"]}

    expected = {"estimate": -1.372144, "t": -1.412099, "df": 37, "interval": [-3.341007, 0.596718]}
    return ReferenceCase(
        "group_sequential: ANCOVA", "R's lm(y ~ arm + age), on 40 made by formula", expected, run, 1e-5
    )


def _one_look(size: int) -> dict[str, Any]:
    boundary = {"family": "pocock", "alpha": 0.025, "sided": 1}
    return {"kind": "group_sequential", "endpoint": "y", **ARMS, "looks": [size], "boundary": boundary}


def _raised_size() -> ReferenceCase:
    def run() -> Values:
        boundary = {"family": "spending_obrien_fleming", "alpha": 0.025, "sided": 1}
        resize = {"promising_zone": {"at_least": 0.01, "below": 0.8}, "at_most": 400}
        rule = {"kind": "group_sequential", "endpoint": "y", **ARMS, "looks": [100, 200], "boundary": boundary}
        endpoints = {"y": BINARY | {"better": "higher"}}
        mock = trial_with(rule | {"resize": resize}, endpoints=endpoints, max_participants=400)
        looks_on(mock, [*with_events(22, 50, arm="drug"), *with_events(20, 50, arm="placebo")])
        mock.act("accept_size", "rule")
        looks = looks_on(mock, [*with_events(78, 150, arm="drug"), *with_events(60, 150, arm="placebo")])
        return by_look(looks, "z", "bound") | {"verdict": looks[-1].verdict}

    source = "R: prop.test on each stage, combined with equal weights; the bounds are rpact's"
    expected = {"z": [0.40522, 1.76095], "bound": [2.96259, 1.96860], "verdict": "no_difference"}
    return ReferenceCase("group_sequential: a size raised from 200 to 400", source, expected, run, 1e-4)


def _boundary_of(case: Any) -> dict[str, Any]:
    return {
        "family": FAMILIES[case["type"]],
        "alpha": case["alpha"],
        "sided": case["sided"],
        "parameter": case["param"],
    }
