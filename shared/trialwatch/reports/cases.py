"""One participant, as reports count them."""

import re
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Literal, NamedTuple, Self

from trialwatch.conduct.cases.case import Case as SeriousCase
from trialwatch.conduct.cases.deaths import unexplained_death
from trialwatch.conduct.query import DEVIATIONS, Query
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Participant
from trialwatch.conduct.unrecorded_deaths import has_unrecorded_death
from trialwatch.protocol.adverse_events.seriousness import is_fatal
from trialwatch.protocol.events import AdverseEvent, Baseline, Screening, Treatment, Withdrawal
from trialwatch.protocol.fields import Scalar
from trialwatch.rules.participant import FollowUp

Progress = Literal["recorded", "awaited", "overdue", "provisional", "withdrew", "replaced"]

_LOST = re.compile(r"\blost\b|\bloss to follow|\bltfu\b", re.I)


class Received(NamedTuple):
    what: Literal["as assigned", "another treatment", "no treatment"]
    at: datetime
    reason: str | None


class Case(NamedTuple):
    id: str
    site: str | None
    screening: Screening | None
    enrolled_at: datetime | None
    baseline: Baseline
    received: Received | None
    dosed: bool
    treated: bool  # as the safety tables count: anyone enrolled, unless they are reported to have had nothing
    withdrawn: bool
    progress: Mapping[str, Progress]  # by reported endpoint
    adverse_events: tuple[AdverseEvent, ...]
    serious: tuple[SeriousCase, ...]
    queries: tuple[Query, ...]
    # What a pooled report is not given:
    group: str | int | None  # the arm, or the dose's level
    values: Mapping[str, Scalar | FollowUp]
    died_otherwise: bool  # with no fatal adverse event; such a death may be the trial's outcome
    missed: tuple[str, ...] = ()  # the arms that were added too late for them
    settled: tuple[str, ...] = ()  # the reported endpoints whose value is final, even if their windows have not opened
    lost: bool = False  # by the reason of their withdrawal
    death_unrecorded: bool = False  # the death endpoint lacks it
    first_events: tuple[tuple[str, str], ...] = ()  # each composite that they have had, with the component that counts
    arms_received: tuple[str, ...] = ()  # in a factorial trial, where a departure may be from one randomisation alone

    @classmethod
    def of(cls, participant: Participant, record: ParticipantRecord, serious: Iterable[SeriousCase]) -> Self:
        enrolment, protocol = record.enrolment, record.protocol
        values = {
            name: record.follow_up(name) if endpoint.type == "time_to_event" else record.value(name)
            for name, endpoint in protocol.endpoints.items()
        }
        return cls(
            id=participant.id,
            site=participant.site,
            screening=participant.screening,
            enrolled_at=participant.enrolled_at,
            baseline=enrolment.baseline if enrolment else {},
            received=_received(record),
            dosed=bool(record.dosings),
            treated=record.treated,
            withdrawn=record.withdrawn,
            progress={name: _progress(record, name) for name in (*protocol.measured, *protocol.composites)},
            adverse_events=tuple(record.adverse_events),
            serious=tuple(serious),
            queries=tuple(participant.queries),
            group=record.group,
            values={name: value for name, value in values.items() if value is not None},
            died_otherwise=unexplained_death(record) is not None,
            missed=participant.seat.missed,
            settled=tuple(name for name, reading in record.readings.items() if reading.final),
            lost=any(_LOST.search((it.reason or "").replace("_", " ")) for it in record.standing.of(Withdrawal)),
            death_unrecorded=has_unrecorded_death(record),
            first_events=tuple(record.first_events.items()),
            arms_received=tuple(record.arms_received.since) if protocol.factorial and record.treatment else (),
        )

    @property
    def died(self) -> bool:
        return self.died_otherwise or any(map(is_fatal, self.adverse_events))

    @property
    def deviations(self) -> list[Query]:
        return [query for query in self.queries if query.kind in DEVIATIONS]

    def pooled(self) -> Self:
        return self._replace(
            received=self._by_the_queries(),
            group=None,
            values={},
            died_otherwise=False,
            missed=(),
            settled=(),
            lost=False,
            death_unrecorded=False,
            first_events=(),
            arms_received=(),
        )

    def _by_the_queries(self) -> Received | None:
        """Under a double blind, a wrong kit counts as another treatment whatever it held."""
        if self.received is None or self.received.what == "no treatment":
            return self.received
        crossed = any(query.kind == "crossover" for query in self.queries)
        return self.received._replace(what="another treatment" if crossed else "as assigned")


def _received(record: ParticipantRecord) -> Received | None:
    given, assigned = record.treatment, record.enrolment
    if given is None or assigned is None:
        return None
    had = record.arms_received
    if had.other and (given.arm or had.assigned) != had.other:  # a later treatment does not undo a wrong one
        first = had.since[had.other]
        return Received("another treatment", first.occurred_at, first.reason if isinstance(first, Treatment) else None)
    if (given.arm, given.dose) == (assigned.arm, assigned.dose):
        return Received("as assigned", given.occurred_at, given.reason)
    return Received("another treatment" if given.arm or given.dose else "no treatment", given.occurred_at, given.reason)


def _progress(record: ParticipantRecord, name: str) -> Progress:
    """A "yes" is known early, so nothing counts as recorded before a "no" could be: that would show the event rate."""
    endpoint, reading = record.protocol.timing_of(name), record.readings.get(name)
    open_ended = endpoint.type == "time_to_event" and endpoint.window is None
    if record.is_replaced and not (reading and reading.final):
        return "replaced"
    if not record.followed_up(name):
        return "awaited"
    if (reading and (reading.final or open_ended)) or (record.is_excused(name) and not record.withdrawn):
        return "recorded"
    if record.window_ended(name) or endpoint.window is None:
        lateness: Progress = "provisional" if reading else "overdue"  # as the data queries have it
        return "withdrew" if record.withdrawn else "awaited" if endpoint.window is None else lateness
    return "awaited"
