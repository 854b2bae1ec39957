"""Takes in events: all of a request or none of it, and each event once."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial

from pydantic import BaseModel, Field

from trialwatch.conduct.inputs import Allocation
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.ledger.entries import Draft, Sealed
from trialwatch.ledger.erasure import is_resend
from trialwatch.ledger.log import Log
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.errors import Clash, NotPermitted
from trialwatch.operations.core.logged import event_draft, input_of
from trialwatch.operations.core.service import Service
from trialwatch.protocol.events import AnyEvent, Enrolment, Event, Screening, parse_events
from trialwatch.protocol.laboratory.panels import in_judging_order
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.protocol.text import some_of

_NAMED = 10
_FEW = 50  # larger requests share no transaction, or together they would keep others waiting


class Receipt(BaseModel):
    accepted: int
    duplicates: int
    sequence: int = Field(description="The trial's number of events so far. Pass it to `status` as `wait_for`.")


@dataclass(frozen=True, slots=True)
class _Posting:
    caller: Caller
    events: list[Event]
    drafts: list[Draft]


@open_to({"edc", "site", "data_manager"}, to="post events")
def post_events(service: Service, caller: Caller, content: object) -> Receipt:
    events = parse_events(content, caller.protocol)
    if caller.role == "data_manager" and any(event.corrects is None for event in events):
        raise NotPermitted("A data manager may post only corrections and retractions.")
    if caller.site:
        events = [at_own_site(event, caller.site) for event in events]
    posting = _Posting(caller, events, [event_draft(event, caller.actor) for event in events])
    store = partial(_store, service, caller.trial)
    # Two sites share no transaction, as each must see whose participants the other has just claimed.
    group = caller.trial, caller.site
    answer = service.postings.join(group, posting, store) if len(events) <= _FEW else store([posting])[0]
    if isinstance(answer, Exception):
        raise answer
    return answer


def _store(service: Service, trial: str, postings: list[_Posting]) -> list[Receipt | Clash | NotPermitted]:
    """In one transaction, and each answered as if they had come one after another."""
    answers: list[Receipt | Clash | NotPermitted] = []
    with service.writing(trial) as transaction:
        log, accepted = transaction.log, dict[str, Draft]()
        before = log.lock().events
        logged = log.find("event", [event.id for posting in postings for event in posting.events])
        for posting in postings:
            try:
                check_own_participants(log, posting.caller, {event.participant for event in posting.events})
                fresh = _fresh_in(posting, logged, accepted)
            except (Clash, NotPermitted) as refusal:
                answers.append(refusal)
            else:
                events = in_judging_order(posting.events, lambda it: it, posting.caller.protocol)
                accepted |= {event.id: fresh[event.id] for event in events if event.id in fresh}
                duplicates = len(posting.events) - len(fresh)
                answers.append(Receipt(accepted=len(fresh), duplicates=duplicates, sequence=before + len(accepted)))
        transaction.append(list(accepted.values()))
    return answers


def _fresh_in(posting: _Posting, logged: Mapping[str, Sealed], accepted: Mapping[str, Draft]) -> dict[str, Draft]:
    fresh, clashes = dict[str, Draft](), {}
    for index, (event, draft) in enumerate(zip(posting.events, posting.drafts, strict=True)):
        if event.id in logged:
            agrees = is_resend(logged[event.id], draft.data)
        else:
            first = accepted.get(event.id) or fresh.setdefault(event.id, draft)  # one request may repeat an event
            agrees = first.data == draft.data
        if not agrees:
            clashes[index] = event.id
    if clashes:
        raise _clash(clashes)
    return fresh


def check_own_participants(log: Log, caller: Caller, participants: Collection[str]) -> None:
    """A site may speak only of participants whom no other site last screened, enrolled or asked about."""
    if caller.site is None:
        return
    for participant, site in log.sites_of(participants).items():
        if site != caller.site and site in _claims_on(participant, log, caller.protocol):
            raise NotPermitted(
                f"{participant} belongs to another site; check the id, or have that site retract theirs."
            )


def _clash(ids: dict[int, str]) -> Clash:
    named = some_of(list(ids.values()), _NAMED)
    advice = "To change an event, post a new one with its own `id`, `corrects` and a `reason`."
    problems = [Problem((index, "id"), f"{name} is in use with other content") for index, name in ids.items()]
    return Clash(f"Nothing was stored, because these ids are in use with other content: {named}. {advice}", problems)


def _claims_on(participant: str, log: Log, protocol: Protocol) -> set[str | None]:
    """The sites of their allocations, and of the enrolments and screenings that have not been retracted."""
    entries = log.about(participant)
    given = [input_of(entry) for entry in entries]
    facts = ParticipantRecord(
        participant, [it for it in given if isinstance(it, AnyEvent)], protocol, entries[-1].recorded_at
    ).facts
    allocated = {it.site for it in given if isinstance(it, Allocation)}
    return allocated | {it.site for it in facts if isinstance(it, Enrolment | Screening)}


def at_own_site(event: Event, site: str) -> Event:
    if event.site not in (None, site):
        raise NotPermitted(f"Event {event.id} names another site; this token is for site {site}.")
    return replace(event, site=site) if isinstance(event, Enrolment | Screening) else event
