"""Recording that someone has reviewed the trail, as ICH E6(R3) 4.2.3 asks."""

from collections.abc import Iterator
from datetime import date

from pydantic import Field

from trialwatch.ledger.entries import Draft
from trialwatch.operations.accounts.signatures import take_pen
from trialwatch.operations.audit.trail.dates import Day, end_of, start_of
from trialwatch.operations.audit.trail.entries import AuditEntry, entries_at
from trialwatch.operations.audit.trail.search import AuditSearch, search_log
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.service import Service
from trialwatch.protocol.calendar import INSTANT
from trialwatch.protocol.fields import Model, Prose
from trialwatch.protocol.problems import Problem, refuse_if_any
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.reports.wording import day

_SHOWN = 20


class Review(Model):
    since: Day = Field(description="The first day reviewed.")
    until: Day = Field(description="The last day reviewed.")
    findings: Prose = Field(description="What was looked at, and what was found.")

    def check(self, began: date, today: date) -> Iterator[Problem]:
        if self.until > today:
            yield Problem(("until",), "is still to come; give today or an earlier day")
        elif self.until < began:
            yield Problem(("until",), f"is before the log began, on {day(began)}; check the date")
        elif self.since > self.until:
            yield Problem(("since",), "is after the last day; check whether the two are swapped")


@open_to(UNBLINDED, to="record a review of the audit log")
def record_review(service: Service, caller: Caller, content: object) -> AuditEntry:
    pen, content = take_pen(service, caller, content)
    review = Review.parse(content)
    with service.reading(caller.trial) as log:
        refuse_if_any(review.check(log.time_of(1).date(), service.now().date()))
        first, last = log.count_before(start_of(review.since)) + 1, log.count_before(end_of(review.until) + INSTANT)
    shown = {"Period": f"{day(review.since)} to {day(review.until)}", "Findings": review.findings}
    signed = pen.sign("I have reviewed the audit trail for this period", shown) if pen.must_sign else None
    data = review.model_dump(mode="json", exclude={"findings"})
    data |= {"first_entry": first, "last_entry": last} if first <= last else {}
    with service.writing(caller.trial) as transaction:
        (entry,) = transaction.append([Draft("trail_review", caller.actor, data, review.findings)])
        if signed:
            signed.attach_to(transaction, entry)
        return entries_at(transaction.log, [entry.seq])[0]


@open_to(UNBLINDED, to="read the audit log")
def latest_reviews(service: Service, caller: Caller) -> list[AuditEntry]:
    return search_log(service, caller, AuditSearch(kind="trail_review", order="newest", limit=_SHOWN)).items
