"""A death for which no fatal adverse event has been reported: the safety monitor is told, and the site is asked."""

from collections.abc import Iterator
from datetime import datetime

from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.query import Query
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.protocol.adverse_events.outcome_words import names_death
from trialwatch.protocol.adverse_events.seriousness import means_death
from trialwatch.protocol.events import Withdrawal
from trialwatch.protocol.model import Protocol

_MORTALITY = ("mortal", "surviv")
# Blinded people read this, so it does not say what was reported.
_REQUEST = "What has been reported calls for a serious adverse event, with its outcome. Report it, or add the outcome."


def needs_adverse_event(record: ParticipantRecord, death: datetime | None) -> bool:
    """Not where deaths are what the trial measures: they are then expected, and are the DSMB's to watch."""
    protocol = record.protocol
    if death is None or protocol.lacks("reporting_deadlines") or _compares_deaths(protocol):
        return False
    endpoint = protocol.endpoints.get(_death_endpoint(protocol))
    is_survival = endpoint is not None and endpoint.type == "time_to_event"
    return not is_survival or any(means_death(it.reason, protocol) for it in record.standing.of(Withdrawal))


def death_notices(record: ParticipantRecord, participant: str, *, tell_monitor: bool) -> Iterator[Notice]:
    site = next((fact.site for fact in (record.enrolment, *record.facts) if fact and fact.site), None)
    if tell_monitor:
        asked = "The site has been asked for one." if site else "Their site is not known: ask for one."
        summary = f"{participant} has died, and no adverse event is reported as fatal. {asked}"
        yield Notice("adverse_event_needed", "urgent", ("safety_monitor",), summary, {}, participant)
    if site:  # or every site would be told
        summary = f"{participant}: {_REQUEST}"
        yield Notice(
            "adverse_event_needed", "routine", ("site",), summary, {}, participant, site, must_reach_someone=False
        )


def death_queries(protocol: Protocol) -> Iterator[Query]:
    """Where death is a blinded outcome, even the count of such queries would give its value away."""
    if protocol.is_open_label or _death_endpoint(protocol) not in protocol.endpoints:
        yield Query("conflict", _REQUEST, telling=not protocol.is_open_label)


def _death_endpoint(protocol: Protocol) -> str:
    return protocol.clocks.death or "death"


def _compares_deaths(protocol: Protocol) -> bool:
    """Whether a rule that the monitor may not see compares arms on death, or on the scale from which it is derived."""
    hidden = [
        rule for rule in protocol.rules.values() if "safety_monitor" not in rule.audience | rule.audience_in(protocol)
    ]
    tests = (test for rule in hidden for test in (rule, *getattr(rule, "analyses", ())))
    compared = {name for test in tests if (name := getattr(test, "endpoint", None))}
    if (death := _death_endpoint(protocol)) in protocol.endpoints:
        return any(protocol.source_of(death) in protocol.sources_of(name) for name in compared)
    return any(names_death(name) or any(stem in name.casefold() for stem in _MORTALITY) for name in compared)
