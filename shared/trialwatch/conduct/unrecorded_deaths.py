"""Deaths that an adverse event or a withdrawal tells of, and the death endpoint lacks. No rule counts them."""

from trialwatch.conduct.cases.deaths import date_of_death, death_as_outcome
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Participant
from trialwatch.conduct.state import TrialState
from trialwatch.protocol.adverse_events.seriousness import is_fatal
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.roles import UNBLINDED


def death_endpoint(protocol: Protocol) -> str | None:
    name = protocol.clocks.death or "death"
    return name if name in protocol.endpoints and protocol.endpoints[name].yes_or_no else None


def records_deaths(protocol: Protocol, endpoint: str) -> bool:
    """Whether it is the death endpoint, the scale from which that is derived, or anything else made from them."""
    name = death_endpoint(protocol)
    return name is not None and protocol.source_of(name) in protocol.sources_of(endpoint)


def has_unrecorded_death(record: ParticipantRecord) -> bool:
    """A death after the endpoint's window does not belong to it."""
    name = death_endpoint(record.protocol)
    if name is None or record.enrolment is None:
        return False
    died_at, onsets = date_of_death(record), [it.occurred_at for it in record.adverse_events if is_fatal(it)]
    if not (died_at or onsets) or record.value(name) or death_as_outcome(record):
        return False
    window = record.window(name)
    if window.closes_at is None:
        return True
    if record.protocol.endpoints[name].type == "binary" and record.value(name) is False:
        return died_at is not None and died_at < window.opens_at  # or they may have been alive when assessed
    return (died_at or max(onsets)) <= window.closes_at


def recount_deaths(state: TrialState, participant: Participant, record: ParticipantRecord) -> None:
    unrecorded = has_unrecorded_death(record)
    state.unrecorded_deaths += unrecorded - participant.death_unrecorded
    participant.death_unrecorded = unrecorded


def deaths_left_out(protocol: Protocol, state: TrialState, rule: str) -> str | None:
    """For the rule's audience. One that is blinded hears of it only if the rule counts deaths and nothing else."""
    name, settings = death_endpoint(protocol), protocol.rules[rule]
    if not (name and state.unrecorded_deaths) or settings.retired:
        return None
    tests = (settings, *getattr(settings, "analyses", ()))
    read = {it for test in tests if (it := getattr(test, "endpoint", None))}
    read |= {*settings.harms, *settings.compares, *(it for clause in settings.tripwires for it in clause.endpoints)}
    is_unblinded = protocol.audience_of(rule) <= UNBLINDED
    if not any(records_deaths(protocol, it) if is_unblinded else it == name for it in read):
        return None
    names = protocol.names.in_sentence
    return (
        f"Deaths in the trial that rule {names.rule(rule)} does not count as deaths: {state.unrecorded_deaths:,}. "
        "An adverse event or a withdrawal tells of each, but no outcome does. "
        f"Have each reported under {names.endpoint(protocol.source_of(name))}."
    )
