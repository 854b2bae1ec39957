"""One participant, as the safety tables count them. It holds no arm, and stays small however many results they have."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date
from sys import intern
from typing import NamedTuple, Self

from trialwatch.conduct.record import ParticipantRecord
from trialwatch.protocol.calendar import date_of
from trialwatch.protocol.events import AdverseEvent, Dosing
from trialwatch.protocol.laboratory.normal_range import LEVELS, Level, level_or_fault
from trialwatch.protocol.laboratory.results import Laboratory, Series, series_named, times_upper_limit
from trialwatch.protocol.text import plain_term

# By their codes in SDTM. `series_named` knows their other usual names.
LIVER_TESTS = {"ALT": "ALT", "AST": "AST", "Bilirubin": "BILI", "ALP": "ALP"}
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
    sure: bool = True  # that it followed the first dose


class Profile(NamedTuple):
    id: str
    treated: bool
    dose_assumed: bool  # none is reported, so treatment is taken to have begun at enrolment
    emergent: Sequence[Harm]
    earlier: int  # their other events
    results: int
    shifts: Sequence[Shift]
    peaks: Mapping[str, Peak]  # of the liver tests, since the first dose
    peaks_at_worst: Mapping[str, Peak]  # with those results that may have come before or after it
    unusable: Sequence[tuple[str, str, int]]  # a test, a fault, and how many results have it

    @classmethod
    def of(cls, record: ParticipantRecord, laboratory: Laboratory, arm: str | None = None) -> Self:
        """With an `arm`, it leaves out what came after the first dose but before they had had that arm."""
        events = record.adverse_events
        if arm:
            had = record.arms_received
            events = [it for it in events if arm in had.by(it) or not record.is_emergent(it)]
            results = (it for it in laboratory.results if arm in had.by(it) or not laboratory.is_after_first_dose(it))
            laboratory = Laboratory(results, laboratory.first_dose, laboratory.zone)
        emergent = [Harm(it, record.is_related(it)) for it in events if record.is_emergent(it)]
        unusable = Counter[tuple[str, str]]()
        shifts = [_shift(series, laboratory, unusable) for series in laboratory.series]
        peaks, at_worst = (_peaks(laboratory, timings) for timings in (["after"], ["after", "unsure"]))
        return cls(
            id=record.id,
            treated=record.treated,
            dose_assumed=not isinstance(record.first_dose, Dosing),
            emergent=emergent,
            earlier=len(events) - len(emergent),
            results=len(laboratory.results),
            shifts=tuple(filter(None, shifts)),
            peaks=peaks,
            peaks_at_worst=peaks if at_worst == peaks else at_worst,
            unusable=tuple((*key, count) for key, count in unusable.items()),
        )


def _shift(series: Series, laboratory: Laboratory, unusable: Counter[tuple[str, str]]) -> Shift | None:
    """None if there is no usable result since the first dose. Those that cannot be used are added to `unusable`."""
    results, first = laboratory.series[series], laboratory.baselines(series).get(None)
    # One site's SGPT belongs in the same table as another's ALT.
    name = results[0].analyte if plain_term(results[0].analyte) == series.analyte else series.analyte.upper()
    test = intern(name + ("" if series.specimen == "blood" else f" ({series.specimen})"))
    baseline: Level | None = None
    levels = set[Level]()
    for result in results:
        judged = first if first and first.id == result.id else result  # a baseline may be a mean of several
        timing, found = laboratory.timing(result), level_or_fault(judged)
        if timing != "after" and judged is not first:
            if timing == "unsure" and not laboratory.is_a_baseline(result):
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


def _peaks(laboratory: Laboratory, timings: Sequence[str]) -> dict[str, Peak]:
    return {test: peak for test, code in LIVER_TESTS.items() if (peak := _peak(code, laboratory, timings))}


def _peak(code: str, laboratory: Laboratory, timings: Sequence[str]) -> Peak | None:
    """The first of the highest."""
    peaks = [
        Peak(multiple, it.comparator, date_of(it, laboratory.zone), timing == "after")
        for it in laboratory.series.get(series_named(code), ())
        if (multiple := times_upper_limit(it)) is not None and (timing := laboratory.timing(it)) in timings
    ]
    return max(peaks, key=lambda peak: (peak.multiple, peak.sure), default=None)
