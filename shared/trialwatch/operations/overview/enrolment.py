"""Pooled counts of who has been enrolled, when and where."""

from collections import Counter
from datetime import UTC, date, tzinfo

from sqlalchemy import Date
from sqlmodel import Session, col, func, select

from trialwatch.conduct.drivers.looks.resizing import places_in_force
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.log import Log
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.service import Service
from trialwatch.operations.state.saved import saved_trial, trial_time
from trialwatch.plots import Plot, enrolment_plot
from trialwatch.protocol.calendar import day_of
from trialwatch.protocol.roles import FOLLOWS_DATA
from trialwatch.storage.tables import ParticipantRow

_ENROLLED_AT = col(ParticipantRow.enrolled_at)


@open_to(FOLLOWS_DATA, to="read the status")
def plot_enrolment(service: Service, caller: Caller) -> Plot:
    with service.reading(caller.trial) as log:
        trial, by_day = saved_trial(service, log), _enrolled_by_day(log.session, caller.trial, caller.protocol.zone)
    until = _until(service, trial, max(by_day)) if by_day else None
    return enrolment_plot(caller.protocol, by_day, until, places_in_force(trial.rules.values()))


def outline_of_enrolment(service: Service, log: Log, trial: Trial) -> Plot:
    """A plot with the words and size of `plot_enrolment`'s, which need only the first and last enrolment."""
    moments = select(_ENROLLED_AT).filter_by(trial=log.trial).where(_ENROLLED_AT.is_not(None)).limit(1)
    first, last = (log.session.exec(moments.order_by(order)).first() for order in (_ENROLLED_AT, _ENROLLED_AT.desc()))
    if first is None or last is None:
        return enrolment_plot(trial.protocol, {})
    first_day, last_day = (day_of(moment, trial.protocol.zone) for moment in (first, last))
    by_day = Counter({first_day: trial.state.enrolled - 1}) + Counter({last_day: 1})
    return enrolment_plot(
        trial.protocol, by_day, _until(service, trial, last_day), places_in_force(trial.rules.values())
    )


def enrolled_by_site(session: Session, caller: Caller) -> dict[str | None, int]:
    query = select(ParticipantRow.site, func.count()).filter_by(trial=caller.trial).where(_ENROLLED_AT.is_not(None))
    theirs = query.filter_by(site=caller.site) if caller.site else query
    return dict(session.exec(theirs.group_by(col(ParticipantRow.site))).all())


def _until(service: Service, trial: Trial, last_enrolment: date) -> date:
    over = trial.state.enrolment.status == "closed"
    return last_enrolment if over else max(last_enrolment, day_of(trial_time(service, trial), trial.protocol.zone))


def _enrolled_by_day(session: Session, trial: str, zone: tzinfo) -> dict[date, int]:
    if zone is not UTC:  # SQLite knows no time zones
        moments = session.exec(select(_ENROLLED_AT).where(ParticipantRow.trial == trial))
        return Counter(day_of(moment, zone) for moment in moments if moment)
    # PostgreSQL would otherwise take the day in the connection's time zone.
    in_utc = func.timezone("UTC", _ENROLLED_AT) if session.get_bind().dialect.name == "postgresql" else _ENROLLED_AT
    query = select(func.date(in_utc, type_=Date).label("day"), func.count())
    return dict(
        session.exec(query.where(ParticipantRow.trial == trial, _ENROLLED_AT.is_not(None)).group_by("day")).all()
    )
