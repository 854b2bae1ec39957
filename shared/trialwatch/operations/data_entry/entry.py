"""Events that a person types. A feed's facts are never refused, but a person can still be asked to look again."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import datetime, timedelta
from hashlib import sha256
from typing import Any

from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.saved.treatment_key import plain_code
from trialwatch.conduct.trial import Trial
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.errors import SUSPENDED, NotPermitted, Refused
from trialwatch.operations.core.service import Service
from trialwatch.operations.data_entry.blinding import shown_parts
from trialwatch.operations.data_entry.history import Posted, first_version, history_of
from trialwatch.operations.data_entry.records import SeenEvent, read_record
from trialwatch.operations.data_entry.result_doubts import doubts_on_repeat, doubts_on_result, slips_in
from trialwatch.operations.data_entry.sites import lookalike, outlook_of
from trialwatch.operations.engine.current import as_it_stands
from trialwatch.operations.ingest.intake import check_own_participants, post_events
from trialwatch.protocol.actions import AllocationRequest
from trialwatch.protocol.calendar import Moment, is_before
from trialwatch.protocol.events import (
    AdverseEvent,
    Enrolment,
    Event,
    LabResult,
    Outcome,
    Screening,
    Treatment,
    Withdrawal,
    as_json,
    parse_event,
)
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput, Problem, refuse_if_any
from trialwatch.protocol.variables import Variable

MENDERS = frozenset({"site", "data_manager"})

_TIMES = ("occurred_at", "aware_at", "received_at", "resolved_at", "ended_at")
_FAST_WATCH = timedelta(minutes=5)


class Doubtful(Exception):
    """Nothing was stored. Ask again with `insist` set to `token` to store it despite these very doubts."""

    def __init__(self, doubts: Sequence[str]) -> None:
        super().__init__(*doubts)
        self.doubts, self.token = doubts, sha256("\n".join(doubts).encode()).hexdigest()[:16]


@dataclass(frozen=True, slots=True)
class Mending:
    """What a correction and a retraction both say."""

    id: str
    participant: str
    corrects: str
    reason: str


@open_to({"site"}, to="type events in")
def may_enter(service: Service, caller: Caller) -> None:
    """Refuses, before they have typed anything, those whose form would be refused."""


@open_to({"site"}, to="type events in")
def check_id(service: Service, caller: Caller, participant: str) -> None:
    """Ids are case-sensitive, so "p01" for "P01" would make a second participant, with a second draw."""
    AllocationRequest.parse({"participant": participant})
    with service.reading(caller.trial) as log:
        if other := lookalike(log, caller.site, participant):
            raise InvalidInput([Problem(("participant",), f"is on record as {other}; write it that way")])


@open_to({"site"}, to="type events in")
def enter(service: Service, caller: Caller, content: Mapping[str, Any], insist: str = "") -> None:
    event = parse_event(dict(content), caller.protocol)
    refuse_if_any([*_in_the_future(event, _TIMES, service.now()), *slips_in(event, caller.protocol)])
    check_id(service, caller, event.participant)
    doubts: list[str] = []
    if isinstance(event, Enrolment):
        with suppress(*SUSPENDED), as_it_stands(service, caller) as (trial, _):
            doubts += _doubts_on_place(event, trial, caller.site)
    # This is read last: the twin of a double click that is not in it has raised none of the doubts above.
    with service.reading(caller.trial) as log:
        check_own_participants(log, caller, [event.participant])
        history = history_of(log, caller, event.participant)
        if log.sites_of([event.participant]).get(event.participant) != caller.site:
            event = replace(event, site=caller.site)  # or the site could not find it again, to retract it
    if event.id not in history:
        record = ParticipantRecord(
            event.participant, [it.event for it in history.values()], caller.protocol, service.now()
        )
        doubts += [*_out_of_range(event, caller.protocol), *doubts_on_result(event), *doubts_on_repeat(event, record)]
        _ask_about([*_doubts_on_news(event, record), *_doubts_on_dates(event, record), *doubts], insist)
    post_events(service, caller, as_json(event))


@open_to(MENDERS, to="correct or retract events")
def event_to_mend(service: Service, caller: Caller, participant: str, event: str, by: str = "") -> SeenEvent:
    """An event that is in force and shown to the caller, or that the event `by` has just mended."""
    shown = {seen.parts["id"]: seen for seen in read_record(service, caller, participant).events}
    if event in shown and shown[event].in_force:
        return shown[event]
    with service.reading(caller.trial) as log:
        history = history_of(log, caller, participant)
    if by in history and history[by].event.corrects == event and event in history:
        old = history[event]
        parts = shown_parts(caller, old.event, first_version(history, old.event), disputed=False)
        return SeenEvent(parts, False, False, None, old.by, old.at)
    raise Refused(
        "There is no such event to correct. It may have been corrected or retracted, or its data query resolved."
    )


@open_to(MENDERS, to="correct events")
def correct(service: Service, caller: Caller, mending: Mending, changes: Mapping[str, Any], insist: str = "") -> None:
    """Post a whole new version of an event. What `changes` leaves out is carried over, whether seen or not."""
    history = _history_for(service, caller, mending)
    if "arm" in changes and caller.site is None:
        raise NotPermitted("Only a site may correct an arm.")
    old = history[mending.corrects].event
    kept = as_json(old) | ({"date_as_reported": None} if "occurred_at" in changes else {})
    new = parse_event(kept | dict(changes) | {"type": old.type} | asdict(mending), caller.protocol)
    refuse_if_any(_in_the_future(new, [name for name in _TIMES if name in changes], service.now()))
    refuse_if_any(slips_in(new, caller.protocol))
    doubts = list(doubts_on_result(new)) if "text" in changes else []
    if changes.keys() & _TIMES:
        record = ParticipantRecord(
            new.participant, [it.event for it in history.values()], caller.protocol, service.now()
        )
        doubts += _doubts_on_dates(new, record)
    if mending.id not in history:
        _ask_about(doubts, insist)
    post_events(service, caller, as_json(new))


@open_to(MENDERS, to="retract events")
def retract(service: Service, caller: Caller, mending: Mending) -> None:
    old = _history_for(service, caller, mending)[mending.corrects].event
    # It takes the event's own date, so that a repeat is the same event, and trial time is not moved on.
    content = {"type": "retraction", "occurred_at": old.occurred_at, "site": old.site}
    post_events(service, caller, content | asdict(mending))


def _history_for(service: Service, caller: Caller, mending: Mending) -> dict[str, Posted]:
    event_to_mend(service, caller, mending.participant, mending.corrects, mending.id)
    with service.reading(caller.trial) as log:
        return history_of(log, caller, mending.participant)


def _ask_about(doubts: Sequence[str], insist: str) -> None:
    if doubts and (doubtful := Doubtful(doubts)).token != insist:
        raise doubtful


def _in_the_future(event: Event, names: Sequence[str], now: datetime) -> Iterator[Problem]:
    for name in names:
        if (moment := getattr(event, name, None)) and moment > now + _FAST_WATCH:
            yield Problem((name,), "is in the future; check the date and the time zone")


def _doubts_on_place(enrolment: Enrolment, trial: Trial, site: str | None) -> Iterator[str]:
    allocation, protocol = trial.state.allocations.get(enrolment.participant), trial.protocol
    if allocation and allocation.site == site:
        if protocol.is_double_blind:
            if enrolment.code and plain_code(enrolment.code) != plain_code(allocation.code):
                yield "This is not the code that is now allocated, so it may be raised as a deviation."
        elif (allocation.arm, allocation.dose) != (enrolment.arm, enrolment.dose):
            yield "This is not the treatment that was allocated, so it will be raised as a deviation."
    else:
        if protocol.allocation or protocol.doses:
            yield f"{enrolment.participant} has no allocation in force. Check the id, or get an allocation first."
        if barrier := outlook_of(trial, site).barrier:
            yield f"{barrier} An enrolment now may be raised as a deviation."
    if protocol.eligibility and not protocol.may_include(protocol.eligibility, enrolment.baseline):
        yield "This baseline does not meet the eligibility conditions."


def _doubts_on_news(event: Event, record: ParticipantRecord) -> Iterator[str]:
    name = event.participant
    match event:
        case Enrolment() | Screening():
            if record.enrolment:
                yield f"{name} is already enrolled. Check the id, or correct the enrolment instead."
        case LabResult() if any(isinstance(fact, Screening) for fact in record.facts):
            pass  # tests are a part of screening
        case _ if record.enrolment is None:
            yield f"Nobody with the id {name} is enrolled at this site. Check the id."
        case Treatment(code=None) if record.protocol.is_double_blind:
            yield f"With no code, this says that {name} received no treatment at all."
        case Withdrawal() if record.withdrawn:
            yield f"{name} has already withdrawn."
        case Outcome() if _has_its_only_value(record, event.endpoint):
            label = record.protocol.endpoints[event.endpoint].label or event.endpoint
            yield f"{name} already has a final {label}. If that is wrong, correct it instead."


def _has_its_only_value(record: ParticipantRecord, endpoint: str) -> bool:
    is_reported = any(it.endpoint == endpoint for it in record.standing.of(Outcome))  # it may only be derived
    return is_reported and record.value(endpoint) is not None and not record.protocol.endpoints[endpoint].repeated


def _out_of_range(event: Event, protocol: Protocol) -> Iterator[str]:
    values: list[tuple[str, Variable, Scalar | None]] = []
    if isinstance(event, Enrolment):
        values = [(name, protocol.baseline[name], value) for name, value in event.baseline.items()]
    elif isinstance(event, Outcome):
        values = [(event.endpoint, protocol.endpoints[event.endpoint], event.value)]
    for name, variable, value in values:
        if not variable.in_range(value):
            yield f"{variable.label or name} is outside its range, {variable.range_in_words}, so it will not be used."


def _doubts_on_dates(event: Event, record: ParticipantRecord) -> Iterator[str]:
    start, zone = (
        None if isinstance(event, Enrolment | Screening | LabResult) else record.enrolment,
        record.protocol.zone,
    )
    # A form has no seconds.
    if start and is_before(event, start, zone) and start.occurred_at - event.occurred_at >= timedelta(minutes=1):
        yield f"This is dated before {event.participant} was enrolled."
    later = (event.aware_at, event.received_at, event.resolved_at) if isinstance(event, AdverseEvent) else ()
    if any(moment and is_before(Moment(moment), event, zone) for moment in later):
        yield "One of the other dates is before the onset."
