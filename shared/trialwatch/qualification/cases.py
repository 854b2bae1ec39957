"""How what a reference case finds is held against what was expected."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from trialwatch.protocol.variables import is_number
from trialwatch.rules import ReferenceCase

Values = Mapping[str, Any]


@dataclass(frozen=True, slots=True)
class Result:
    subject: str
    name: str
    source: str
    expected: Values
    found: Values
    tolerance: float
    error: str | None = None

    @property
    def wrong(self) -> list[str]:
        """The names of the values that are missing or do not agree."""
        return [
            key
            for key, value in self.expected.items()
            if key not in self.found or not _agrees(value, self.found[key], self.tolerance)
        ]

    @property
    def passed(self) -> bool:
        return self.error is None and bool(self.expected) and not self.wrong


Subjects = Mapping[str, Callable[[], Iterable[ReferenceCase]]]


def run_subject(subject: str, cases: Callable[[], Iterable[ReferenceCase]]) -> Iterator[Result]:
    """Whatever goes wrong is a failed case, so that a broken installation still gets its report."""
    try:
        listed = list(cases())
        if not listed:
            raise LookupError("there are none")
    except Exception as error:
        yield Result(subject, "Reading the cases", "The installed files.", {}, {}, 0, _described(error))
        return
    for case in listed:
        try:
            values, failure = case.run(), None
        except Exception as error:
            values, failure = {}, _described(error)
        found = {key: values[key] for key in case.expected if key in values}
        yield Result(subject, case.name, case.source, case.expected, found, case.tolerance, failure)


def _agrees(expected: Any, found: Any, tolerance: float) -> bool:
    if isinstance(expected, list) and isinstance(found, list | tuple):
        pairs = zip(expected, found, strict=False)
        return len(expected) == len(found) and all(_agrees(one, other, tolerance) for one, other in pairs)
    if is_number(expected) and isinstance(found, float):
        return bool(abs(expected - found) <= tolerance)
    return bool(expected == found) and isinstance(expected, bool) == isinstance(found, bool)


def _described(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
