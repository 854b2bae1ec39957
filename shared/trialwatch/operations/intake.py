"""Takes in events: all of a request or none of it, and each event once."""

from collections.abc import Collection
from dataclasses import replace

from pydantic import BaseModel, Field

from trialwatch.ledger.log import Log
from trialwatch.operations.access import Caller, open_to
from trialwatch.operations.errors import NotPermitted, Refused
from trialwatch.operations.logged import event_draft
from trialwatch.operations.service import Service
from trialwatch.protocol.events import Enrolment, Event, Screening, parse_events

_NAMED = 10


class Receipt(BaseModel):
    accepted: int
    duplicates: int
    sequence: int = Field(description="The trial's number of events so far. Pass it to `status` as `wait_for`.")


@open_to({"edc", "site", "data_manager"}, to="post events")
def post_events(service: Service, caller: Caller, content: object) -> Receipt:
    events = parse_events(content, caller.protocol)
    if caller.role == "data_manager" and any(event.corrects is None for event in events):
        raise NotPermitted("A data manager may post only corrections and retractions.")
    if caller.site:
        events = [_at_own_site(event, caller.site) for event in events]
    drafts = [event_draft(event, caller.actor) for event in events]
    with service.writing(caller.trial) as transaction:
        head = transaction.log.lock()
        check_own_participants(transaction.log, caller, {event.participant for event in events})
        logged = transaction.log.find("event", [event.id for event in events])
        known = {ref: entry.content().get("data") for ref, entry in logged.items()}
        fresh, clashes = [], []
        for event, draft in zip(events, drafts, strict=True):
            if event.id not in known:
                known[event.id] = draft.data
                fresh.append(draft)
            elif known[event.id] != draft.data:
                clashes.append(event.id)
        if clashes:
            named = ", ".join(clashes[:_NAMED]) + (f" and {len(clashes) - _NAMED} more" if clashes[_NAMED:] else "")
            advice = "To change an event, post a new one with its own `id`, `corrects` and a `reason`."
            raise Refused(f"Nothing was stored, because these ids are in use with other content: {named}. {advice}")
        transaction.append(fresh)
        return Receipt(accepted=len(fresh), duplicates=len(events) - len(fresh), sequence=head.events)


def check_own_participants(log: Log, caller: Caller, participants: Collection[str]) -> None:
    """A site may speak only of participants whom no other site last screened, enrolled or asked about."""
    if caller.site is None:
        return
    for participant, site in log.sites_of(participants).items():
        if site != caller.site:
            raise NotPermitted(f"Participant {participant} belongs to another site.")


def _at_own_site(event: Event, site: str) -> Event:
    if event.site not in (None, site):
        raise NotPermitted(f"Event {event.id} names another site; this token is for site {site}.")
    return replace(event, site=site) if isinstance(event, Enrolment | Screening) else event
