"""Brings a participant's record, and the trial's counts of such records, into line with their chart."""

from collections.abc import Iterator
from datetime import datetime

from trialwatch.conduct.admission import Admission
from trialwatch.conduct.lock import queries_after_lock
from trialwatch.conduct.misdating import leap_queries
from trialwatch.conduct.outputs import Output
from trialwatch.conduct.queries import set_queries
from trialwatch.conduct.reporting import Reporting
from trialwatch.conduct.roster import move
from trialwatch.conduct.rules.base import Surroundings
from trialwatch.protocol.events import Enrolment, Screening


def review(trial: Surroundings, admission: Admission, reporting: Reporting, cause: str | None) -> Iterator[Output]:
    state, participant, chart = trial.state, reporting.participant, reporting.chart
    if chart.enrolment and not participant.enrolled:
        admission.admit(participant, chart.enrolment)
        state.reminders.reviewed_at = state.reminders.reviewed_at or chart.enrolment.occurred_at
    state.enrolled += bool(chart.enrolment) - participant.enrolled
    participant.enrolled_at = chart.enrolment.occurred_at if chart.enrolment else None
    admission.rebalance(participant, chart.enrolment)
    state.census.place(participant.seat, chart.enrolment, trial.protocol)
    screening = next(reversed(chart.standing.of(Screening)), None)
    move(state.screening, _result(participant.screening), _result(screening))
    participant.screening = screening
    participant.left = chart.withdrawn or bool(screening and not screening.goes_on and not chart.enrolment)
    admission.watch(participant)
    participant.report_due_at = reporting.earliest_deadline()
    trial.roster.put(participant, earliest(chart.changes_at, reporting.changes_at()))
    queries = [*chart.queries, *admission.deviations(participant, chart), *reporting.queries()]
    queries += leap_queries(participant.events.facts, state.leaps) if state.leaps else ()
    site = next((fact.site for fact in (chart.enrolment, screening) if fact and fact.site), None)
    yield from set_queries(state, participant, queries, site, cause)
    yield from reporting.reminders()


def review_after_lock(trial: Surroundings, reporting: Reporting, cause: str | None) -> Iterator[Output]:
    participant = reporting.participant
    sites = (fact.site for fact in reporting.chart.facts if isinstance(fact, Enrolment | Screening))
    site = participant.site or next(filter(None, sites), None)
    participant.report_due_at = reporting.earliest_deadline()
    trial.roster.put(participant, reporting.changes_at())
    yield from set_queries(trial.state, participant, queries_after_lock(reporting), site, cause)
    yield from reporting.reminders()


def earliest(*moments: datetime | None) -> datetime | None:
    return min(filter(None, moments), default=None)


def _result(screening: Screening | None) -> list[str]:
    return [screening.result] if screening else []
