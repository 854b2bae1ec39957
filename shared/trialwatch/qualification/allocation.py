"""Each method of randomisation, asked for a place as a site would ask."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from trialwatch.protocol.actions import AllocationRequest
from trialwatch.protocol_checks.mock_trial import Person
from trialwatch.qualification.cases import Values
from trialwatch.qualification.reference import book, numbered, source_of
from trialwatch.qualification.trials import trial_with
from trialwatch.rules import ReferenceCase

_FIELDS = {"continuous": {"type": "number"}, "categorical": {"type": "category", "levels": [*range(40)]}}


def allocation_cases() -> Iterator[ReferenceCase]:
    draws = book("draws")
    for case in draws["cases"]:
        expected = {"draws": draws["draws"], "arms": case["arms"]}
        yield ReferenceCase(case["name"], source_of("draws"), expected, partial(_sequence, draws["seed"], case), 1e-15)
    first_of_each = {(case["method"], case.get("measure")): (n, case) for n, case in [*numbered("randomisation")][::-1]}
    for number, case in sorted(first_of_each.values()):
        name = f"{case['method']}, case {number}: each newcomer's chance of the drug"
        yield ReferenceCase(
            name, source_of("randomisation"), {"chances": case["p_treated"]}, partial(_chances, case), 1e-8
        )


def _sequence(seed: str, case: Any) -> Values:
    mock, draws, arms = trial_with(allocation=case["allocation"], practice_seed=seed), [], []
    for number in range(1, len(case["arms"]) + 1):
        allocation, _ = mock.trial.admission.answer(AllocationRequest(participant=f"P{number}"))
        mock.apply(allocation)
        assert allocation.draw
        draws.append(allocation.draw.value)
        arms.append(allocation.arm)
    return {"draws": draws, "arms": arms}


def _chances(case: Any) -> Values:
    names = case["factors"]
    if case["method"] == "minimisation":
        factors = {name: {"weight": weight} for name, weight in zip(names, case["weights"], strict=True)}
        settings = {"factors": factors, "p": case["p"], "measure": case["measure"]}
    else:
        settings = {"factors": {name: {} for name in names}, "p": case["coin"]}
        settings |= {"threshold": case["threshold"], "burn_in": case["burn_in"]}
    kinds = zip(names, case.get("kinds", ["categorical"] * len(names)), strict=True)
    fields = {name: _FIELDS[kind] for name, kind in kinds}
    mock = trial_with(allocation={"method": case["method"], **settings}, baseline=fields, practice_seed="any")
    chances = []
    for values, treated in zip(case["participants"], case["arms"], strict=True):
        baseline = dict(zip(names, values, strict=True))
        allocation, _ = mock.trial.admission.answer(AllocationRequest(participant="next", baseline=baseline))
        assert allocation.draw
        chances.append(allocation.draw.chances["drug"])
        mock.add(Person("drug" if treated else "placebo", baseline=baseline))
    return {"chances": chances}
