"""One participant, as the safety tables count them. It holds no arm, and stays small however many results they have."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from math import inf
from sys import intern
from typing import Literal, NamedTuple, Self, get_args

from trialwatch.conduct.record import ParticipantRecord
from trialwatch.protocol.calendar import date_of
from trialwatch.protocol.events import AdverseEvent, Dosing, LabResult
from trialwatch.protocol.laboratory import Laboratory, Series, interval_of, series_named, times_upper_limit

Level = Literal["low", "normal", "high"]
LEVELS: tuple[Level, ...] = get_args(Level)

# Each with its code in SDTM, and then its other usual names.
LIVER_TESTS = {
    "ALT": ("ALT", "SGPT", "ALAT", "alanine aminotransferase"),
    "AST": ("AST", "SGOT", "ASAT", "aspartate aminotransferase"),
    "Bilirubin": ("BILI", "TBIL", "TBILI", "bilirubin", "total bilirubin"),
    "ALP": ("ALP", "ALKP", "alkaline phosphatase"),
}
_UNTIMED = "It may have come before or after the first dose"


class Harm(NamedTuple):
    event: AdverseEvent
    related: bool


class Shift(NamedTuple):
    test: str
    baseline: Level | None
    lowest: Level  # since the first dose
    highest: Level


class Peak(NamedTuple):
    multiple: float  # of the upper limit
    comparator: str | None
    on: date


class Profile(NamedTuple):
    id: str
    treated: bool
    dose_assumed: bool  # none is reported, so treatment is taken to have begun at enrolment
    emergent: Sequence[Harm]
    earlier: int  # their other events
    results: int
    shifts: Sequence[Shift]
    peaks: Mapping[str, Peak]  # of the liver tests, since the first dose
    unusable: Sequence[tuple[str, str, int]]  # a test, a fault, and how many results have it

    @classmethod
    def of(cls, record: ParticipantRecord, laboratory: Laboratory) -> Self:
        emergent = [Harm(it, record.is_related(it)) for it in record.adverse_events if record.is_emergent(it)]
        unusable = Counter[tuple[str, str]]()
        shifts = [_shift(series, laboratory, unusable) for series in laboratory.series]
        return cls(
            id=record.id,
            treated=record.treated,
            dose_assumed=not isinstance(record.first_dose, Dosing),
            emergent=emergent,
            earlier=len(record.adverse_events) - len(emergent),
            results=len(laboratory.results),
            shifts=tuple(filter(None, shifts)),
            peaks={test: peak for test, names in LIVER_TESTS.items() if (peak := _peak(names, laboratory))},
            unusable=tuple((*key, count) for key, count in unusable.items()),
        )


def _shift(series: Series, laboratory: Laboratory, unusable: Counter[tuple[str, str]]) -> Shift | None:
    """None if there is no usable result since the first dose. Those that cannot be used are added to `unusable`."""
    results, baselines = laboratory.series[series], laboratory.baselines(series)
    test = intern(results[0].analyte + ("" if series.specimen == "blood" else f" ({series.specimen})"))
    baseline: Level | None = None
    levels = set[Level]()
    for result in results:
        timing, found = laboratory.timing(result), _level(result)
        if timing != "after" and result is not baselines.get(None):
            if timing == "unsure" and result not in baselines.values():
                unusable[test, _UNTIMED] += 1
        elif found not in LEVELS:
            unusable[test, found] += 1
        elif timing == "after":
            levels.add(found)
        else:
            baseline = found
    if not levels:
        return None
    return Shift(test, baseline, min(levels, key=LEVELS.index), max(levels, key=LEVELS.index))


def _level(result: LabResult) -> str:
    """Its level, or else why it has none. A range with one limit is open on its other side."""
    if result.value is None:
        return "It is not a number"
    if result.lower_limit is None and result.upper_limit is None:
        return "It has no normal range"
    lower = -inf if result.lower_limit is None else result.lower_limit
    upper = inf if result.upper_limit is None else result.upper_limit
    if lower > upper:
        return "Its lower limit is above its upper limit"
    least, most = interval_of(result)
    if most < lower or least > upper:
        return "low" if most < lower else "high"
    return "normal" if lower <= least and most <= upper else "It is only a bound, and could be normal or not"


def _peak(names: Iterable[str], laboratory: Laboratory) -> Peak | None:
    """The first of the highest."""
    results = (it for name in names for it in laboratory.series.get(series_named(name), ()))
    peaks = [
        Peak(multiple, it.comparator, date_of(it, laboratory.zone))
        for it in results
        if (multiple := times_upper_limit(it)) is not None and laboratory.is_after_first_dose(it)
    ]
    return max(peaks, key=lambda peak: peak.multiple, default=None)
