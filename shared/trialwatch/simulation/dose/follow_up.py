"""Made-up follow-up, so that a simulated dose-finding trial has something for its curves and waterfalls to show.

It comes after the outcomes that the dose rule counts, favours those who responded, and says nothing of any real drug.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from datetime import timedelta

from numpy.random import Generator

from trialwatch.protocol.analyses.dose import KaplanMeier, Waterfall
from trialwatch.protocol.events import Enrolment, Event, Outcome, Withdrawal
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.simulation.dose.scenario import dose_rule

_FOLLOWED = timedelta(days=365)
_MEAN_DAYS = {False: 100, True: 200}  # until the next event, without and with a response

_Report = tuple[str, timedelta, Scalar]  # an endpoint, the time from enrolment, and its value


def with_follow_up(
    protocol: Protocol, events: Sequence[Event], rng: Generator, described: Collection[str] = ()
) -> list[Event]:
    """In order of time. Only endpoints that an analysis names and no rule does are added, so no decision changes."""
    left = {event.participant for event in events if isinstance(event, Withdrawal)}
    made_up = (
        it for it in _follow_up(protocol, events, rng) if it.endpoint not in described and it.participant not in left
    )
    return sorted([*events, *made_up], key=lambda event: event.occurred_at)


def _follow_up(protocol: Protocol, events: Sequence[Event], rng: Generator) -> Iterator[Outcome]:
    counted, outcomes = _counted(protocol), defaultdict[str, list[Outcome]](list)
    for event in events:
        if isinstance(event, Outcome):
            outcomes[event.participant].append(event)
    for enrolment in (event for event in events if isinstance(event, Enrolment)):
        who, start = enrolment.participant, enrolment.occurred_at
        assessed = max((it.occurred_at for it in outcomes[who]), default=start) - start
        responded = any(_is_response(protocol, it) for it in outcomes[who])
        reports = *_changes(protocol, assessed, responded, rng), *_times(protocol, assessed, responded, rng)
        for name, after, value in reports:
            if name not in counted:
                yield Outcome(
                    id=f"{who}-{name}", participant=who, occurred_at=start + after, endpoint=name, value=value
                )


def _counted(protocol: Protocol) -> set[str]:
    named = (value for rule in protocol.rules.values() for _, value in rule if isinstance(value, str))
    return {protocol.source_of(name) for name in named if name in protocol.endpoints}


def _is_response(protocol: Protocol, outcome: Outcome) -> bool:
    efficacy = dose_rule(protocol).efficacy
    if efficacy is None or outcome.endpoint != protocol.source_of(efficacy):
        return False
    return bool(protocol.value_of(efficacy, outcome.value))


def _changes(protocol: Protocol, assessed: timedelta, responded: bool, rng: Generator) -> Iterator[_Report]:
    """A responder lies beyond the better of the plot's outer lines, and anyone else short of it."""
    for name, plot in {it.endpoint: it for it in protocol.analyses.values() if isinstance(it, Waterfall)}.items():
        endpoint, lines = protocol.measured[name], plot.lines or [0]
        gap = (max(lines) - min(lines)) or 1
        line, step = (max(lines), gap) if endpoint.better == "higher" else (min(lines), -gap)
        value = round(line + step * (rng.uniform(0.02, 1) if responded else -rng.uniform(0.02, 1.3)), 2)
        low, high = endpoint.range or (None, None)
        value = max(value, value if low is None else low)
        yield name, endpoint.window or assessed, min(value, value if high is None else high)


def _times(protocol: Protocol, assessed: timedelta, responded: bool, rng: Generator) -> Iterator[_Report]:
    """A response starts each `since`. The other events come in turn, with those under `also`, such as death, last."""
    curves = [it for it in protocol.analyses.values() if isinstance(it, KaplanMeier)]
    starts, last = [it.since for it in curves if it.since], [name for it in curves for name in it.also]
    time = assessed
    for name in sorted({*starts, *last, *(it.endpoint for it in curves)}, key=lambda name: (name in last, name)):
        end = protocol.measured[name].window or assessed + _FOLLOWED
        if name in starts:
            yield name, min(assessed, end), responded and assessed <= end
        else:
            time += timedelta(days=1 + round(rng.exponential(_MEAN_DAYS[responded])))
            yield name, min(time, end), time <= end
