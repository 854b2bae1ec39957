"""Declared analyses, from participants' outcomes to their results."""

from collections.abc import Iterable, Iterator
from functools import partial
from math import log
from typing import Any

from trialwatch.analysis.data import Data
from trialwatch.analysis.running import run_analyses
from trialwatch.protocol_checks.mock_trial import Person
from trialwatch.qualification.cases import Values
from trialwatch.qualification.reference import numbered, source_of
from trialwatch.qualification.trials import ARMS, BINARY, boin_rule, doses, person, trial_with, with_events
from trialwatch.rules import ReferenceCase

_OF_EACH = 3


def analysis_cases() -> Iterator[ReferenceCase]:
    source = source_of("test_statistics")
    for number, case in _tables("proportional_odds"):
        expected = {key: case["expected"][key] for key in ("log_or", "se", "po_chi2")}
        yield ReferenceCase(f"proportional_odds, case {number}", source, expected, partial(_odds, case["input"]), 1e-4)
    for number, case in _tables("two_by_two"):
        expected = {"p": case["expected"]["fisher_p"]}
        yield ReferenceCase(f"fisher, case {number}", source, expected, partial(_fisher, case["input"]), 1e-7)
    for number, case in numbered("boin", every=30):
        yield ReferenceCase(
            f"isotonic_toxicity, case {number}", source_of("boin"), {"mtd": case["mtd"]}, partial(_mtd, case)
        )


def _tables(test: str) -> list[tuple[int, Any]]:
    return [(number, case) for number, case in numbered("test_statistics") if case["test"] == test][:_OF_EACH]


def _odds(counts: Any) -> Values:
    people = (person(y, arm=arm) for side, arm in ARMS.items() for y, n in enumerate(counts[side]) for _ in range(n))
    scale = {"type": "ordinal", "levels": [*range(len(counts["treated"]))], "better": "lower"}
    values = _analysed({"kind": "proportional_odds", "endpoint": "y", **ARMS}, people, endpoints={"y": scale})
    effect = values["effect"]
    return {"log_or": log(effect["estimate"]), "se": effect["se"], "po_chi2": values["assumption"]["chi_square"]}


def _fisher(table: Any) -> Values:
    people = (
        it for side, arm in ARMS.items() for it in with_events(table[f"events_{side}"], table[f"n_{side}"], arm=arm)
    )
    return _analysed({"kind": "fisher", "endpoint": "y", **ARMS}, people, endpoints={"y": BINARY | {"better": "lower"}})


def _mtd(case: Any) -> Values:
    counts = enumerate(zip(case["tox"], case["n"], strict=True), 1)
    people = (it for dose, (toxicities, n) in counts for it in with_events(toxicities, n, dose=dose))
    return _analysed({"kind": "isotonic_toxicity"}, people, rule=boin_rule(case["target"]), doses=doses(len(case["n"])))


def _analysed(settings: dict[str, Any], people: Iterable[Person], **sections: Any) -> Values:
    mock = trial_with(analyses={"analysis": settings}, **sections)
    for participant in people:
        mock.add(participant)
    data = Data(mock.trial.protocol, mock.trial.records(), mock.decisions)
    return run_analyses(data, ["analysis"])["analysis"].values
