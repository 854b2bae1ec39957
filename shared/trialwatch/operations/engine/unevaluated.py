"""While a trial cannot be evaluated, its safety monitor must still hear of each serious event."""

from sqlmodel import col

from trialwatch.conduct.outputs import Notice
from trialwatch.ledger.entries import Sealed
from trialwatch.ledger.log import Log
from trialwatch.operations.alerts.raising import raise_alerts
from trialwatch.operations.core.service import Service
from trialwatch.protocol.adverse_events.seriousness import is_serious
from trialwatch.protocol.events import EVENT, AdverseEvent
from trialwatch.storage.tables import Entry

_BY_HAND = (
    "The trial cannot be evaluated at present, so no deadline is shown and no reminder will come. "
    "Track its report yourself until that is put right."
)


def alert_on_serious_events(service: Service, trial: str, cursor: int) -> None:
    """Those after the cursor. Each is alerted again, with its deadline, when the trial catches up."""
    after = max(cursor, service.searched_while_stalled.get(trial, 0))
    with service.reading(trial) as log:
        end = log.end()
        waiting = log.read(col(Entry.kind) == "event", col(Entry.seq) > after, log.mentions('"adverse_event"'))
    if notices := [notice for entry in waiting if (notice := _notice(entry))]:
        with service.writing(trial) as transaction:
            transaction.log.lock()
            raise_alerts(transaction, [it for it in notices if not _was_raised(transaction.log, it)])
    service.searched_while_stalled[trial] = end


def _notice(entry: Sealed) -> Notice | None:
    event = EVENT.validate_python(data := entry.content()["data"])
    if not (isinstance(event, AdverseEvent) and is_serious(event)):
        return None
    summary = f"Serious adverse event for {event.participant}: {event.term}. {_BY_HAND}"
    return Notice("serious_adverse_event", "urgent", ("safety_monitor",), summary, {"event": data}, event.participant)


def _was_raised(log: Log, notice: Notice) -> bool:
    alerts = (it.content()["data"] for it in log.about(notice.participant or "") if it.kind == "alert")
    return any(alert["about"].get("event") == notice.about["event"] for alert in alerts)
