"""Plans a batch of events in our own format, which need no mapping."""

from trialwatch.ledger.erasure import is_resend
from trialwatch.ledger.log import Log
from trialwatch.operations.core.service import Service
from trialwatch.operations.ingest.feeds.batches import parts_of, sender_of
from trialwatch.operations.ingest.feeds.fact_versions import Change
from trialwatch.operations.ingest.feeds.packing import unpacked
from trialwatch.operations.ingest.feeds.plans import Heartbeat, Plan, Planned
from trialwatch.operations.ingest.feeds.views import ChangeKind
from trialwatch.protocol.events import EVENT, Event, as_json
from trialwatch.protocol.laboratory.panels import in_judging_order
from trialwatch.protocol.model import Protocol
from trialwatch.storage.tables.feeds import Batch


def plan_events(service: Service, batch: Batch, protocol: Protocol, beat: Heartbeat) -> Plan:
    """Events in our own format say what they correct, so they go in as they are, in their own order."""
    plan, actor = Plan(), sender_of(batch)
    for part in parts_of(service, batch):
        events = [EVENT.validate_python(content) for content in unpacked(part)]
        with service.reading(batch.trial) as log:
            fresh, clashing = new_and_clashing(log, events)
        ordered = in_judging_order(fresh, lambda it: it, protocol)
        plan.add(Planned.of(it.occurred_at, _as_it_says(it), actor) for it in ordered)
        plan.left_out += clashing
        plan.counts.received += len(events)
        plan.counts.unchanged += len(events) - len(fresh) - len(clashing)
        beat(plan.counts.received)
    return plan.counted()


def new_and_clashing(log: Log, events: list[Event]) -> tuple[list[Event], list[str]]:
    """The events that are new, and the ids that are in use with other content."""
    logged = log.find("event", [event.id for event in events])
    clashing = [it.id for it in events if it.id in logged and not is_resend(logged[it.id], as_json(it))]
    return [event for event in events if event.id not in logged], clashing


def _as_it_says(event: Event) -> Change:
    kind: ChangeKind = "retracted" if event.type == "retraction" else "corrected" if event.corrects else "new"
    return Change(event.id, event.type, kind, event)
