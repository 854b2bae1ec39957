"""What a design sees of a participant at a look: their data as they stood at its cut-off."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NoReturn

from trialwatch.conduct.drivers.time_to_event.timelines import DatedValue, Timeline, Timescale
from trialwatch.protocol.calendar import INSTANT
from trialwatch.protocol.clauses import Clause, Measure
from trialwatch.protocol.criteria.conditions import SafetyCriteria
from trialwatch.protocol.events import AdverseEvent, Baseline
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.rules.imputation import ImputedValue, impute
from trialwatch.rules.look_settings import LookSettings
from trialwatch.rules.participant import FollowUp


class NotKept(Exception):
    """A design has asked for something that cannot be cut off."""


@dataclass(slots=True)
class ParticipantAtCutOff:
    """A `ParticipantView`. Whoever was heard of after the cut-off was at risk until then."""

    timeline: Timeline
    places: Mapping[str, float]  # of the cut-off, on each endpoint's scale
    settings: LookSettings
    protocol: Protocol

    @property
    def arm(self) -> str | None:
        return self.timeline.arm

    @property
    def arm_received(self) -> str | None:
        return self.timeline.arm_received

    @property
    def had_other_treatment(self) -> bool:
        return self.timeline.had_other_treatment

    @property
    def open_arms(self) -> tuple[str, ...]:
        return tuple(arm for arm in self.protocol.arms if arm not in self.timeline.missed_arms)

    @property
    def dose(self) -> int | None:
        return self.timeline.dose

    @property
    def dose_received(self) -> int | None:
        return self.timeline.dose_received

    @property
    def enrolled_at(self) -> datetime:
        return Timescale(self.protocol, self.settings.endpoint).moment(self.timeline.start)

    @property
    def site(self) -> str | None:
        return self.timeline.site

    @property
    def baseline(self) -> Baseline:
        return self.timeline.baseline

    @property
    def withdrawn(self) -> bool:
        return self.timeline.left_after is not None and self.timeline.left_after <= self._elapsed

    def belongs_to(self, population: str | None) -> bool:
        return self.protocol.includes(population, self.timeline.baseline)

    def follow_up(self, endpoint: str) -> FollowUp | None:
        if endpoint not in self.timeline.times:
            _refuse(f"the follow-up of {endpoint}, unless it is a time to event among the design's `endpoints`")
        start, time, event = self.timeline.times[endpoint]
        elapsed = self.places[endpoint] - start
        if time is None or elapsed < 0:
            return None
        return FollowUp(INSTANT * time, event) if time <= elapsed else FollowUp(INSTANT * elapsed, False)

    def value(self, endpoint: str) -> Scalar | None:
        place, value, counts = self._dated(endpoint)
        return value if counts and place <= self.places[endpoint] else None

    def followed_up(self, endpoint: str) -> bool:
        counted = endpoint not in self.timeline.times and self.value(endpoint) is not None
        if counted and self.settings.count == "at_window_end":
            return True
        timing = self.protocol.timing_of(endpoint)
        return timing.window is None or self._elapsed >= timing.opens // INSTANT

    def imputed(self, endpoint: str, choices: Sequence[ImputedValue]) -> Scalar | None:
        place, value, window_ended = self._dated(endpoint)
        if value is not None or not window_ended or place > self.places[endpoint]:
            return None
        return impute(endpoint, choices, lambda other: self.timeline.values[other][1], self.protocol)

    def read(self, measure: Measure) -> Scalar | None:
        return self.value(measure.endpoint) if measure.endpoint else self.baseline.get(measure.baseline or "")

    @property
    def adverse_events(self) -> NoReturn:
        _refuse("adverse events")

    @property
    def id(self) -> NoReturn:
        _refuse("`id`")

    @property
    def treated(self) -> NoReturn:
        _refuse("`treated`")

    def occurrences(self, criteria: SafetyCriteria) -> NoReturn:
        _refuse("adverse events or laboratory results")

    def is_emergent(self, event: AdverseEvent) -> NoReturn:
        _refuse("adverse events")

    def is_related(self, event: AdverseEvent) -> NoReturn:
        _refuse("adverse events")

    def since_enrolment(self, event: AdverseEvent) -> NoReturn:
        _refuse("adverse events")

    def measurements(self, endpoint: str, *, late: bool = False) -> NoReturn:
        _refuse("repeated measurements")

    def has_had(self, endpoint: str) -> NoReturn:
        _refuse("`has_had`")

    def meets(self, clauses: Sequence[Clause]) -> NoReturn:
        _refuse("`meets`")

    @property
    def _elapsed(self) -> float:
        return self.places[self.settings.endpoint] - self.timeline.start

    def _dated(self, endpoint: str) -> DatedValue:
        if endpoint in self.timeline.times:
            _refuse(f"{endpoint} as a value; use `follow_up`")
        if endpoint not in self.timeline.values:
            _refuse(f"{endpoint}, unless it is among the design's `endpoints`")
        return self.timeline.values[endpoint]


def _refuse(what: str) -> NoReturn:
    raise NotKept(f"at the cut-off of a look at a time to event, a design cannot read {what}")
