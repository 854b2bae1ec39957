"""What became of an alert, according to the log."""

from collections.abc import Sequence

from pydantic import BaseModel, Field
from sqlmodel import col, or_

from trialwatch.ledger.log import Log
from trialwatch.operations.audit.trail.entries import AuditEntry, entries_of, entry_named
from trialwatch.protocol.fields import Instant
from trialwatch.storage.tables import Entry

_SEQUELS = ("delivery", "acknowledgement", "reminder", "escalation")
_AT_ONCE = 200  # SQLite limits the depth of an expression


class AlertCourse(BaseModel):
    alert: AuditEntry
    report: AuditEntry | None = Field(description="The adverse event that it tells of, if any.")
    delivered_at: Instant | None = Field(description="When it first reached anyone.")
    acknowledgements: list[AuditEntry]
    sequel: list[AuditEntry] = Field(
        description="Every attempt to deliver it, reminder, escalation and acknowledgement."
    )


def courses_of(log: Log, alerts: Sequence[AuditEntry]) -> list[AlertCourse]:
    alerts, courses = [alert for alert in alerts if alert.data], []
    for start in range(0, len(alerts), _AT_ONCE):
        some = alerts[start : start + _AT_ONCE]
        named = or_(*(log.mentions(alert.data["id"]) for alert in some))
        later = entries_of(log, _SEQUELS, col(Entry.seq) > some[0].seq, named)
        courses += [_course(log, alert, [it for it in later if alert.data["id"] in _about(it)]) for alert in some]
    return courses


def _about(entry: AuditEntry) -> list[str]:
    return list(entry.data.get("alerts") or [entry.data["alert"]])


def _course(log: Log, alert: AuditEntry, sequel: list[AuditEntry]) -> AlertCourse:
    event = alert.data["about"].get("event")
    return AlertCourse(
        alert=alert,
        report=entry_named(log, "event", event["id"]) if isinstance(event, dict) else None,
        delivered_at=next((it.recorded_at for it in sequel if it.data.get("outcome") == "delivered"), None),
        acknowledgements=[it for it in sequel if it.kind == "acknowledgement"],
        sequel=sequel,
    )
