"""An endpoint that is `repeated` gains a report at each visit. A look of the past knows only the visits up to then."""

from collections.abc import Iterable
from datetime import datetime

from trialwatch.conduct.record import ParticipantRecord
from trialwatch.protocol.events import Enrolment, Event, Outcome
from trialwatch.protocol.model import Protocol


def repeated_among(endpoints: Iterable[str], protocol: Protocol) -> set[str]:
    """Their sources, of those that are measured more than once."""
    return {it for name in endpoints for it in protocol.sources_of(name) if protocol.measured[it].repeated}


def new_visit(record: ParticipantRecord) -> Outcome | None:
    """The last thing to be reported, if it is a visit and corrects nothing."""
    last = next(reversed(record.standing.words), None)
    if record.by_correction or not isinstance(last, Outcome) or last.corrects:
        return None
    endpoint = record.protocol.measured.get(last.endpoint)
    return last if endpoint and endpoint.repeated else None


def known_until(moment: datetime, record: ParticipantRecord, kept: str) -> ParticipantRecord:
    """Without anything that happened later, except the enrolment and the reports of one endpoint."""
    sources = record.protocol.sources_of(kept)

    def stays(fact: Event) -> bool:
        needed = isinstance(fact, Enrolment) or (isinstance(fact, Outcome) and fact.endpoint in sources)
        return needed or fact.occurred_at <= moment

    facts = list(filter(stays, record.facts))
    derived = [name for name, endpoint in record.protocol.measured.items() if endpoint.has_criteria]
    if len(facts) == len(record.facts) and not derived:
        return record
    part = _with_only(facts, record)
    for name in derived:  # without its later events, one would pass for a no
        reading = record.readings.get(name)
        part.settle(name, reading.report if reading and reading.final and stays(reading.report) else None)
    return part


def visits_until(moment: datetime, record: ParticipantRecord, sources: set[str], needed: str) -> ParticipantRecord:
    """Without the later visits, unless `needed` then has no value: whoever a look counted stays in it."""

    def is_later(fact: Event, limit: datetime) -> bool:
        return isinstance(fact, Outcome) and fact.endpoint in sources and fact.occurred_at > limit

    later = sorted({fact.occurred_at for fact in record.facts if is_later(fact, moment)})
    for limit in [moment, *later][:-1]:
        earlier = _with_only([fact for fact in record.facts if not is_later(fact, limit)], record)
        if earlier.value(needed) is not None or record.value(needed) is None:
            return earlier
    return record


def _with_only(facts: list[Event], record: ParticipantRecord) -> ParticipantRecord:
    part = ParticipantRecord(
        record.participant,
        facts,
        record.protocol,
        record.now,
        by_correction=record.by_correction,
        key=record.key,
        causes=record.causes,
        awaited=record.awaited,
    )
    part.missed_arms = record.missed_arms
    return part
