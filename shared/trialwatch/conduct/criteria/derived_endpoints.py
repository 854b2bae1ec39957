"""The value of an endpoint that is derived from adverse events or laboratory results."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import chain

from trialwatch.conduct.corrections import Standing
from trialwatch.conduct.criteria.matching import Matcher
from trialwatch.conduct.query import Query
from trialwatch.protocol.adverse_events.seriousness import is_fatal
from trialwatch.protocol.calendar import Dated, Moment, is_before
from trialwatch.protocol.criteria.occurrences import Occurrence
from trialwatch.protocol.events import AdverseEvent, Enrolment, Outcome, Withdrawal
from trialwatch.protocol.laboratory.results import Laboratory, series_in
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.text import either
from trialwatch.protocol.windows import Window


@dataclass(frozen=True, slots=True)
class Derivation:
    name: str
    window: Window
    enrolment: Enrolment
    standing: Standing
    reported: Mapping[str, Sequence[Outcome]]  # by endpoint
    matcher: Matcher
    protocol: Protocol

    def first_occurrence(self) -> Occurrence | None:
        """A finding of several results that began within the window is dated then, if it was complete only later."""
        found = self.matcher.occurrences(self.protocol.derivations[self.name])
        begun = (
            replace(it, occurred_at=it.began.occurred_at, date_as_reported=it.began.date_as_reported)
            for it in found
            if it.began
        )
        return next(filter(self._is_inside, chain(found, begun)), None)

    def yes(self, occurrence: Dated) -> Outcome:
        dated: Dated = self.enrolment if occurrence.occurred_at < self.enrolment.occurred_at else occurrence
        return self._outcome(dated, value=True)

    def no(self, now: datetime) -> Outcome | None:
        """Once the window has ended, for one who was treated and followed to its end, with nothing in doubt."""
        window, length = self.window, self.window.endpoint.window
        assert length is not None
        if window.closes_at is None or now <= window.closes_at or self.standing.first_dose is None:
            return None
        if any(window.elapsed(it) < length for it in self._ends_of_follow_up()):
            return None
        if any(self._is_inside(doubt.dated) for doubt in self.matcher.doubts(self.protocol.derivations[self.name])):
            return None
        return self._outcome(Moment(window.enrolment.occurred_at + length), value=False)

    def lack_of_results(self) -> Query | None:
        """Someone who was never tested for a laboratory toxicity is not known to be free of it."""
        conditions = self.protocol.derivations[self.name].laboratory
        if not (conditions and self.protocol.expects_results):
            return None
        laboratory = Laboratory(self.standing.results, self.standing.first_dose, self.protocol.zone)
        untested: list[str] = []
        for condition in conditions:
            series = {it for test in condition.findings for it in series_in(test)}
            if not any(map(self._is_inside, laboratory.first_on_treatment(series))):
                untested += (name for test in condition.findings for name in test.analyte)
        if not untested:
            return None
        message = (
            f"The window of {self.name} has ended with no result of {either(list(dict.fromkeys(untested)))}; "
            f"send the results, or report {self.name} as an outcome."
        )
        return Query("cannot_judge", message)

    def contradictions(self, occurrence: Occurrence) -> Iterator[Query]:
        """An early "no" from before the event said only "not yet"."""
        for report in self.reported.get(self.name, ()):
            is_due = report.final or self.window.elapsed(report) >= self.window.endpoint.opens
            if not report.value and (is_due or is_before(occurrence, report, self.protocol.zone)):
                message = (
                    f"{self.name} is reported as no ({report.id}), but its definition is met by "
                    f"{' with '.join(occurrence.events)}. It counts as yes; correct whichever is wrong."
                )
                yield Query("contradicted", message, (report.id, *occurrence.events))

    def _is_inside(self, fact: Dated) -> bool:
        starts = filter(None, (self.enrolment, self.standing.first_dose))
        length = self.window.endpoint.window
        assert length is not None
        return self.window.elapsed(fact) <= length and not all(is_before(fact, it, self.protocol.zone) for it in starts)

    def _ends_of_follow_up(self) -> Iterator[Dated]:
        yield from self.standing.of(Withdrawal)
        yield from (
            Moment(it.resolved_at) if it.resolved_at else it for it in self.standing.of(AdverseEvent) if is_fatal(it)
        )
        protocol, death = self.protocol, self.protocol.clocks.death or "death"
        if death in protocol.endpoints and protocol.endpoints[death].yes_or_no:
            yield from (
                it for it in self.reported.get(protocol.source_of(death), ()) if protocol.value_of(death, it.value)
            )

    def _outcome(self, dated: Dated, *, value: bool) -> Outcome:
        return Outcome(
            id=self.name,
            participant=self.enrolment.participant,
            occurred_at=dated.occurred_at,
            date_as_reported=dated.date_as_reported,
            endpoint=self.name,
            value=value,
            final=True,
        )
