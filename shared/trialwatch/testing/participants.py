"""Who comes to a test trial and how they fare: made up from the protocol alone, or taken from the author's events."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from random import Random
from statistics import NormalDist

from trialwatch.protocol.events import AdverseEvent, Baseline, Enrolment, Event, LabResult, Outcome
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.variables import Endpoint, Variable, is_number
from trialwatch.rules.monitors import MonitorSettings
from trialwatch.testing.safety_data import safety_events

CORRECTED = "-corrected"  # it ends the id of a correction
SITES = ("01", "02", "03")
TERMS = ("Nausea", "Rash", "Fatigue")

_START = datetime(2025, 1, 1, 9, tzinfo=UTC)
_DAY = timedelta(days=1)
_COMERS_PER_PLACE = 10  # holds and full cohorts turn many away


class Invented:
    """Each trial draws its own truth, so that some trials stop early and others run their course."""

    def __init__(self, protocol: Protocol, places: int, draw: Random) -> None:
        self._protocol, self._places, self._draw = protocol, places, draw
        self._shifts = {(name, arm): draw.uniform(-1, 1) for name in protocol.measured for arm in protocol.arms}
        self._slopes = {name: draw.uniform(0.1, 0.5) for name in protocol.measured}

    def arrivals(self) -> Iterator[Enrolment]:
        protocol, draw, at = self._protocol, self._draw, _START
        gap = max(it.window or _DAY for it in protocol.measured.values()) / 4
        for number in range(1, _COMERS_PER_PLACE * self._places + 1):
            at += gap * draw.uniform(0.1, 1)
            baseline: Baseline = {name: value_of(protocol, name, draw.gauss()) for name in protocol.baseline}
            yield Enrolment(
                id=f"P{number}",
                participant=f"P{number}",
                occurred_at=at,
                site=draw.choice(SITES),
                arm=draw.choice(protocol.arms) if protocol.arms else None,
                dose=draw.randint(1, len(protocol.doses)) if protocol.doses else None,
                baseline=baseline,
            )

    def follow_up(self, enrolment: Enrolment) -> Iterator[Event]:
        person, draw = enrolment.participant, self._draw
        for name, endpoint in self._protocol.measured.items():
            shift = (
                self._shifts[name, enrolment.arm] if enrolment.arm else self._slopes[name] * (enrolment.dose or 0) - 1
            )
            for number, (after, value) in enumerate(self._reports(name, endpoint, shift)):
                at = enrolment.occurred_at + after
                yield Outcome(
                    id=f"{person}-{name}-{number}", participant=person, occurred_at=at, endpoint=name, value=value
                )
        yield from safety_events(self._protocol, enrolment, draw)
        monitored = any(isinstance(rule, MonitorSettings) for rule in self._protocol.rules.values())
        for number, term in enumerate(TERMS if monitored else TERMS[:1]):
            if draw.random() >= (0.6 if number else 0.3):  # whoever has had one is prone to more
                return
            at, grade = enrolment.occurred_at + _DAY * (number + draw.random()), draw.randint(1, 4)
            yield AdverseEvent(
                id=f"{person}-{term}", participant=person, occurred_at=at, term=term, serious=grade > 2, grade=grade
            )

    def _reports(self, name: str, endpoint: Endpoint, shift: float) -> Iterator[tuple[timedelta, Scalar]]:
        draw, end = self._draw, endpoint.window or _DAY
        value = value_of(self._protocol, name, draw.gauss(shift))
        early = endpoint.final_at_once(value) and draw.random() < 0.7
        after = end * draw.uniform(0.2, 1) if early else end
        if endpoint.type == "time_to_event":
            yield after / 2, False
        elif endpoint.repeated:
            yield after / 2, value_of(self._protocol, name, draw.gauss(shift))
        yield after, value


class Given:
    def __init__(self, events: Iterable[Event]) -> None:
        self._enrolments: dict[str, Enrolment] = {}
        self._later: dict[str, list[Event]] = {}
        for event in events:
            if isinstance(event, Enrolment) and event.participant not in self._enrolments:
                self._enrolments[event.participant] = event
            else:
                self._later.setdefault(event.participant, []).append(event)

    def arrivals(self) -> Iterator[Enrolment]:
        return iter(sorted(self._enrolments.values(), key=lambda it: it.occurred_at))

    def follow_up(self, enrolment: Enrolment) -> Iterator[Event]:
        return iter(self._later.get(enrolment.participant, ()))


def value_of(protocol: Protocol, name: str, score: float) -> Scalar:
    """The value of a baseline field or an endpoint at this standard normal score."""
    variable: Variable = protocol.baseline.get(name) or protocol.endpoints[name]
    share = min(NormalDist().cdf(score), 0.999)
    if questionnaire := protocol.questionnaire_of(variable):
        lowest, highest = questionnaire.span
        return questionnaire.profile_near(lowest + (highest - lowest) * share)
    if variable.levels:
        return variable.levels[int(share * len(variable.levels))]
    if variable.yes_or_no:
        return share > (0.4 if variable.type == "time_to_event" else 0.6)
    low, high = variable.range or (None, None)
    if low is not None and high is not None and not _monitored_limit(protocol, name):
        return low + (high - low) * share
    centre = cut_point(protocol, name)
    number = round(centre + score * max(1, abs(centre) / 4), 1)
    return number if variable.in_range(number) else float(low if low is not None else high or 0)


def cut_point(protocol: Protocol, name: str) -> float:
    """A number that the protocol tests this variable against, so that values fall on both sides of it."""
    conditions = [each[name] for criteria in protocol.populations.values() for each in criteria if name in each]
    conditions += [it.where for it in protocol.endpoints.values() if it.source == name and it.where]
    conditions += [it.where for rule in protocol.rules.values() for it in rule.tripwires if it.endpoints == {name}]
    cuts = (cut for it in conditions for cut in (it.above, it.at_least, it.at_most, it.below) if cut)
    return next(cuts, None) or _monitored_limit(protocol, name)


def _monitored_limit(protocol: Protocol, name: str) -> float:
    """A guess: the largest setting that the variable could equal, of a monitor that names it."""
    variable: Variable = protocol.baseline.get(name) or protocol.endpoints[name]
    monitors = [list(vars(it).values()) for it in protocol.rules.values() if isinstance(it, MonitorSettings)]
    numbers = [it for settings in monitors if name in settings for it in settings if is_number(it)]
    return float(max(filter(variable.in_range, numbers), key=abs, default=0))


def mistyped(event: Event, protocol: Protocol, draw: Random) -> Event:
    """The event with a wrong value, arm or grade. It may happen to be right."""
    match event:
        case Outcome(value=bool(value)):
            return replace(event, value=not value)
        case Outcome():
            return replace(event, value=value_of(protocol, event.endpoint, draw.gauss()))
        case Enrolment(arm=str()):
            return replace(event, arm=draw.choice(protocol.arms))
        case LabResult(value=float(number)):
            return replace(event, value=number * draw.choice((0.1, 10)))
        case AdverseEvent():
            return replace(event, serious=not event.serious, grade=draw.randint(1, 4))
    return event


def correction_to(event: Event) -> Event:
    """Puts this event in place of whatever was sent under its id."""
    return replace(event, id=event.id + CORRECTED, corrects=event.id, reason="Mistyped.")
