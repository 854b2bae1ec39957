"""Which of a participant's events each role is shown, and which parts of them.

Nobody blinded may be able to tabulate outcomes by arm. So they are shown no arm, and a value only while it is in
dispute. Even that an event exists can betray an arm (a time to reperfusion does), so the roles that see every site
are shown only the enrolment and the events that a query concerns.
"""

from collections.abc import Sequence
from typing import Any

from trialwatch.conduct.query import Query
from trialwatch.operations.core.access import Caller
from trialwatch.operations.core.sight import may_betray_arm, may_see_amounts, may_see_dosing
from trialwatch.operations.data_entry.history import Posted
from trialwatch.protocol.events import AdverseEvent, Dosing, Enrolment, Event, LabResult, Screening, Withdrawal
from trialwatch.protocol.roles import UNBLINDED

# A list of what is shown, so that a field added to an event starts out hidden. Doses are open-label.
_HARMLESS = frozenset(
    {"id", "type", "participant", "occurred_at", "site", "corrects", "baseline", "dose", "code", "result"}
    | {"date_as_reported", "endpoint", "final", "serious", "aware_at", "received_at", "resolved_at"}
)
# What a query about a result can ask to have mended, short of the result itself.
_ABOUT_A_RESULT = frozenset(
    {"analyte", "unit", "lower_limit", "upper_limit", "specimen", "position", "time_point", "is_baseline", "vital_sign"}
)


def is_shown(caller: Caller, event: Event, queries: Sequence[Query], *, in_force: bool) -> bool:
    if caller.role in UNBLINDED or caller.site or _is_for_monitor(caller, event):
        return True
    if caller.role == "safety_monitor" and isinstance(event, Dosing) and may_see_dosing(caller):
        return True
    return in_force and (isinstance(event, Enrolment) or is_queried(event, queries))


def is_shown_in_full(caller: Caller, event: Event, first: Posted) -> bool:
    """`first` is the event's first version: correcting a value unseen must not be a way to see it."""
    typed_here = caller.site is not None and first.role == "site"
    return caller.role in UNBLINDED or typed_here or _is_for_monitor(caller, event) or isinstance(event, Screening)


def shown_parts(caller: Caller, event: Event, first: Posted, *, disputed: bool) -> dict[str, Any]:
    parts = {name: getattr(event, name) for name in event.__dataclass_fields__}
    if is_shown_in_full(caller, event, first):
        return parts
    mends_it = disputed and caller.role in ("data_manager", "site")
    shown = _HARMLESS | ({"value", "comparator", "text"} if mends_it else set())
    if isinstance(event, LabResult):
        shown |= _ABOUT_A_RESULT
    elif isinstance(event, Dosing):
        shown |= {"ended_at", *(("amount", "unit") if may_see_amounts(caller) else ())}
    return {name: part for name, part in parts.items() if name in shown}


def is_queried(event: Event, queries: Sequence[Query]) -> bool:
    return any(event.id in query.events for query in queries)


def is_disputed(event: Event, queries: Sequence[Query]) -> bool:
    return any(event.id in query.events for query in queries if query.kind == "conflict")


def _is_for_monitor(caller: Caller, event: Event) -> bool:
    if caller.role == "safety_monitor" and isinstance(event, Withdrawal):
        return not may_betray_arm(event, caller)
    return caller.role == "safety_monitor" and isinstance(event, AdverseEvent | LabResult)
