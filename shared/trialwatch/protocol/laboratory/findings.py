"""When one participant's results meet a laboratory condition, and which results it takes to tell."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from datetime import timedelta
from itertools import groupby, product
from typing import NamedTuple

from trialwatch.protocol.adverse_events.emergence import span_in
from trialwatch.protocol.calendar import Dated, has_time
from trialwatch.protocol.criteria.conditions import LaboratoryCondition, LabTest
from trialwatch.protocol.criteria.occurrences import Doubt, Findings, Occurrence
from trialwatch.protocol.criteria.time_limits import gap, is_within
from trialwatch.protocol.events import LabResult
from trialwatch.protocol.fields import format_instant
from trialwatch.protocol.laboratory.results import Laboratory, Series, Timing, in_order, series_in
from trialwatch.protocol.text import plain_term

# Of one analyte's results: the first, and the latest. A laboratory that sends no ranges would raise thousands.
QUERIED_AT_ONCE = 5


class Hit(NamedTuple):
    result: LabResult
    repeat: LabResult | None = None


class LabFindings(Findings):
    """Any subset of the results that includes those `used` gives the same findings, and the same `anchors`."""

    def __init__(self, condition: LaboratoryCondition, laboratory: Laboratory) -> None:
        super().__init__()
        self.condition, self._laboratory = condition, laboratory
        self.used: set[str] = set()
        self.anchors: set[str] = set()  # the results at whose time the provisos are judged
        self._last_judged: dict[tuple[Series, ...], LabResult] = {}  # by what each test reads
        self._qualifiers: dict[str, list[tuple[LabTest, LabResult]]] = {}  # by anchor: the results that meet provisos
        first, *others = by_test = [self._hits(test) for test in condition.findings]
        if others:
            self._ask_for_companions([hits[-1].result for hits in by_test if hits])
        provisos = [(test, self._judged(test)) for test in condition.provisos]
        sure, unsure = list[Hit](), dict[Hit, Doubt]()
        for hit in first:
            if provisos and not all(any(self._close(hit.result, it.result) for it in hits) for hits in others):
                continue
            self.anchors |= {hit.result.id} if provisos else set()
            answers = [self._proviso(test, judged, hit.result) for test, judged in provisos]
            if all(answer is True for answer in answers):
                sure.append(hit)
            elif False not in answers:
                unsure[hit] = next(answer for answer in answers if isinstance(answer, Doubt))
        self.occurrences = [self._occurrence(hits, [sure, *others]) for hits in self._together([sure, *others])]
        for hits in list(self._together([list(unsure), *others]))[-1:]:
            if not any(it.occurred_at >= _last_of(hits).occurred_at for it in self.occurrences):
                self.doubts.append(unsure[hits[0]])
        if len(condition.all) > 1:
            self._weigh_doubtful_dates()
        del self._laboratory  # findings are cached, and must not keep every result in memory

    def _weigh_doubtful_dates(self) -> None:
        """What would be a case of Hy's law but for a date is not counted, and is as urgent as one that is."""
        laboratory = self._laboratory
        if not any(self._has_doubtful_date(test) for test in self.condition.findings):
            return
        worst = _AtWorst(self.condition, _AfterIfUnsure(laboratory.results, laboratory.first_dose, laboratory.zone))
        self.used |= worst.used
        self.anchors |= worst.anchors
        cases: list[tuple[tuple[str, ...], Dated]] = [(it.events, it) for it in worst.occurrences[-1:]]
        for events, dated in cases or [(it.events, it.dated) for it in worst.doubts if it.urgent]:
            is_known = any(it.occurred_at >= dated.occurred_at for it in self.occurrences)
            if not is_known and not any(it.urgent and it.events[0] in events for it in self.doubts):
                named = " and ".join(f"{it.analyte} ({it.id})" for it in laboratory.results if it.id in events)
                words = f"{named} may make a case, but a date is in doubt; give full dates and times, and review it."
                self.doubts.append(Doubt(words, events, dated, urgent=True))

    def _has_doubtful_date(self, test: LabTest) -> bool:
        laboratory = self._laboratory
        results = (it for series in series_in(test) for it in laboratory.series.get(series, ()))
        vague = (it for it in results if laboratory.timing(it) == "unsure" or span_in(it, laboratory.zone)[0] is not it)
        return any(laboratory.verdict(test, it) for it in vague)

    def _ask_for_companions(self, latest_hits: list[LabResult]) -> None:
        """A raised ALT with no bilirubin beside it, or since, does not rule out Hy's law."""
        self.used |= {result.id for result in self._last_judged.values()}
        for test, hit in product(self.condition.findings, latest_hits):
            last = self._last_judged.get(series_in(test))
            if last is None or (last.occurred_at < hit.occurred_at and not self._close(last, hit)):
                words = f"{hit.analyte} ({hit.id}) meets a test, and has no {_named(test)} near it so far; report one."
                self.doubts.append(Doubt(words, (hit.id,), hit, half_sample=True))

    def _judged(self, test: LabTest) -> list[tuple[LabResult, bool]]:
        return [it for series in series_in(test) for it in self._verdicts(test, series)]

    def _verdicts(self, test: LabTest, series: Series) -> list[tuple[LabResult, bool]]:
        """Those that can be told, by date. The others are queried."""
        laboratory = self._laboratory
        verdicts = [(it, laboratory.verdict(test, it)) for it in laboratory.series.get(series, ())]
        doubtful = [it for it in verdicts if isinstance(it[1], str)]
        for result, why in doubtful[:1] + doubtful[1:][1 - QUERIED_AT_ONCE :]:
            self.doubts.append(Doubt(f"{result.analyte} ({result.id}) {why}.", (result.id,), result))
            self.used.add(result.id)
        if test.needs_baseline:
            self.used |= laboratory.baseline_ids(series)
        return [(result, verdict) for result, verdict in verdicts if isinstance(verdict, bool)]

    def _hits(self, test: LabTest) -> list[Hit]:
        hits, lasts = list[Hit](), list[LabResult]()
        for series in series_in(test):
            verdicts = self._verdicts(test, series)
            self.used |= {result.id for result, met in verdicts if met}
            lasts += (result for result, _ in verdicts[-1:])
            hits += self._confirmed(test, verdicts) if test.needs_repeat else (Hit(it) for it, met in verdicts if met)
        if lasts:
            self._last_judged[series_in(test)] = max(lasts, key=in_order)
        return sorted(hits, key=lambda hit: in_order(hit.result))

    def _confirmed(self, test: LabTest, verdicts: list[tuple[LabResult, bool]]) -> Iterator[Hit]:
        """A run of results that meet the test ends at the first later time when none does."""
        run: list[LabResult] = []
        for _, group in groupby(verdicts, key=lambda it: it[0].occurred_at):
            together = list(group)
            if met := [result for result, verdict in together if verdict]:
                run += met
            elif run:
                self.used.add(together[0][0].id)
                yield from (hits := list(self._repeated(test, run)))
                if not hits and not test.confirmed_after:
                    self._ask_for_times(run)
                run = []
        yield from (hits := list(self._repeated(test, run)))
        if run and not hits:
            words = f"{run[0].analyte} ({run[0].id}) awaits a repeat to confirm it; report one."
            self.doubts.append(Doubt(words, (run[0].id,), run[0]))

    def _ask_for_times(self, run: list[LabResult]) -> None:
        """These are all of one moment. If that is only a date, one may be the repeat of another."""
        first, positions = run[0], [plain_term(it.position or "") for it in run]
        if len(set(positions)) < len(run) and not has_time(first, self._laboratory.zone):
            words = f"{first.analyte} ({first.id}) may be confirmed by a repeat of the same day; give their times."
            self.doubts.append(Doubt(words, (first.id,), first))

    def _repeated(self, test: LabTest, run: list[LabResult]) -> Iterator[Hit]:
        wait, zone = test.confirmed_after or timedelta(0), self._laboratory.zone
        for place, result in enumerate(run):
            later = (run[it] for it in range(place + 1, len(run)) if run[it].occurred_at > result.occurred_at)
            if repeat := next((it for it in later if gap(result, it, wait, zone) >= wait), None):
                yield Hit(result, repeat)

    def _proviso(self, test: LabTest, judged: list[tuple[LabResult, bool]], anchor: LabResult) -> bool | Doubt:
        """The nearest result decides. In Hy's law that is the ALP of the sample in which ALT or AST was raised."""
        near = [(result, met) for result, met in judged if self._close(anchor, result)]
        self.used |= {result.id for result, _ in near}
        wanted, subject = _named(test), f"{anchor.analyte} ({anchor.id}) meets the other tests"
        if not near:
            return Doubt(
                f"{subject}, and has no {wanted} near it so far; report one.", (anchor.id,), anchor, urgent=True
            )
        if not any(met for _, met in near):
            return False
        nearest, is_met = min(near, key=lambda it: (abs(it[0].occurred_at - anchor.occurred_at), not it[1]))
        if is_met:
            self._qualifiers.setdefault(anchor.id, []).append((test, nearest))
            return True
        words = f"{subject}. The nearest {wanted} rules it out, but another near it would not; review the case."
        return Doubt(words, (anchor.id,), anchor, urgent=True)

    def _together(self, by_test: Sequence[list[Hit]]) -> Iterator[list[Hit]]:
        """At each time when a test is met, the latest hit of every test, if they are all close enough."""
        for moment, last in sorted({hit.result.occurred_at: hit for hits in by_test for hit in hits}.items()):
            places = [bisect_right(hits, moment, key=lambda hit: hit.result.occurred_at) for hits in by_test]
            if all(places):
                latest = [hits[place - 1] for hits, place in zip(by_test, places, strict=True)]
                if all(self._close(hit.result, last.result) for hit in latest):
                    yield latest

    def _occurrence(self, hits: list[Hit], by_test: Sequence[list[Hit]]) -> Occurrence:
        last, condition = _last_of(hits), self.condition
        earliest = (next(it.result for it in each if self._close(it.result, last)) for each in by_test)
        shown = [(test, it) for test, hit in zip(condition.findings, hits, strict=True) for it in hit if it]
        return Occurrence(
            key=format_instant(last.occurred_at),
            occurred_at=last.occurred_at,
            date_as_reported=last.date_as_reported,
            term=hits[0].result.analyte,
            organ_class=None,
            events=tuple(dict.fromkeys(result.id for _, result in shown)),
            began=min(earliest, key=in_order) if len(hits) > 1 else None,
            figures=", ".join(self._figures(*it) for it in [*shown, *self._qualifiers.get(hits[0].result.id, ())]),
        )

    def _figures(self, test: LabTest, result: LabResult) -> str:
        """As in "ALT 180 U/L (4.5 times its upper limit)"."""
        baseline = self._laboratory.baseline_for(result) if test.needs_baseline else None
        limits = {"upper": test.times_upper_limit and result.upper_limit}
        limits["lower"] = test.times_lower_limit and result.lower_limit
        against = [f"{(result.value or 0) / it:.3g} times its {name} limit" for name, it in limits.items() if it]
        against += [f"from {_amount(baseline)}"] if baseline else []
        return f"{result.analyte} {_amount(result)}" + (f" ({', '.join(against)})" if against else "")

    def _close(self, one: LabResult, other: LabResult) -> bool:
        within = self.condition.within
        earlier, later = (one, other) if one.occurred_at <= other.occurred_at else (other, one)
        return within is None or is_within(earlier, later, within, self._laboratory.zone)


class _AfterIfUnsure(Laboratory):
    def timing(self, result: LabResult) -> Timing:
        return "before" if super().timing(result) == "before" else "after"


class _AtWorst(LabFindings):
    """Takes results with partial dates to be as close to each other as they could be."""

    def _weigh_doubtful_dates(self) -> None:
        return

    def _close(self, one: LabResult, other: LabResult) -> bool:
        within, zone = self.condition.within, self._laboratory.zone
        (_, end), (start, _) = sorted((span_in(one, zone), span_in(other, zone)), key=lambda it: it[0].occurred_at)
        return within is None or start.occurred_at <= end.occurred_at or is_within(end, start, within, zone)


def _named(test: LabTest) -> str:
    return " or ".join(test.analyte)


def _last_of(hits: list[Hit]) -> LabResult:
    return max((hit.result for hit in hits), key=in_order)


def _amount(result: LabResult) -> str:
    return f"{result.comparator or ''}{result.value:g} {result.unit or ''}".rstrip()
