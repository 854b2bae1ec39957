"""Erasing stray personal details from an event's free text. One person asks, another orders, and both sign."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field, Strict
from sqlalchemy import update
from sqlmodel import col

from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.entries import Draft, Sealed
from trialwatch.ledger.erasure import BLANK, FREE_TEXT, ORDER, blanked, blanked_event
from trialwatch.ledger.log import Log
from trialwatch.ledger.scrubbing import empty_the_journal, overwrite_what_is_freed
from trialwatch.ledger.tables import Entry, key_of
from trialwatch.operations.access import Caller, log_unblinded_read, open_to
from trialwatch.operations.alerting import raise_alerts
from trialwatch.operations.errors import NotFound, NotPermitted, Refused
from trialwatch.operations.evaluation import up_to_date
from trialwatch.operations.feeds.forgetting import forget_text
from trialwatch.operations.paging import Page
from trialwatch.operations.reporting.withdrawal import withdraw_reports_quoting
from trialwatch.operations.service import Service
from trialwatch.operations.signatures import take_pen
from trialwatch.protocol.events import EVENT
from trialwatch.protocol.fields import Instant, Model, Prose
from trialwatch.protocol.problems import InvalidInput, Problem
from trialwatch.protocol.roles import UNBLINDED, Role

MAY_ERASE: tuple[Role, ...] = ("statistician", "dsmb")  # an inspector reads the log, and never changes it

_REQUEST, _DECLINED = "erasure_requested", "erasure_declined"
_LAST_SEQ = 2**31 - 1


class ErasureAnswer(Model):
    reason: Prose = Field(description="It can never be erased, so do not repeat the details here.")


class ErasureRequest(ErasureAnswer):
    entry: Annotated[int, Strict(), Field(ge=1, le=_LAST_SEQ, description="The `seq` of the event's entry.")]


class Step(BaseModel):
    by: str
    at: Instant
    reason: str


class Erasure(BaseModel):
    id: int = Field(description="The `seq` of the request.")
    state: Literal["requested", "erased", "declined"]
    entry: int
    participant: str
    event: str
    text: dict[str, str] = Field(description="What would be erased, while the request awaits its answer.")
    request: Step
    answer: Step | None
    erased: list[int] = Field(description="The event's entry, and those of the alerts that quoted it.")


@open_to(MAY_ERASE, to="ask for an erasure")
def request_erasure(service: Service, caller: Caller, content: object) -> Erasure:
    pen, content = take_pen(service, caller, content)
    asked = ErasureRequest.parse(content)
    with up_to_date(service, caller.trial) as evaluator:
        transaction = evaluator.transaction
        entry = _erasable(transaction.log, evaluator.trial, asked.entry)
        if any(it.entry == entry.seq and it.state == "requested" for it in _erasures(transaction.log)):
            raise Refused(f"Someone has already asked for entry {entry.seq} to be erased. Answer that request.")
        shown = _as_shown(transaction.log, entry) | {"Reason": asked.reason}
        signed = pen.sign(f"I ask for the free text of entry {entry.seq} to be erased", shown)
        participant = entry.content()["data"]["participant"]
        draft = Draft(_REQUEST, caller.actor, {"entry": entry.seq}, asked.reason, participant=participant)
        (request,) = transaction.append([draft])
        signed.attach_to(transaction, request)
        summary = f"{caller.actor.name} asks for the free text of entry {entry.seq} to be erased. Another must answer."
        raise_alerts(transaction, [Notice("erasure", "routine", MAY_ERASE, summary, must_reach_someone=False)])
        erasure = _erasure(transaction.log, request.seq)
    log_unblinded_read(service, caller, "erasures")
    return erasure


@open_to(MAY_ERASE, to="order an erasure")
def order_erasure(service: Service, caller: Caller, request: int, content: object) -> Erasure:
    """Log an order for the event and for each alert that quotes it, and carry them out in the same transaction."""
    pen, content = take_pen(service, caller, content)
    answer = ErasureAnswer.parse(content)
    with up_to_date(service, caller.trial) as evaluator:
        transaction, log = evaluator.transaction, evaluator.transaction.log
        asked = _awaiting_answer(log, request)
        asker = log.find("signature", [str(request)])[str(request)].content()
        if asker["member"] == caller.actor.member or (pen.person and pen.person.email == asker["data"]["user"]):
            raise NotPermitted("An erasure must be ordered by someone other than the person who asked for it.")
        event = _erasable(log, evaluator.trial, asked.entry)
        reasons = {"Asked for by": asked.request.by, "Their reason": asked.request.reason, "Reason": answer.reason}
        signed = pen.sign(f"I order the free text of entry {event.seq} to be erased", _as_shown(log, event) | reasons)
        overwrite_what_is_freed(log.session)
        withdraw_reports_quoting(transaction, event.seq, _free_text(event).values())
        for entry in (event, *_alerts_quoting(log, event)):
            data = {"entry": entry.seq, "entry_hash": entry.hash.hex(), "request": request}
            data["stand_in"] = blanked(entry.content())
            draft = Draft(ORDER, caller.actor, data, answer.reason, str(entry.seq), asked.participant)
            signed.attach_to(transaction, *transaction.append([draft]))
            this = update(Entry).filter_by(trial=caller.trial, seq=entry.seq)
            log.session.connection().execute(this.values(salt=None, payload=None))
        _forget(evaluator.trial, event)
        stray = _stray_text(evaluator.trial, event)
        forget_text(transaction, evaluator.trial.protocol, asked.participant, asked.event, stray)
        erasure = _erasure(log, request)
    empty_the_journal(service.database)
    return erasure


@open_to(MAY_ERASE, to="decline an erasure")
def decline_erasure(service: Service, caller: Caller, request: int, content: object) -> Erasure:
    """Whoever asked may also withdraw the request in this way."""
    answer = ErasureAnswer.parse(content)
    with service.writing(caller.trial) as transaction:
        transaction.log.lock()
        asked = _awaiting_answer(transaction.log, request)
        data = {"entry": asked.entry, "request": request}
        transaction.append([Draft(_DECLINED, caller.actor, data, answer.reason, participant=asked.participant)])
        return _erasure(transaction.log, request)


@open_to(UNBLINDED, to="read erasures")
def list_erasures(service: Service, caller: Caller) -> Page[Erasure]:
    with service.reading(caller.trial) as log:
        erasures = _erasures(log)
    if any(erasure.text for erasure in erasures):
        log_unblinded_read(service, caller, "erasures")
    return Page(items=erasures, next=None)


def _erasable(log: Log, trial: Trial, seq: int) -> Sealed:
    def refusal(why: str) -> InvalidInput:
        return InvalidInput([Problem(("entry",), why)])

    entry = next(iter(log.read(col(Entry.seq) == seq)), None)
    if entry is None:
        raise refusal(f"the log has no entry {seq}; find the number in the trail")
    if entry.payload is None:
        raise refusal(f"entry {seq} has been erased already")
    if entry.kind != "event":
        raise refusal(f"entry {seq} is not participant data; only an event's free text can be erased")
    if not _free_text(entry):
        raise refusal(f"entry {seq} has no free text; ids, dates and values can be corrected, but never erased")
    event = entry.content()["data"]
    participant = trial.roster.get(event["participant"])
    if participant and any(it.id == event["id"] for it in trial.reporting(participant).chart.adverse_events):
        raise refusal(
            f"adverse event {event['id']} is still in force, and its term would be lost; "
            "first correct it, leaving out the personal details"
        )
    return entry


def _free_text(entry: Sealed) -> dict[str, str]:
    content = entry.content()
    event, left = content["data"], blanked_event(content["data"])
    text = {key: event[key] for key in FREE_TEXT if event.get(key) != left.get(key)}
    if content["reason"] not in (None, BLANK, event.get("reason")):  # another system gave it
        text["reason for the change"] = content["reason"]
    return text


def _stray_text(trial: Trial, entry: Sealed) -> set[str]:
    """The erased text, less what an adverse event in force still says: a term that was kept on purpose, say."""
    participant = trial.roster.get(entry.content()["data"]["participant"])
    harms = trial.reporting(participant).chart.adverse_events if participant else []
    return set(_free_text(entry).values()) - {getattr(harm, key) for harm in harms for key in FREE_TEXT}


def _alerts_quoting(log: Log, entry: Sealed) -> list[Sealed]:
    event = entry.content()["data"]
    theirs = log.read(col(Entry.participant_key) == key_of(log.trial, event["participant"]))
    alerts = (it for it in theirs if it.kind == "alert")
    return [it for it in alerts if it.content()["data"]["about"].get("event") == event]


def _as_shown(log: Log, entry: Sealed) -> dict[str, object]:
    """A statement is logged for good, so it names the text by the entry's hash and never quotes it."""
    event = entry.content()["data"]
    return {
        "Event": f"{event['id']} of participant {event['participant']}",
        "Hash of its entry": entry.hash.hex(),
        "To be erased": ", ".join(_free_text(entry)),
        "Alerts that quote it": ", ".join(f"entry {it.seq}" for it in _alerts_quoting(log, entry)) or None,
    }


