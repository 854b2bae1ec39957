"""One simulated trial, as the events that its sites would post."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

from trialwatch.protocol.events import AdverseEvent, Enrolment, Event, Outcome, Treatment
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.variables import Variable
from trialwatch.simulation.comparative.participants import NEVER, SECOND, Participants, reporting_order, ticks
from trialwatch.simulation.comparative.scenario import ArmsScenario
from trialwatch.simulation.timing import START


def instant(moment: float) -> datetime:
    """The last half-second of a day is how `Participants` puts in order all that happens at midnight."""
    at_midnight = moment % SECOND >= SECOND / 2
    return START + timedelta(microseconds=int(moment + (-moment % SECOND if at_midnight else 0)))


def events_of(people: Participants, scenario: ArmsScenario, trial: int = 0, ended_at: float = NEVER) -> list[Event]:
    """In order of time. Follow-up is complete, but a time to event with no window is followed only until `ended_at`."""
    protocol, events = people.protocol, list[Event]()
    endpoints = reporting_order(people)
    digits = max(3, len(str(people.arm.shape[1])))
    for place in range(people.enrolled[trial].sum()):
        at, name = (trial, place), f"SIM-{place + 1:0{digits}}"
        arm, enrolled = protocol.arms[people.arm[at]], instant(people.enrolled_at[at])
        baseline: Any = {key: _written(protocol.baseline[key], it[at]) for key, it in people.baseline.items()}
        who: dict[str, Any] = {"participant": name, "site": f"SIM-SITE-{people.site[at] + 1:02}"}
        events.append(Enrolment(id=name, occurred_at=enrolled, arm=arm, baseline=baseline, **who))
        events.append(Treatment(id=f"{name}/treatment", occurred_at=enrolled, arm=arm, **who))
        for number, (term, model) in enumerate(scenario.adverse_events.items(), 1):
            if (onset := people.adverse_events[term][at]) < NEVER:
                about: dict[str, Any] = who | {"term": term, "serious": model.serious, "grade": model.grade}
                events.append(AdverseEvent(id=f"{name}/event/{number}", occurred_at=instant(onset), **about))
        for endpoint in endpoints:
            for suffix, moment, value in _reports(people, endpoint, at, ended_at):
                about = who | {"endpoint": endpoint, "value": value}
                events.append(Outcome(id=f"{name}-{endpoint}{suffix}", occurred_at=instant(moment), **about))
    return sorted(events, key=lambda event: event.occurred_at)


def _reports(
    people: Participants, name: str, at: tuple[int, int], ended_at: float
) -> Iterator[tuple[str, float, Scalar]]:
    endpoint, reported_at, enrolled_at = (
        people.protocol.measured[name],
        people.reported_at[name][at],
        people.enrolled_at[at],
    )
    if reported_at == NEVER:
        return
    if endpoint.type == "time_to_event":
        until = min(reported_at, enrolled_at + ticks(endpoint.opens) if endpoint.window else ended_at + 1)
        every = int(people.contact_every[name])
        for number, moment in enumerate(range(int(enrolled_at) + every, int(until), every), 1):
            yield f"/contact/{number}", moment, False
        if not endpoint.window and reported_at > ended_at:
            return
    yield "", reported_at, _written(endpoint, people.values[name][at])


def _written(variable: Variable, value: Any) -> Scalar:
    if variable.levels:
        return variable.levels[int(value)]
    return bool(value) if variable.yes_or_no else float(value)
