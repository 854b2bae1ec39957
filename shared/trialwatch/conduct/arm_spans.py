"""When each arm was in use, by its enrolments alone. That is all that a file shows of an arm that began or ended."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime

from trialwatch.protocol.model import Protocol


@dataclass(slots=True)
class Span:
    """The counts are of those in its randomisation."""

    first: datetime
    last: datetime
    others_before: int
    own: int = 0
    through_last: int = 0  # on any arm, up to its own last enrolment
    others_since: int = 0  # apart from those to whom it is known to have been closed
    others_until: datetime | None = None


def randomised_together(protocol: Protocol) -> dict[str | None, list[str]]:
    """The arms of each randomisation, by its name if it has one."""
    if protocol.factorial:
        return {name: it.arms for name, it in protocol.factorial.randomisations.items()}
    return {None: protocol.arms}


def extend(spans: dict[str, Span], cell: str, at: datetime, closed: Collection[str], protocol: Protocol) -> None:
    """Take in one enrolment, at which these arms or cells were `closed`."""
    factorial = protocol.factorial
    for name, arms in randomised_together(protocol).items():
        margin = factorial.margin((), name) if factorial and closed else None
        arm = factorial.arms_of(cell).get(name or "") if factorial else cell
        if arm is None or arm not in arms:
            continue
        known = margin.closed_to(cell, closed) if margin else closed
        used = {it: spans[it] for it in arms if it in spans}
        before = sum(it.own for it in used.values())
        for other, span in used.items():
            if other != arm and at > span.last and other not in known:
                span.others_since, span.others_until = span.others_since + 1, max(at, span.others_until or at)
        own = spans.setdefault(arm, Span(at, at, before))
        own.own += 1
        if at >= own.last:
            own.last, own.through_last, own.others_since, own.others_until = at, before + 1, 0, None
