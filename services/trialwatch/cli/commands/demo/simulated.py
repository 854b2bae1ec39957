"""Made-up participants. The rates here are chosen to make rules fire, and say nothing of any real treatment."""

import random
from datetime import UTC, date, datetime, timedelta
from typing import Any

Event = dict[str, Any]

_START = datetime(2025, 1, 6, 9, tzinfo=UTC)


class Simulation:
    """Holds each event back until its day comes, as real follow-up does."""

    def __init__(self, seed: int, start: datetime = _START) -> None:
        self.random, self.start = random.Random(seed), start
        self.day = 0.0
        self._enrolled = self._events = 0
        self._coming: list[tuple[float, Event]] = []

    @property
    def next_participant(self) -> str:
        return f"SIM-{self._enrolled + 1:04d}"

    @property
    def now(self) -> str:
        return (self.start + timedelta(days=self.day)).isoformat()

    @property
    def today(self) -> date:
        return (self.start + timedelta(days=self.day)).date()

    @property
    def in_follow_up(self) -> bool:
        return bool(self._coming)

    def enrol(self, **particulars: object) -> str:
        participant = self.next_participant
        self._enrolled += 1
        self.happens(participant, "enrolment", 0, 0, **{"site": "01"} | particulars)
        return participant

    def outcome(self, participant: str, endpoint: str, days: float, value: object, delay: float = 0) -> None:
        self.happens(participant, "outcome", days, delay, endpoint=endpoint, value=value)

    def happens(self, participant: str, kind: str, days: float, delay: float = 0, /, **particulars: object) -> None:
        """It is reported `delay` days later."""
        self._events += 1
        at = (self.start + timedelta(days=self.day) + timedelta(days=days)).isoformat()
        event = {"id": f"sim-{self._events}", "type": kind, "participant": participant, "occurred_at": at}
        self._coming.append((self.day + days + delay, event | particulars))

    def call_off(self, participant: str, kind: str) -> None:
        self._coming = [it for it in self._coming if (it[1]["participant"], it[1]["type"]) != (participant, kind)]

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def level(self, weights: list[int]) -> int:
        return self.random.choices(range(len(weights)), weights)[0]

    def wait(self, days: float) -> list[Event]:
        """Let time pass, and return what happened meanwhile."""
        self.day += days
        happened = sorted((it for it in self._coming if it[0] <= self.day), key=lambda it: it[0])
        self._coming = [it for it in self._coming if it[0] > self.day]
        return [event for _, event in happened]