def _forget(trial: Trial, entry: Sealed) -> None:
    """Make the participant's saved record what a rebuild would now make it."""
    event = EVENT.validate_python(blanked_event(entry.content()["data"]))
    participant = trial.roster.get(event.participant)
    assert participant is not None  # the trial is up to date
    participant.events = [event if it.id == event.id else it for it in participant.events]
    participant.after_lock = [event if it.id == event.id else it for it in participant.after_lock]
    if event.type == "screening" and participant.screening and participant.screening.id == event.id:
        participant.screening = event
    trial.roster.put(participant, participant.due_at)


def _awaiting_answer(log: Log, request: int) -> Erasure:
    erasure = _erasure(log, request)
    if erasure.state != "requested":
        raise Refused("This request has been answered already.")
    return erasure


def _erasure(log: Log, request: int) -> Erasure:
    if found := next((erasure for erasure in _erasures(log) if erasure.id == request), None):
        return found
    raise NotFound("Nobody has made such a request.")


def _erasures(log: Log) -> list[Erasure]:
    answers: dict[int, list[Sealed]] = {}
    for entry in (*log.read(col(Entry.kind) == ORDER), *log.read(col(Entry.kind) == _DECLINED)):
        answers.setdefault(entry.content()["data"]["request"], []).append(entry)
    return [_record(log, request, answers.get(request.seq, [])) for request in log.read(col(Entry.kind) == _REQUEST)]


def _record(log: Log, request: Sealed, answers: list[Sealed]) -> Erasure:
    (entry,) = log.read(col(Entry.seq) == request.content()["data"]["entry"])
    event, erased = entry.content()["data"], [it.content()["data"]["entry"] for it in answers if it.kind == ORDER]
    return Erasure(
        id=request.seq,
        state="erased" if erased else "declined" if answers else "requested",
        entry=entry.seq,
        participant=event["participant"],
        event=event["id"],
        text={} if answers else _free_text(entry),
        request=_step(request),
        answer=_step(answers[0]) if answers else None,
        erased=erased,
    )


def _step(entry: Sealed) -> Step:
    content = entry.content()
    return Step(by=content["actor"], at=entry.recorded_at, reason=content["reason"])
