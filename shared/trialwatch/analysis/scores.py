"""What any analysis of a score must know: who had died by a visit, and what makes a score doubtful."""

from collections.abc import Iterator
from datetime import timedelta

from trialwatch.analysis.data import Data
from trialwatch.conduct.date_of_death import date_of_death
from trialwatch.conduct.misdating import is_undated
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.protocol.adverse_events.seriousness import is_fatal
from trialwatch.protocol.calendar import Moment
from trialwatch.protocol.events import Enrolment, Outcome
from trialwatch.protocol.model import AnalysisSettings
from trialwatch.protocol.score_checks import scores_read_by
from trialwatch.rules.participant import Measurement

_ENOUGH_TO_MISS_LEVELS = 50  # questionnaires


def time_of_death(record: ParticipantRecord, endpoint: str) -> timedelta | None:
    """Since enrolment, counted as the endpoint's reports are."""
    died_at = date_of_death(record)
    return None if died_at is None else record.window(endpoint).elapsed(Moment(died_at))


def is_due(record: ParticipantRecord, endpoint: str, visit: timedelta) -> bool:
    return record.window(endpoint).elapsed_at(record.now) >= visit - record.protocol.endpoints[endpoint].tolerance


def died_by(record: ParticipantRecord, endpoint: str, visit: timedelta) -> bool:
    died = time_of_death(record, endpoint)
    return died is not None and died <= visit + record.protocol.endpoints[endpoint].tolerance


def while_alive(record: ParticipantRecord, endpoint: str) -> list[Measurement]:
    """Every measurement, except that where the dead have a score, none can follow a death."""
    died = None if record.protocol.score_of_the_dead(endpoint) is None else time_of_death(record, endpoint)
    return [it for it in record.measurements(endpoint, late=True) if died is None or it.time <= died]


def reports_of(record: ParticipantRecord, endpoint: str) -> list[Outcome]:
    """As they were reported: with a questionnaire's answers, and not its score."""
    return [it for it in record.standing.of(Outcome) if it.endpoint == endpoint]


def as_enrolled(record: ParticipantRecord) -> Enrolment:
    return record.standing.of(Enrolment)[0]


def score_warnings(settings: AnalysisSettings, data: Data) -> Iterator[str]:
    protocol, names = data.protocol, data.protocol.names.in_sentence
    endpoints = scores_read_by(settings, protocol)
    records = [it.record for it in data.seen_by(settings).subjects(settings)] if endpoints else []
    for name in (it for it in endpoints if protocol.score_of_the_dead(it) is not None):
        if count := sum(_has_undated_death(it, name) for it in records):
            yield (
                f"Deaths with no date, of which it is not known whether they came before {names.endpoint(name)}: "
                f"{count:,}. Their scores may be wrong, or missing. Report the date of each death."
            )
        if count := sum(any(map(it.is_after_death, reports_of(it, name))) for it in records):
            yield (
                f"Participants with answers for {names.endpoint(name)} that are dated after their death: {count:,}. "
                "Those answers are not used. Check both dates."
            )
    for name in dict.fromkeys(protocol.endpoints[it].scored_by or "" for it in endpoints):
        yield from _unused_levels(name, data)


def _has_undated_death(record: ParticipantRecord, endpoint: str) -> bool:
    """An outcome that comes with no date is dated at the end of its window or, if it has none, at the enrolment."""
    protocol, died_at = record.protocol, date_of_death(record)
    matters = record.value(endpoint) is None or protocol.endpoints[endpoint].repeated is not None
    if died_at is None:
        return matters and any(map(is_fatal, record.adverse_events))
    death = protocol.clocks.death or "death"
    reports = reports_of(record, protocol.source_of(death)) if death in protocol.endpoints else []
    return any(
        (matters and is_undated(it, record.enrolment, protocol))
        or (died_at == record.enrolled_at and not it.date_as_reported)
        for it in reports
        if it.occurred_at == died_at
    )


def _unused_levels(name: str, data: Data) -> Iterator[str]:
    """Answers on three levels pass for mild ones on five."""
    protocol = data.protocol
    questionnaire = protocol.questionnaires[name]
    endpoints = [key for key, it in protocol.endpoints.items() if it.scored_by == name]
    given = [it.value for record in data.records for key in endpoints for it in reports_of(record, key)]
    highest = max((level for it in given for level in questionnaire.answers_in(it) if level is not None), default=0)
    if len(given) >= _ENOUGH_TO_MISS_LEVELS and highest <= questionnaire.levels[-1] - 2:
        yield (
            f"The table for {questionnaire.label or name} goes up to level {questionnaire.levels[-1]}, but no answer "
            f"is above {highest}. Check that it is for the version of the questionnaire that was used."
        )
