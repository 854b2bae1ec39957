"""How a trial departs from its plan: participants withdraw or cross over, and sites report late."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from math import floor
from random import Random

from pydantic import AliasChoices, Field

from trialwatch.protocol.events import Enrolment, Event, Outcome, Withdrawal
from trialwatch.protocol.fields import Duration, Label, Model, Proportion
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem, not_among

BY_GROUP = AliasChoices("arms", "doses")
_LONGEST = timedelta(days=3653)


def groups_of(protocol: Protocol) -> list[str]:
    return protocol.arms or protocol.doses


def check_groups(named: Collection[str], protocol: Protocol) -> Iterator[Problem]:
    """For the labels under `arms`, or under `doses`."""
    key = "arms" if protocol.arms else "doses"
    return (Problem((key, it), fault) for it in named if (fault := _fault_in(it, protocol)))


def _fault_in(label: str, protocol: Protocol) -> str | None:
    groups = groups_of(protocol)
    return None if label in groups else not_among(label, "an arm" if protocol.arms else "a dose", groups)


class Risk(Model):
    """It befalls a participant at most once, at any moment `within` so long of enrolment."""

    rate: Proportion
    arms: dict[Label, Proportion] = Field(default={}, validation_alias=BY_GROUP)
    within: Duration


class Crossover(Model):
    """This share of those allocated one arm or dose receive another from the start, and fare as on that."""

    allocated: Label = Field(alias="from")
    to: Label
    rate: Proportion


class ReportingDelay(Model):
    min: Duration = timedelta(0)
    max: Duration


class Departures(Model):
    withdrawals: Risk | None = None
    crossovers: list[Crossover] = []
    reporting_delay: ReportingDelay | None = None

    @property
    def departures(self) -> list[str]:
        """The keys that are in use."""
        return [key for key in Departures.model_fields if getattr(self, key)]

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        if self.withdrawals:
            yield from (it.under("withdrawals") for it in check_groups(self.withdrawals.arms, protocol))
            if not timedelta(0) < self.withdrawals.within <= _LONGEST:
                yield Problem(("withdrawals", "within"), "should be longer than 0, and at most 10 years")
        for index in range(len(self.crossovers)):
            yield from (it.under("crossovers", index) for it in self._check_crossover(index, protocol))
        if (delay := self.reporting_delay) and delay.min > delay.max:
            yield Problem(("reporting_delay", "min"), "is longer than `max`")
        elif delay and delay.max > _LONGEST:
            yield Problem(("reporting_delay", "max"), "should be at most 10 years")

    def received(self, allocated: str, luck: Random) -> str:
        draw = luck.random()
        for crossover in (it for it in self.crossovers if it.allocated == allocated):
            if (draw := draw - crossover.rate) < 0:
                return crossover.to
        return allocated

    def until_withdrawal(
        self, protocol: Protocol, enrolment: Enrolment, allocated: str, events: Iterable[Event], luck: Random
    ) -> Iterator[Event]:
        """Nothing later is reported, and a time to event is censored on the day."""
        risk, name = self.withdrawals, enrolment.participant
        if risk is None or luck.random() >= risk.arms.get(allocated, risk.rate):
            yield from events
            return
        left_at = enrolment.occurred_at + _up_to(risk.within, luck)
        cut_short: dict[str, Outcome] = {}
        for event in events:
            if event.occurred_at <= left_at:
                yield event
            elif isinstance(event, Outcome) and protocol.measured[event.endpoint].type == "time_to_event":
                cut_short[event.endpoint] = event
        for endpoint, report in cut_short.items():
            yield replace(report, id=f"{name}-{endpoint}/last-contact", occurred_at=left_at, value=False)
        yield Withdrawal(id=f"{name}/withdrawal", participant=name, site=enrolment.site, occurred_at=left_at)

    def reported_at(self, event: Event, luck: Random) -> datetime:
        delay = self.reporting_delay
        return event.occurred_at + delay.min + _up_to(delay.max - delay.min, luck) if delay else event.occurred_at

    def departure_assumptions(self) -> Iterator[str]:
        if self.withdrawals:
            yield "Withdrawal is independent of outcomes, and nothing that happens after it is reported."
        if self.crossovers:
            yield "Someone who crosses over does so at enrolment, and fares as on the treatment received."
        if self.reporting_delay:
            yield "Each report keeps its date and has a delay of its own. Enrolments and crossovers are known at once."
        absent = {
            "withdrawals": "nobody withdraws",
            "crossovers": "everyone gets the treatment allocated",
            "reporting_delay": "there is no `reporting_delay`",
        }
        said = [words for key, words in absent.items() if key not in self.departures]
        yield f"No report is corrected{''.join(f', {it}' for it in said)}, and data cuts are signed at once."

    def _check_crossover(self, index: int, protocol: Protocol) -> Iterator[Problem]:
        this = self.crossovers[index]
        earlier = [it for it in self.crossovers[:index] if it.allocated == this.allocated]
        for key, label in ("from", this.allocated), ("to", this.to):
            if fault := _fault_in(label, protocol):
                yield Problem((key,), fault)
        if this.to == this.allocated:
            yield Problem(("to",), "is the same as `from`; name another")
        elif any(it.to == this.to for it in earlier):
            yield Problem(("to",), "repeats an earlier crossover; give each once")
        elif (total := round(sum(it.rate for it in (*earlier, this)), 9)) > 1:
            yield Problem(("rate",), f"brings the crossovers from {this.allocated} to {total:g}; at most 1 is possible")


def _up_to(longest: timedelta, luck: Random) -> timedelta:
    return timedelta(seconds=floor(luck.random() * longest.total_seconds()))
