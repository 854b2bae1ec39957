"""The costs of an endpoint that is `repeated`: totals that are reported at visits, or a list of bills."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import timedelta
from math import floor, inf

import numpy as np

from trialwatch.analysis.comparative.cohort import Members
from trialwatch.analysis.comparative.following import visit_spans
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.protocol.analyses.dose import LENGTHS
from trialwatch.protocol.analyses.economics import CostItem
from trialwatch.protocol.calendar import DAY
from trialwatch.protocol.events import Withdrawal
from trialwatch.rules.participant import Measurement
from trialwatch.stats.crossing import Floats

_YEAR = LENGTHS["years"]
_LEEWAY = 0.1  # the share of a visit's time by which a total can miss it, however short the tolerance


class DatedCosts:
    """One participant's values of one item, each in its period."""

    def __init__(self, item: CostItem, times: list[timedelta], record: ParticipantRecord, lived: float) -> None:
        (name,), self._times, self._record = item.endpoints, times, record
        self._are_bills, self._window = item.are_bills, record.window(name)
        self._tolerance = record.protocol.timing_of(name).tolerance
        self._died = None if lived == inf else round(lived * _YEAR / DAY) * DAY
        every, distinct = record.every_measurement(name), record.measurements(name, late=True)
        self.twins = len(every) - len(distinct)
        self.periods: list[list[Measurement]] = [[] for _ in times]
        self.earlier = self.later = 0  # how many are for a time outside the analysis
        for it in every if self._are_bills else distinct:
            place = bisect_left(times, it.time.days * DAY) if self._are_bills else self._period_of_total(it)
            if place < 0:
                self.earlier += 1
            elif place < len(times):
                self.periods[place].append(it)
            else:
                self.later += 1

    def values(self) -> list[float | None]:
        """For each period, with None where it is not known."""
        sums = self.sums().tolist()
        if self._are_bills:
            left = self._left()
            return [it if left is None or due <= left else None for it, due in zip(sums, self._times, strict=True)]
        # After a total that runs up to the death, nothing more is owed.
        closed = [any(map(self._is_at_death, it)) for it in self.periods]
        return [it if self.periods[place] or any(closed[:place]) else None for place, it in enumerate(sums)]

    def sums(self, rate: float = 0) -> Floats:
        """Of what was reported in each period, discounted by its own date."""
        return np.array(
            [sum(float(it.value) / (1 + rate) ** floor(it.time / _YEAR) for it in own) for own in self.periods], float
        )

    def doubtful(self) -> int:
        """How many do not look like a visit's total: they are far from it, or it has another."""
        count = 0
        for due, own in zip(self._times, self.periods, strict=True):
            living = [it for it in own if not self._is_at_death(it)]
            ends_in_death = self._died is not None and self._died <= due
            fits = any(ends_in_death or abs(it.time - due) <= self._leeway(due) for it in living)
            count += len(living) - fits
        return count

    def _period_of_total(self, total: Measurement) -> int:
        """That of the nearest visit, unless it is the last account of someone who died. They come in order of date."""
        times, died = self._times, self._died
        nearest = bisect_left([end for _, end in visit_spans(times)], total.time)
        if total.time < DAY and not self._is_at_death(total):
            return -1
        if died is None:
            return nearest
        last = bisect_left(times, died)
        if nearest != last - 1:
            return last if self._is_at_death(total) else nearest
        has_its_own, is_late = bool(self.periods[nearest]), total.time > times[nearest] + self._leeway(times[nearest])
        if self._is_at_death(total):
            return last if has_its_own or total.time > times[nearest] + self._tolerance else nearest
        return last if has_its_own and is_late else nearest

    def _is_at_death(self, total: Measurement) -> bool:
        return self._died is not None and total.time >= self._died

    def _leeway(self, due: timedelta) -> timedelta:
        return max(2 * self._tolerance, _LEEWAY * due)

    def _left(self) -> timedelta | None:
        """When bills stopped being collected, if that was before any death."""
        left = min(map(self._window.elapsed, self._record.standing.of(Withdrawal)), default=None)
        return None if left is None or (self._died is not None and self._died <= left + DAY) else left


def note_the_dates(cohort: Members, item: CostItem, times: list[timedelta], found: Sequence[DatedCosts]) -> None:
    name = cohort.protocol.names.in_sentence.endpoint(item.endpoints[0])
    counts = Counter[str]()
    for it in found:
        counts.update(earlier=it.earlier, later=it.later, twins=it.twins, used=sum(map(len, it.periods)))
        counts.update(doubtful=0 if item.are_bills else it.doubtful())
    if item.are_bills:
        cohort.remark(
            f"Each value of {name} is a bill, which is counted and discounted by its own date. A period with none "
            f"cost nothing, unless the participant had withdrawn. Bills left out, as they are dated after day "
            f"{times[-1].days:,}: {counts['later']:,}."
        )
    else:
        days = ", ".join(f"{end / DAY:.4g}" for _, end in visit_spans(times))
        cohort.remark(
            f"Each value of {name} is the total since the visit before. The visits take those dated up to days {days}, "
            "and one that is dated at a death is for the period of the death. Left out, as they are for the time "
            f"before enrolment: {counts['earlier']:,}; or after the last visit: {counts['later']:,}."
        )
    cohort.warnings.extend(_warnings(name, item, counts) if found else ())


def _warnings(name: str, item: CostItem, counts: Counter[str]) -> Iterator[str]:
    advice = "If each is a bill or a contact, and not the total of a period, give the item `reported_as: bills`."
    if item.are_bills and not counts["used"]:
        yield f"Nobody has a bill for {name}, so it costs nothing. Check that the bills are among the data."
    if counts["twins"]:
        how = "Each is counted; remove any that was entered twice." if item.are_bills else f"They count once. {advice}"
        yield f"Values of {name} that repeat another of the same day and participant: {counts['twins']:,}. {how}"
    if counts["doubtful"]:
        yield (
            f"Values of {name} that are far from the nearest visit, or share it with another: {counts['doubtful']:,}. "
            f"They are added to that visit, which may be the wrong period. {advice}"
        )
    if counts["earlier"] and item.reported_as is None:
        yield (
            f"Values of {name} that are dated at enrolment, and left out as costs from before the trial: "
            f"{counts['earlier']:,}. {advice} Otherwise give `reported_as: totals`."
        )
