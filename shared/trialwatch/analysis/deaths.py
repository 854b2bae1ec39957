"""Which deaths an analysis used, and those that it may have missed. Whoever is not known to be dead counts as alive."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta

from trialwatch.analysis.data import Data
from trialwatch.analysis.results import Result
from trialwatch.analysis.scores import died_by, is_due, reports_of
from trialwatch.conduct.cautions.caution import listed
from trialwatch.conduct.cautions.deaths import Suspect, may_record_deaths
from trialwatch.conduct.date_of_death import date_of_death, death_as_outcome
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.unrecorded_deaths import death_endpoint
from trialwatch.protocol.adverse_events.seriousness import is_fatal
from trialwatch.protocol.analyses.comparative.comparison import TwoGroups
from trialwatch.protocol.analyses.distribution import Distribution
from trialwatch.protocol.analyses.economics import Economic
from trialwatch.protocol.model import AnalysisSettings, Protocol
from trialwatch.protocol.score_checks import scores_read_by
from trialwatch.reports.document import Text

MISSED = "Deaths may be left out"


def with_deaths_used(result: Result, protocol: Protocol, dead: Iterable[ParticipantRecord], more: str = "") -> Result:
    """`more` is an endpoint from which only this analysis reads deaths."""
    name, names = death_endpoint(protocol), protocol.names.in_sentence

    def source(record: ParticipantRecord) -> str:
        if name and death_as_outcome(record):
            return f"the endpoint {names.endpoint(name)}"
        if more and death_as_outcome(record, more):
            return f"the endpoint {names.endpoint(more)}"
        return "fatal adverse events" if any(map(is_fatal, record.adverse_events)) else "withdrawals"

    counts = Counter(map(source, dead))
    parts = [f"{f'{count:,} ' * (len(counts) > 1)}from {it}" for it, count in sorted(counts.items())]
    said = f"Deaths used: {counts.total():,}, {listed(parts)}." if counts else "Deaths used: none."
    if not (name or more):
        said += " The protocol has no death endpoint, so only a fatal adverse event or a withdrawal tells of a death."
    elif not counts:
        said += f" They would come from the endpoint {names.endpoint(name or more)}, adverse events or withdrawals."
    used = {"n": counts.total(), "from": dict(counts), "meaning": said}
    return Result({**result.values, "deaths_used": used}, [*result.blocks, Text(said)], result.files)


def with_deaths_scored(result: Result, settings: AnalysisSettings, data: Data) -> Result:
    """For any other analysis of a score that the dead are given."""
    if "deaths_used" in result.values or not (scores := _scoring_the_dead(settings, data.protocol)):
        return result
    dead = (it for it in _records(settings, data) if any(_is_scored_as_dead(it, name) for name in scores))
    return with_deaths_used(result, data.protocol, dead)


def _is_scored_as_dead(record: ParticipantRecord, endpoint: str) -> bool:
    timing = record.protocol.endpoints[endpoint]
    if timing.repeated and timing.window and is_due(record, endpoint, timing.window):
        return died_by(record, endpoint, timing.window)
    return record.score_in_death(endpoint) is not None


def missed_deaths(settings: AnalysisSettings, data: Data) -> Iterator[str]:
    """Warns of each endpoint that seems to tell of deaths of which the analysis knows nothing."""
    protocol = data.protocol
    if not (isinstance(settings, Economic | Distribution) or _scoring_the_dead(settings, protocol)):
        return
    more = settings.later_deaths if isinstance(settings, Distribution) else None
    declared, last = death_endpoint(protocol), _last_day(settings, protocol)
    alive = [it for it in _records(settings, data) if not _is_known_dead(it, more)]
    # One warning for a scale and what is derived from it, under the name that can be declared
    suspects = sorted(may_record_deaths(protocol), key=lambda it: (it.is_likely, it.level is None))
    for suspect in {protocol.source_of(it.name): it for it in suspects}.values():
        if (declared or more) and not suspect.is_likely:
            continue
        if count := sum(_tells_of_death(it, suspect, last) for it in alive):
            advice = suspect.advice
            if declared:
                advice = f"If they died, report each death under {protocol.source_of(declared)}."
                if isinstance(settings, Distribution) and suspect.level is None:
                    advice = f"If they died, write `later_deaths: {suspect.name}` in this analysis."
            yield (
                f"{MISSED}. Participants who are taken to be alive, although {suspect.name} "
                f"{'seems to' if suspect.is_likely else 'may'} record their death: {count:,}. "
                f"If it does, this result is wrong. {advice}"
            )


def _is_known_dead(record: ParticipantRecord, more: str | None) -> bool:
    return bool(
        date_of_death(record) or any(map(is_fatal, record.adverse_events)) or (more and death_as_outcome(record, more))
    )


def _tells_of_death(record: ParticipantRecord, suspect: Suspect, last: timedelta | None) -> bool:
    protocol, source = record.protocol, record.protocol.source_of(suspect.name)
    reports = (it for it in reports_of(record, source) if protocol.measured[source].in_range(it.value))
    values = (it.value for it in reports if last is None or record.window(source).elapsed(it) <= last)
    if suspect.level is None:
        return any(protocol.value_of(suspect.name, it) for it in values)
    return suspect.level in values


def _last_day(settings: AnalysisSettings, protocol: Protocol) -> timedelta | None:
    """A death after the last visit's window changes nothing."""
    if isinstance(settings, Economic):
        names = [name for it in settings.series.values() for name in it.endpoints]
    elif isinstance(settings, Distribution):
        names = [settings.due_with or settings.endpoint]
    else:
        names = _scoring_the_dead(settings, protocol)
    ends = [protocol.timing_of(name).closes for name in names]
    return None if None in ends or getattr(settings, "visits", None) else max(filter(None, ends), default=None)


def _scoring_the_dead(settings: AnalysisSettings, protocol: Protocol) -> list[str]:
    return [it for it in scores_read_by(settings, protocol) if protocol.score_of_the_dead(it) is not None]


def _records(settings: AnalysisSettings, data: Data) -> Sequence[ParticipantRecord]:
    subjects = data.seen_by(settings).subjects(settings)
    if isinstance(settings, TwoGroups):
        arms = (settings.within_arm,) if settings.within_arm else (settings.treated, settings.control)
        subjects = [it for it in subjects if it.group in arms]
    return [it.record for it in subjects]
