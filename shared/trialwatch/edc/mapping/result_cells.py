"""Reads results and normal ranges as laboratories print them: `<3.42`, `152 H`, `10-40`, `haemolysed`."""

import re
from collections.abc import Callable
from datetime import time
from typing import Literal, NamedTuple

from trialwatch.protocol.laboratory.results import says_not_done
from trialwatch.protocol.problems import quoted
from trialwatch.protocol.text import one_line

Number = Callable[[str], float]
Limits = tuple[float | None, float | None]

NUMERAL = re.compile(r"(?:\d+(?:(?:[.,]|[\s'](?=\d{3}(?!\d)))\d+)*\.?|[.,]\d+)(?:[eE][-+]?\d{1,2}(?![\d/]))?")

_COMPARATORS = {
    "<": ("<", "less than", "below", "under"),
    "<=": ("<=", "=<", "≤", "up to"),
    ">": (">", "greater than", "more than", "above", "over"),
    ">=": (">=", "=>", "≥"),
}
_COMPARATOR_OF = {spelling: sign for sign, spellings in _COMPARATORS.items() for spelling in spellings}
_COMPARATOR = "|".join(sorted(_COMPARATOR_OF, key=len, reverse=True))
_NUMBER = rf"[-+\N{{MINUS SIGN}}]?{NUMERAL.pattern}"
_FLAG = r"(?:hh?|ll?|hi|lo|high|low|n|aa?|n?cs|crit(?:ical)?|abn(?:ormal)?)\b|[*!↑↓]"
_FLAGS = rf"(?:[\s(\[]*(?:{_FLAG})[)\]]?)*"
_COUNT = r"(?<=\s)[x\N{MULTIPLICATION SIGN}*]?10[\^*e]\d+/\w+"
_UNIT = rf"%|[fp][lg]|mm ?hg|bpm|°[cf]|kg|cm|m?s|{_COUNT}|(?![x\d])\w*/[a-zµμ][\w./]*"
_RESULT = re.compile(rf"{_FLAGS}\s*({_COMPARATOR})?\s*({_NUMBER})\s*?{_FLAGS}\s*({_UNIT})?{_FLAGS}", re.IGNORECASE)
_BETWEEN = re.compile(
    rf"({_NUMBER})\s*(?:-|\N{{EN DASH}}|\N{{EM DASH}}|\N{{MINUS SIGN}}|~|to)\s*(?:<=?\s*)?({_NUMBER})\s*({_UNIT})?",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"(\d{1,2})[:h]?(\d\d)(?::(\d\d))? ?([ap]m)?", re.IGNORECASE)
_LONGEST_TEXT = 200


class Reading(NamedTuple):
    value: float | None = None
    comparator: str | None = None
    text: str | None = None
    unit: str | None = None  # if it was written beside the number

    def __str__(self) -> str:
        return (self.text or "") if self.value is None else f"{self.comparator or ''}{self.value:.15g}"


class Range(NamedTuple):
    lower: float | None = None
    upper: float | None = None
    unit: str | None = None  # if it was written beside the numbers


def is_text(cell: str) -> bool:
    return not (_RESULT.fullmatch(cell) or _BETWEEN.fullmatch(cell.strip("()[] ")))


def result_parser(number: Number) -> Callable[[str], Reading | None]:
    """What is no number is kept as text, so that a rule which needs the result can ask about it."""

    def read(cell: str) -> Reading | None:
        if match := _RESULT.fullmatch(cell):
            comparator = match[1] and _COMPARATOR_OF[match[1].lower()]
            return Reading(float(number(match[2])), comparator, unit=match[3])
        if says_not_done(cell):
            return None
        text = one_line(cell, _LONGEST_TEXT)
        return Reading(text=text) if text else None

    return read


def range_parser(number: Number) -> Callable[[str], Range | None]:
    def read(cell: str) -> Range | None:
        text = cell.strip("()[] ")
        if match := _BETWEEN.fullmatch(text):
            return Range(float(number(match[1])), float(number(match[2])), match[3])
        if (match := _RESULT.fullmatch(text)) and match[1]:
            limit, is_upper = float(number(match[2])), "<" in _COMPARATOR_OF[match[1].lower()]
            return Range(None, limit, match[3]) if is_upper else Range(limit, None, match[3])
        if not any(map(str.isdigit, text)):  # such as "negative"
            return None
        raise ValueError(f"{quoted(cell)} is not a normal range; write it as 10-40, <40 or >60")

    return read


def limit_parser(number: Number, sign: Literal["<", ">"]) -> Callable[[str], float | None]:
    """`sign` is the one that this limit may have: `<40` is an upper limit, whichever column it is in."""

    def read(cell: str) -> float | None:
        match = _RESULT.fullmatch(cell)
        if match and not match[3] and (not match[1] or sign in _COMPARATOR_OF[match[1].lower()]):
            return float(number(match[2]))
        if not any(map(str.isdigit, cell)):
            return None
        which = "an upper" if sign == "<" else "a lower"
        raise ValueError(f"{quoted(cell)} is not {which} limit; give one number, or map this column as `normal_range`")

    return read


def comparator(cell: str) -> str | None:
    if cell != "=" and cell.lower() not in _COMPARATOR_OF:
        raise ValueError(f"{quoted(cell)} is not <, <=, =, >= or >; correct it, or map it under `codes`")
    return _COMPARATOR_OF.get(cell.lower())


def time_of_day(cell: str) -> time:
    if match := _CLOCK.fullmatch(cell.rpartition("T")[2]):
        hour, minute, second, half = int(match[1]), int(match[2]), int(match[3] or 0), match[4]
        if hour <= (12 if half else 23) and minute < 60 and second < 60:
            return time(hour % 12 + 12 * (half.lower() == "pm") if half else hour, minute, second)
    raise ValueError(f"{quoted(cell)} is not a time of day; write it as 14:30")
