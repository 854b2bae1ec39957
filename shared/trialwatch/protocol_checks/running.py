"""Holds what happened in a case against what its author expected."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import suggestion
from trialwatch.protocol.variables import is_number
from trialwatch.protocol_checks.cases import NO_LOOK, NOTHING, WARNING, Case
from trialwatch.protocol_checks.playing import Played, play

_ABSENT = object()


@dataclass(frozen=True, slots=True)
class CaseResult:
    case: Case
    verdict: str
    reason: str  # the rule's own sentence
    faults: list[str]

    @property
    def passed(self) -> bool:
        return not self.faults


def run_cases(cases: Iterable[Case], protocol: Protocol) -> list[CaseResult]:
    """Play each case in a fresh trial."""
    results = []
    for case in cases:
        played = play(case, protocol)
        faults = played.errors or list(_faults(case, played))
        results.append(CaseResult(case, played.facts["verdict"], played.reason, faults))
    return results


def _faults(case: Case, played: Played) -> Iterator[str]:
    expected = case.expected.model_dump(exclude_none=True)
    wanted, verdict = expected.get("verdict"), played.facts["verdict"]
    if played.shortfall and wanted not in (NO_LOOK, WARNING):
        warned = ", only an early warning" if verdict == WARNING else ""
        yield (
            f"Expected {wanted or 'a look'}, but there was no look on all these data{warned}: {played.shortfall}. "
            f"Correct the data, or expect {verdict}."
        )
        return
    if played.doubts and "queried" not in expected:
        yield f"Some data could not be judged: {played.doubts[0]} Correct them, or expect `queried: true`."
    if wanted == NOTHING:
        del expected["verdict"]
        for alert in (it for it in played.alerts if it.rule not in expected.get("also_fired", ())):
            quote = "" if alert.reason == played.reason else f" {alert.reason}"
            advice = "" if alert.rule == case.rule else " If it should, list it under `also_fired`."
            yield f"Expected nothing to fire, but rule {alert.rule} alerted with {alert.verdict}.{quote}{advice}"
    for key, value in expected.items():
        actual = played.facts[key]
        if (sorted(set(value)) if isinstance(value, list) else value) != actual:
            yield f"Expected {key} {_shown(value)}, but got {_shown(actual)}."
    for path, value in case.values.items():
        actual = _at(played.values, path)
        if actual is _ABSENT:
            advice = suggestion(path, [*played.values, *played.facts])
            yield f"Expected {path} {_shown(value)}, but this decision has no such value; {advice}"
        elif not _agrees(value, actual, case.tolerance):
            within = f" within {case.tolerance:g}" if isinstance(actual, float) else ""
            yield f"Expected {path} {_shown(value)}{within}, but got {_shown(actual)}."


def _at(values: Any, path: str) -> Any:
    """The value at a dotted path. A key may itself hold dots, and an attached analysis goes by its name."""
    if isinstance(values, list):
        values = {it["name"]: it for it in values if isinstance(it, dict) and "name" in it}
    if not isinstance(values, dict):
        return _ABSENT
    if path in values:
        return values[path]
    found = (_at(inner, path[len(key) + 1 :]) for key, inner in values.items() if path.startswith(f"{key}."))
    return next((it for it in found if it is not _ABSENT), _ABSENT)


def _agrees(expected: Any, actual: Any, tolerance: float) -> bool:
    if isinstance(expected, dict) and expected:
        return all(_agrees(value, _at(actual, key), tolerance) for key, value in expected.items())
    if isinstance(expected, list) and isinstance(actual, list | tuple):
        pairs = zip(expected, actual, strict=False)
        return len(expected) == len(actual) and all(_agrees(one, other, tolerance) for one, other in pairs)
    if is_number(expected) and isinstance(actual, float):  # doses and counts are whole, and must be exact
        return bool(abs(expected - actual) <= tolerance)
    return bool(expected == actual) and isinstance(expected, bool) == isinstance(actual, bool)


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_shown, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key}: {_shown(inner)}' for key, inner in value.items())}}}"
    return f"{value:.8g}" if isinstance(value, float) else value if isinstance(value, str) else json.dumps(value)
