"""What a line of a listing says of a serious case and its participant. What is not known is empty."""

from datetime import date

from trialwatch.conduct.cases.case import Case
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.protocol.adverse_events.seriousness import is_fatal
from trialwatch.protocol.calendar import date_of, day_of, is_before
from trialwatch.protocol.events import AdverseEvent
from trialwatch.reports.wording import shown

SUSAR = "A SUSAR is a suspected unexpected serious adverse reaction."


def susar(case: Case) -> str:
    return "No" if not case.is_susar else "Yes" if case.is_assessed else "Assumed, until assessed"


def outcome(event: AdverseEvent) -> str:
    """Its grade or criteria can say that it was fatal, whatever the words for its outcome."""
    if is_fatal(event):
        said = event.outcome or "fatal"
        return "Fatal" if said.casefold() == "fatal" else f"Fatal ({said})"
    return event.outcome or ("Resolved" if event.resolved_at else "")


def demographic(record: ParticipantRecord, what: str) -> str:
    """Their `age`, `sex` or `country`."""
    fields = record.protocol.baseline
    name = getattr(record.protocol.safety, what) or next((it for it in fields if it.casefold() == what), None)
    if name is None or (value := record.baseline.get(name)) is None:
        return ""
    if isinstance(value, bool):  # such as `female: true`
        return f"{fields[name].label or name}: {shown(value)}"
    return " ".join(filter(None, (shown(value), fields[name].unit)))


def dose_by_onset(record: ParticipantRecord, event: AdverseEvent) -> str:
    last = next((it for it in reversed(record.dosings) if not is_before(event, it, record.protocol.zone)), None)
    return f"{last.amount:.10g} {last.unit or ''}".strip() if last and last.amount is not None else ""


def last_day_dosed(record: ParticipantRecord) -> date | None:
    zone = record.protocol.zone
    return max((day_of(it.ended_at, zone) if it.ended_at else date_of(it, zone) for it in record.dosings), default=None)
