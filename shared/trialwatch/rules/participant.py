"""What a design may read of one participant. Corrections and windows have already been applied."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Protocol

from trialwatch.protocol.clauses import Clause, Measure
from trialwatch.protocol.criteria.conditions import SafetyCriteria
from trialwatch.protocol.criteria.occurrences import Occurrence
from trialwatch.protocol.events import AdverseEvent, Baseline
from trialwatch.protocol.fields import Scalar
from trialwatch.rules.imputation import ImputedValue


@dataclass(frozen=True, slots=True)
class FollowUp:
    """How long after enrolment the event came or, failing that, the last contact."""

    time: timedelta
    event: bool


@dataclass(frozen=True, slots=True)
class Measurement:
    time: timedelta  # since enrolment
    value: Scalar


class ParticipantView(Protocol):
    """Someone who is enrolled, as their data stand now."""

    @property
    def id(self) -> str: ...

    @property
    def arm(self) -> str | None: ...

    @property
    def arm_received(self) -> str | None:
        """The arm whose treatment they really had: "" if none, and None until that is reported."""

    @property
    def had_other_treatment(self) -> bool:
        """Whether they ever had another arm or dose than their own, whatever they had last."""

    @property
    def open_arms(self) -> tuple[str, ...]:
        """The arms that were open when they were randomised, and their own. They are concurrent with these alone."""

    @property
    def dose(self) -> int | None: ...

    @property
    def dose_received(self) -> int | None:
        """The dose that they really had: 0 if none, and None until that is reported."""

    @property
    def enrolled_at(self) -> datetime: ...

    @property
    def site(self) -> str | None: ...

    @property
    def baseline(self) -> Baseline: ...

    @property
    def withdrawn(self) -> bool: ...

    @property
    def adverse_events(self) -> Sequence[AdverseEvent]: ...

    @property
    def treated(self) -> bool:
        """True from enrolment, unless it is reported that they received nothing."""

    def occurrences(self, criteria: SafetyCriteria) -> Sequence[Occurrence]:
        """Each time that they met the criteria, by date. These must be the rule's own settings, or an endpoint."""

    def is_emergent(self, event: AdverseEvent) -> bool:
        """Whether it could have begun after the first dose."""

    def is_related(self, event: AdverseEvent) -> bool:
        """Whether the site or the sponsor puts it down to the treatment, or neither has judged."""

    def since_enrolment(self, event: AdverseEvent) -> timedelta:
        """In whole days, unless both have a time of day. So it is negative only if the event surely came first."""

    def value(self, endpoint: str) -> Scalar | None:
        """The final value, or None while it is missing or provisional."""

    def imputed(self, endpoint: str, choices: Sequence[ImputedValue]) -> Scalar | None:
        """If the window has ended with no value, the first choice whose conditions all their reports meet."""

    def measurements(self, endpoint: str, *, late: bool = False) -> Sequence[Measurement]:
        """The values from the day of enrolment to the window's end, or beyond if `late`; by date, each once."""

    def follow_up(self, endpoint: str) -> FollowUp | None:
        """A time to event, censored at the end of its window."""

    def followed_up(self, endpoint: str) -> bool:
        """Whether enough time has passed for a "no" to be final, so that counting a "yes" biases nothing."""

    def has_had(self, endpoint: str) -> bool:
        """Whether any report shows this harm, even one that came after the window."""

    def read(self, measure: Measure) -> Scalar | None: ...

    def meets(self, clauses: Sequence[Clause]) -> bool:
        """Whether any values that were reported meet all the clauses."""

    def belongs_to(self, population: str | None) -> bool: ...
