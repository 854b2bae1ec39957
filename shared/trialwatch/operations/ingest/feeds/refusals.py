"""A file is refused whole, so one bad row can keep out a serious event. People are told when it does."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

from trialwatch.conduct.outputs import Notice
from trialwatch.edc.files import first_part
from trialwatch.ledger.entries import Draft
from trialwatch.operations.alerts.raising import raise_alerts
from trialwatch.operations.core.access import Caller
from trialwatch.operations.core.service import Service
from trialwatch.operations.ingest.feeds.fact_versions import Change, Versions, logged_events
from trialwatch.operations.ingest.feeds.mapping import source_of, watched_forms
from trialwatch.operations.ingest.feeds.packing import chunks
from trialwatch.operations.ingest.feeds.signals import Signals
from trialwatch.operations.ingest.feeds.urgency import worsens_a_case
from trialwatch.operations.ingest.feeds.wording import some_names
from trialwatch.protocol.adverse_events.seriousness import is_serious
from trialwatch.protocol.events import AdverseEvent, Enrolment, Event
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput, Problem

_AT_ONCE = 20


def warn_of_harms(service: Service, caller: Caller, casebooks: Iterable[list[Event]], *, alert: bool) -> Problem | None:
    """`casebooks` has each participant's facts. Returns what the sender should read before the file's problems."""
    if not (names := set(_harmed(service, caller, casebooks))):
        return None
    what = "serious adverse events" + (", or cases for a halting rule or an endpoint," * bool(caller.protocol.watchers))
    holds = f"holds {what} that are not yet logged, of {some_names(names)}"
    if alert:
        summary = f"A file from {caller.actor.name} was refused. It {holds}. No rule has seen them."
        with service.writing(caller.trial) as transaction:
            raise_alerts(transaction, [Notice("unseen_data", "urgent", ("safety_monitor", "data_manager"), summary)])
    return Problem((), f"NOT STORED: the file also {holds}. Mend or take out the rows below, and import it again now.")


def await_mended(
    service: Service, caller: Caller, content: bytes, source: str | None, overrides: Mapping[str, str]
) -> None:
    """Keep a derived "no" waiting for a refused file that could bear on it. The row at fault may itself be a case."""
    if caller.protocol.derivations and (topic := _topic_of(caller, content, source, overrides)):
        with service.writing(caller.trial) as transaction:
            transaction.append([Draft("clock", data={"refused": topic})])


def file_topic(source: str, forms: set[str] | None, site: str | None) -> dict[str, object]:
    return {"source": source, "forms": None if forms is None else sorted(forms), "site": site}


def _topic_of(
    caller: Caller, content: bytes, source: str | None, overrides: Mapping[str, str]
) -> dict[str, object] | None:
    try:
        read, mapper = first_part(content, caller.protocol, source=source, overrides=overrides)
    except InvalidInput:  # then only a source that was named says what the file is
        return file_topic(source, None, caller.site) if source and source in caller.protocol.sources else None
    forms = watched_forms(read.extract.records, mapper.layout) if read.extract else None
    return file_topic(source_of(read), forms, caller.site) if forms else None


def _harmed(service: Service, caller: Caller, casebooks: Iterable[list[Event]]) -> Iterator[str]:
    protocol = caller.protocol
    types = {"adverse_event", *(["laboratory"] if protocol.lab_conditions else [])}
    for chunk in chunks((facts for facts in casebooks if any(it.type in types for it in facts)), _AT_ONCE):
        with service.reading(caller.trial) as log:
            logged = logged_events(log, [facts[0].participant for facts in chunk])
        for facts in chunk:
            name = facts[0].participant
            versions = Versions(name, logged.get(name, []), protocol)
            if caller.site and any(isinstance(it, Enrolment) and it.site != caller.site for it in versions.events):
                versions = Versions(name, [], protocol)  # a site must learn nothing of another's participants
            if _brings_harm(facts, versions, protocol):
                yield name


def _brings_harm(facts: list[Event], versions: Versions, protocol: Protocol) -> bool:
    changes = list[Change]()
    for fact in facts:
        with suppress(InvalidInput):
            changes += filter(None, [versions.change_to(fact, "It would be changed.", first_sight=True)])
    for change in changes:
        new, old = change.event, versions.in_force(change.subject)
        if worsens_a_case(new, old, protocol) if old else isinstance(new, AdverseEvent) and is_serious(new):
            return True
    return bool(Signals(versions, protocol).raised_by(changes))
