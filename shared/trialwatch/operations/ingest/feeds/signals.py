"""What halting rules and derived endpoints would make of changes that are not yet in the log."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import product

from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.state import BEFORE_ANYTHING
from trialwatch.operations.ingest.feeds.fact_versions import Change, Versions
from trialwatch.operations.ingest.feeds.reviews import Review
from trialwatch.protocol.criteria.conditions import SafetyCriteria
from trialwatch.protocol.events import LabResult
from trialwatch.protocol.laboratory.results import series_in, series_of
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.text import plain_term
from trialwatch.rules.halting import HaltingSettings


class Signals:
    """One participant's cases, and the results that could be part of one."""

    def __init__(self, versions: Versions, protocol: Protocol) -> None:
        self._versions, self._protocol = versions, protocol
        self._logged: set[Hashable] | None = None

    def raised_by(self, changes: Sequence[Change]) -> set[Hashable]:
        if not (changes and self._protocol.watchers):
            return set()
        if (found := self._after(changes)) and self._logged is None:
            self._logged = self._after([])
        return found.difference(self._logged or ())

    def needed_among(self, changes: Sequence[Change]) -> set[str]:
        """The corrections and retractions without which a case would be missed, or a false one seen, by subject."""
        needed = {it.subject for it in changes if it.can_wait}
        if not (needed and self._protocol.watchers):
            return set()
        wanted, groups = self.raised_by(changes), [sorted(needed)]
        while groups:  # by halves, since nearly all of them can wait
            group = groups.pop()
            rest = needed.difference(group)
            if self.raised_by([it for it in changes if not it.can_wait or it.subject in rest]) == wanted:
                needed = rest
            elif half := len(group) // 2:
                groups += [group[:half], group[half:]]
        return needed

    def seeming_repeats(self, review: Review) -> Iterator[tuple[str, str]]:
        """A result is known by its date, so one whose date is mended can pass for the repeat that confirms it.

        These are the ids of each such result, and of an earlier one with its value that the source has now left out.
        """
        tests = [test for it in self._protocol.lab_conditions.values() for test in it.findings if test.needs_repeat]
        news = [it.event for it in review.changes if it.kind == "new" and isinstance(it.event, LabResult)]
        for test, new in product(tests, news):
            for old in review.carried if series_of(new) in series_in(test) else ():
                if (
                    isinstance(old, LabResult)
                    and (series_of(old), old.value, old.unit) == (series_of(new), new.value, new.unit)
                    and self._versions.in_force(old.id)
                    and self._record(review.changes).laboratory.verdict(test, new) is True
                ):
                    yield new.id, old.id

    def _record(self, changes: Sequence[Change]) -> ParticipantRecord:
        events = [*self._versions.events, *(it.event for it in changes)]
        return ParticipantRecord(self._versions.participant, events, self._protocol, BEFORE_ANYTHING)

    def _after(self, changes: Sequence[Change]) -> set[Hashable]:
        record = self._record(changes)
        found: set[Hashable] = {name for name in self._protocol.derivations if record.value(name)}
        for name, criteria in self._protocol.watchers.items():
            group = _counted_in(record, criteria)
            found.update((name, group, it) for it in _meeting(record, criteria))
        return found


def _meeting(record: ParticipantRecord, criteria: SafetyCriteria) -> Iterator[Hashable]:
    for case in record.occurrences(criteria):
        yield case.key, plain_term(case.term), plain_term(case.organ_class or "")
    for condition in criteria.laboratory:
        for number, test in enumerate(condition.findings):
            for result in (it for series in series_in(test) for it in record.laboratory.series.get(series, ())):
                if record.laboratory.verdict(test, result) is True:
                    yield condition.key, number, series_of(result), result.occurred_at


def _counted_in(record: ParticipantRecord, rule: SafetyCriteria) -> Hashable:
    """A case that moves to another group can complete that group's count."""
    if not isinstance(rule, HaltingSettings):
        return None
    return (
        record.belongs_to(rule.population),
        record.baseline.get(rule.cohort_field or ""),
        (record.dose, record.dose_received) if rule.goes_by("dose") or rule.by_dose_cohort else None,
        (
            record.arm,
            *record.arms_received.since,
            *(tuple(record.arms_received.by(it)) for it in record.occurrences(rule)),
        )
        if rule.goes_by("arm")
        else None,
    )
