"""The controls of a laboratory result or vital sign, and of a dose."""

from collections.abc import Mapping
from typing import Any

from trialwatch.console.pages.entry.controls import YES_OR_NO, Control
from trialwatch.edc.mapping.result_cells import Reading
from trialwatch.protocol.model import Protocol

_RESULT = "As printed: 152, 3,5 or <3.42. Write words, such as haemolysed, if there is no number."
_LIMIT = "Of the normal range that came with this result, in the same unit."


def result_controls(protocol: Protocol) -> list[Control]:
    kinds = [(False, "Laboratory result"), (True, "Vital sign")]
    tests = (test for condition in protocol.lab_conditions.values() for test in condition.all)
    watched = list(dict.fromkeys(name for test in tests for name in test.analyte))
    hint = f"The rules know these only by these names: {', '.join(watched)}." if watched else None
    return [
        Control("vital_sign", "Kind", "choice", required=True, choices=kinds),
        Control("analyte", "Test", "line", required=True, hint=hint, suggestions=watched),
        Control("occurred_at", "Taken at", "time", required=True),
        Control("value", "Result", "result", required=True, hint=_RESULT),
        Control("unit", "Unit", "line"),
        Control("lower_limit", "Lower limit", "number", hint=_LIMIT),
        Control("upper_limit", "Upper limit", "number", hint=_LIMIT),
        Control("specimen", "Specimen", "line", suggestions=["serum", "plasma", "blood", "urine"]),
        Control("position", "Position", "line", suggestions=["supine", "sitting", "standing"]),
        Control("time_point", "Time point", "line", hint="If there are several readings at one visit."),
        Control("is_baseline", "This is the baseline", "choice", choices=YES_OR_NO),
    ]


def dosing_controls() -> list[Control]:
    return [
        Control("occurred_at", "Given at", "time", required=True, hint="For a course, its first dose."),
        Control("amount", "Amount", "number"),
        Control("unit", "Unit", "line"),
        Control("ended_at", "Last dose of the course", "time", hint="Leave it empty for a single dose."),
    ]


def as_one_reading(parts: Mapping[str, Any]) -> dict[str, Any]:
    """A form has one box for a result's value, comparator and text."""
    if parts["type"] != "laboratory" or "value" not in parts:
        return dict(parts)
    return {**parts, "value": Reading(parts["value"], parts["comparator"], parts["text"])}
