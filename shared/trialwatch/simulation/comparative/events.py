"""One simulated trial, as the events that its sites would post."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from math import nan
from typing import Any

from trialwatch.protocol.events import AdverseEvent, Baseline, Enrolment, Event, Outcome, Treatment
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.variables import Variable
from trialwatch.simulation.comparative.participants import NEVER, SECOND, Participants, reporting_order, ticks
from trialwatch.simulation.timing import START


def instant(moment: float) -> datetime:
    """The last half-second of a day is how `Participants` puts in order all that happens at midnight."""
    at_midnight = moment % SECOND >= SECOND / 2
    return START + timedelta(microseconds=int(moment + (-moment % SECOND if at_midnight else 0)))


def site_name(index: int, protocol: Protocol) -> str:
    """The protocol's own sites come first, since any other would be queried."""
    return list(protocol.sites)[index] if index < len(protocol.sites) else f"SIM-SITE-{index + 1:02}"


def baseline_of(people: Participants, at: tuple[int, int]) -> Baseline:
    return {
        name: _written(people.protocol, people.protocol.baseline[name], it[at]) for name, it in people.baseline.items()
    }


def events_of(people: Participants, trial: int = 0, ended_at: float = NEVER) -> list[Event]:
    """In order of time. Follow-up is complete, but a time to event with no window is followed only until `ended_at`."""
    events, digits = list[Event](), max(3, len(str(people.arm.shape[1])))
    for place in range(people.enrolled[trial].sum()):
        at, name = (trial, place), f"SIM-{place + 1:0{digits}}"
        who: dict[str, Any] = {"participant": name, "site": site_name(people.site[at], people.protocol)}
        who |= {"occurred_at": instant(people.enrolled_at[at]), "arm": people.protocol.arms[people.arm[at]]}
        enrolment = Enrolment(id=name, baseline=baseline_of(people, at), **who)
        events += enrolment, Treatment(id=f"{name}/treatment", **who)
        events += follow_up_of(people, place, trial, enrolment, ended_at)
    return sorted(events, key=lambda event: event.occurred_at)


def follow_up_of(
    people: Participants, place: int, row: int, enrolment: Enrolment, ended_at: float = NEVER
) -> Iterator[Event]:
    """One participant's adverse events and outcomes, dated from this enrolment."""
    at, name = (row, place), enrolment.participant
    shift = enrolment.occurred_at - instant(people.enrolled_at[at])
    who: dict[str, Any] = {"participant": name, "site": enrolment.site}
    for number, (term, onsets) in enumerate(people.adverse_events.items(), 1):
        if (onset := onsets[at]) < NEVER:
            draws = people.particulars[term][at] if term in people.particulars else (0, 0)
            about: dict[str, Any] = who | {"term": term.name, "organ_class": term.organ_class}
            about |= term.model.particulars(*draws)
            yield AdverseEvent(id=f"{name}/event/{number}", occurred_at=instant(onset) + shift, **about)
    for endpoint in people.remember("reporting order", lambda: reporting_order(people)):
        for suffix, moment, value in _reports(people, endpoint, at, ended_at):
            about = who | {"endpoint": endpoint, "value": value}
            if not suffix and _is_cut_short(people, endpoint, at):
                about["final"] = True
            yield Outcome(id=f"{name}-{endpoint}{suffix}", occurred_at=instant(moment) + shift, **about)


def _is_cut_short(people: Participants, name: str, at: tuple[int, int]) -> bool:
    """Whether death has censored a time to another event."""
    endpoint = people.protocol.measured[name]
    if endpoint.type != "time_to_event" or people.values[name][at]:
        return False
    return not endpoint.window or bool(people.reported_at[name][at] < people.enrolled_at[at] + ticks(endpoint.window))


def _reports(
    people: Participants, name: str, at: tuple[int, int], ended_at: float
) -> Iterator[tuple[str, float, Scalar]]:
    endpoint, reported_at, enrolled_at = (
        people.protocol.measured[name],
        people.reported_at[name][at],
        people.enrolled_at[at],
    )
    if name in people.visits:
        yield from _visits(people, name, at)
        return
    if reported_at == NEVER:
        return
    if endpoint.type == "time_to_event":
        until = min(reported_at, enrolled_at + ticks(endpoint.opens) if endpoint.window else ended_at + 1)
        every = int(people.contact_every[name])
        for number, moment in enumerate(range(int(enrolled_at) + every, int(until), every), 1):
            yield f"/contact/{number}", moment, False
        if not endpoint.window and reported_at > ended_at:
            return
    yield "", reported_at, _written(people.protocol, endpoint, people.values[name][at])


def _visits(people: Participants, name: str, at: tuple[int, int]) -> Iterator[tuple[str, float, Scalar]]:
    """None follows a value that the protocol lists as `final`, such as a death."""
    endpoint = people.protocol.measured[name]
    for number, (values, reported_at) in enumerate(people.visits[name], 1):
        value = _written(people.protocol, endpoint, values[at])
        if reported_at[at] < NEVER:
            yield f"/visit/{number}", reported_at[at], value
        if value in endpoint.final:
            return


def as_kept(variable: Variable, value: Any) -> float:
    """A value that was reported, as `Participants` keeps it. Nothing reads a questionnaire's answers from there."""
    if variable.scored_by:
        return nan
    return variable.levels.index(value) if variable.levels else float(value)


def _written(protocol: Protocol, variable: Variable, value: Any) -> Scalar:
    if questionnaire := protocol.questionnaire_of(variable):
        return questionnaire.profile_near(float(value))
    if variable.levels:
        return variable.levels[int(value)]
    return bool(value) if variable.yes_or_no else float(value)
