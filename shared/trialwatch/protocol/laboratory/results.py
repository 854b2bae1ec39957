"""One participant's laboratory results and vital signs: which follow the first dose, and how each meets a test."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, tzinfo
from functools import lru_cache
from itertools import islice
from math import inf
from statistics import fmean
from typing import Literal, NamedTuple

from trialwatch.protocol.adverse_events.emergence import span_in
from trialwatch.protocol.calendar import Dated, date_of, is_before
from trialwatch.protocol.criteria.conditions import LaboratoryCondition, LabTest
from trialwatch.protocol.criteria.thresholds import Interval
from trialwatch.protocol.events import Dosing, LabResult
from trialwatch.protocol.laboratory.analytes import code_of
from trialwatch.protocol.laboratory.units import converted
from trialwatch.protocol.text import plain_term

_NOT_BLOOD = re.compile(r"csf|spinal|stool|fa?ec|saliva|sputum|fluid|marrow|tissue|swab|sweat")
_NOT_DONE = ("not done", "not performed", "not collected", "not measured", "ND", "N/D", "N.D.")

Reading = tuple[str, str]  # a vital sign's position and time point
Timing = Literal["before", "unsure", "after"]
Verdict = bool | str  # or else why it cannot be told, in words that follow the result's name


class Series(NamedTuple):
    """Results that can be compared with each other. Glucose in urine and in serum share a test code."""

    analyte: str
    specimen: str


@lru_cache(4096)
def series_named(analyte: str, specimen: str | None = None) -> Series:
    text = plain_term(specimen or "")
    return Series(code_of(analyte), "urine" if "urin" in text else text if _NOT_BLOOD.search(text) else "blood")


def series_of(result: LabResult) -> Series:
    return series_named(result.analyte, result.specimen)


def series_in(test: LabTest) -> tuple[Series, ...]:
    return _series_among(test.analytes, test.specimen)


def series_read_by(condition: LaboratoryCondition) -> set[Series]:
    return {series for test in condition.all for series in series_in(test)}


@lru_cache(4096)
def _series_among(analytes: frozenset[str], specimen: str | None) -> tuple[Series, ...]:
    return tuple(sorted({series_named(analyte, specimen) for analyte in analytes}))


def times_upper_limit(result: LabResult) -> float | None:
    """For tables and plots, which take `<3.42` as 3.42."""
    return result.value / result.upper_limit if result.value is not None and result.upper_limit else None


def meets_by_itself(condition: LaboratoryCondition, result: LabResult) -> bool:
    """Whether it is abnormal enough for one of the tests, whenever it was taken and whatever came with it."""
    tests = (test for test in condition.findings if series_of(result) in series_in(test))
    return not result.is_baseline and any(would_meet(test, result, None) for test in tests)


def would_meet(test: LabTest, result: LabResult, baseline: LabResult | None) -> bool:
    """Whenever it was taken."""
    return _judge(test, result, baseline) is True


def says_not_done(text: str) -> bool:
    return plain_term(text) in map(plain_term, _NOT_DONE)


def in_order(result: LabResult) -> tuple[datetime, str]:
    return result.occurred_at, result.id


class Laboratory:
    def __init__(self, results: Iterable[LabResult], first_dose: Dated | None, zone: tzinfo) -> None:
        self.results, self.first_dose, self.zone = sorted(results, key=in_order), first_dose, zone
        self.series: defaultdict[Series, list[LabResult]] = defaultdict(list)
        for result in self.results:
            self.series[series_of(result)].append(result)
        self._baselines: dict[tuple[Series, bool], dict[Reading | None, list[LabResult]]] = {}

    def timing(self, result: LabResult) -> Timing:
        """It is unsure on the day of the first dose if either has no time, and when a partial date spans the dose."""
        dose, zone = self.first_dose, self.zone
        if dose is None:
            return "before"
        (first, last), (dosed_from, dosed_by) = span_in(result, zone), span_in(dose, zone)
        if is_before(last, dosed_from, zone):
            return "before"
        is_later = is_before(dosed_by, first, zone)
        if result.is_baseline:
            return "unsure" if is_later and isinstance(dose, Dosing) else "before"
        return "after" if is_later else "unsure"

    def is_after_first_dose(self, result: LabResult) -> bool:
        return self.timing(result) == "after"

    def first_on_treatment(self, among: Iterable[Series]) -> Iterator[LabResult]:
        """Of each of these series, the first number that surely followed the first dose."""
        for series in among:
            numbers = (it for it in self.series.get(series, ()) if it.value is not None)
            yield from islice(filter(self.is_after_first_dose, numbers), 1)

    def baseline(self, analyte: str, specimen: str | None = None) -> LabResult | None:
        """The last number that is flagged as such, or else the last before dosing, which may be of that very day."""
        return self.baselines(series_named(analyte, specimen)).get(None)

    def baselines(self, series: Series) -> dict[Reading | None, LabResult]:
        return {key: _mean_of(group) for key, group in self._groups(series, sure=False).items()}

    def baseline_for(self, result: LabResult, *, sure: bool = False) -> LabResult | None:
        """The baseline that was taken in the same position and at the same point of a visit, if there is one."""
        groups = self._groups(series_of(result), sure=sure)
        group = groups.get(_reading_of(result)) or groups.get(None)
        return _mean_of(group) if group else None

    def is_a_baseline(self, result: LabResult) -> bool:
        """Whether it is the baseline of its kind of reading, or goes into that."""
        return result in self._groups(series_of(result), sure=False).get(_reading_of(result), ())

    def baseline_ids(self, series: Series) -> set[str]:
        """Of every result that goes into a baseline."""
        return {it.id for sure in (False, True) for group in self._groups(series, sure=sure).values() for it in group}

    def verdict(self, test: LabTest, result: LabResult) -> Verdict | None:
        """None for a result that does not count, because it came before the first dose or was not done."""
        timing = self.timing(result)
        if timing == "before" or (result.value is None and says_not_done(result.text or "")):
            return None
        if timing == "after":
            return _judge(test, result, self.baseline_for(result) if test.needs_baseline else None)
        baselines = self._may_be_baselines_for(result) if test.needs_baseline else [None]
        if test.is_proviso or not any(would_meet(test, result, it) for it in baselines):
            return None
        if result.is_baseline:
            return "is flagged as the baseline but dated after the first dose; correct one or the other"
        return "may have come before or after the first dose; give both their times, or flag it as the baseline"

    def _may_be_baselines_for(self, result: LabResult) -> list[LabResult | None]:
        """For a result of the day of the first dose, which may have come between it and another of that day."""
        groups = self._groups(series_of(result), sure=False)
        others = (it for key in (_reading_of(result), None) for it in groups.get(key, ()) if it is not result)
        return [self.baseline_for(result, sure=True), *(it for it in others if self.timing(it) == "unsure")]

    def _groups(self, series: Series, *, sure: bool) -> dict[Reading | None, list[LabResult]]:
        """Of each kind of reading, and under None, of any. If `sure`, only those that surely came before dosing."""
        if (series, sure) not in self._baselines:
            timings = ("before",) if sure else ("before", "unsure")
            earlier: defaultdict[Reading | None, list[LabResult]] = defaultdict(list)
            for result in self.series.get(series, ()):
                if result.value is not None and self.timing(result) in timings:
                    earlier[_reading_of(result)].append(result)
                    earlier[None].append(result)
            self._baselines[series, sure] = {key: self._last_of(results) for key, results in earlier.items()}
        return self._baselines[series, sure]

    def _last_of(self, results: list[LabResult]) -> list[LabResult]:
        """Of those that may have followed the dose on its day, the first is the likeliest not to have."""
        flagged = [it for it in results if it.is_baseline]
        last = (flagged or results)[-1]
        that_day = [it for it in flagged or results if date_of(it, self.zone) == date_of(last, self.zone)]
        if flagged:
            return that_day
        unsure = [it for it in that_day if self.timing(it) == "unsure"]
        moment = (unsure[0] if unsure else last).occurred_at
        return [it for it in that_day if it.occurred_at == moment]


def _mean_of(results: list[LabResult]) -> LabResult:
    """As of a triplicate ECG. A bound, or a unit that does not convert, is left out if there is anything else."""
    if len(results) == 1:
        return results[0]
    exact = [it for it in results if it.comparator is None] or results[-1:]
    last = exact[-1]
    values = (converted(it.value or 0, it.unit, last.unit, code_of(it.analyte)) for it in exact)
    return replace(last, value=fmean(it for it in values if it is not None))


def _reading_of(result: LabResult) -> Reading:
    return plain_term(result.position or ""), plain_term(result.time_point or "")


def _judge(test: LabTest, result: LabResult, baseline: LabResult | None) -> Verdict:
    if result.value is None:
        return "has no number; correct it, or retract it and report a repeat"
    doubt: str | None = None
    for name, bounds in test.measures.items():
        measured = _measure(name, test.unit, result, baseline)
        verdict = measured if isinstance(measured, str) else bounds.verdict(measured)
        if verdict is False:
            return False
        if verdict is not True:
            doubt = doubt or verdict or "or its baseline is given only as a bound; report the number"
    return doubt or True


def _measure(name: str, unit: str | None, result: LabResult, baseline: LabResult | None) -> Interval | str:
    if name in ("times_upper_limit", "times_lower_limit"):
        limit = result.upper_limit if name == "times_upper_limit" else result.lower_limit
        if limit is None or limit <= 0:
            return f"has no {name.split('_')[1]} limit of normal above zero; add its range"
        return Interval(*(end / limit for end in interval_of(result)))
    unit = unit if name in ("value", "change") else result.unit
    if (now := _interval_in(unit, result)) is None:
        given = f"is in {result.unit}, which cannot be converted" if result.unit else "has no unit"
        return f"{given}; report it in {unit}" if unit else f"{given}; the protocol gives its limit no `unit`"
    if name == "value":
        return now
    if baseline is None:
        return "has no baseline; report a result from before the first dose"
    if (then := _interval_in(unit, baseline)) is None:
        return f"is in another unit than its baseline ({baseline.id}); report both in one"
    if name == "change":
        return Interval(now.low - then.high, now.high - then.low)
    if then.high <= 0:
        return f"has a baseline ({baseline.id}) that is not above zero, so it has no ratio; check both"
    ratio = Interval(now.low / then.high, now.high / then.low if then.low > 0 else inf)
    return ratio if name == "times_baseline" else Interval(*(100 * (end - 1) for end in ratio))


def interval_of(result: LabResult) -> Interval:
    value, comparator = result.value, result.comparator
    assert value is not None
    if comparator is None:
        return Interval(value, value)
    # A strict bound is moved by less than any assay resolves, and by more than `Bounds` takes for rounding.
    step = 0 if "=" in comparator else max(abs(value) * 1e-7, 1e-10)
    return Interval(value + step, inf) if ">" in comparator else Interval(0 if value > 0 else -inf, value - step)


def _interval_in(unit: str | None, result: LabResult) -> Interval | None:
    low, high = (converted(end, result.unit, unit, code_of(result.analyte)) for end in interval_of(result))
    return None if low is None or high is None else Interval(low, high)
