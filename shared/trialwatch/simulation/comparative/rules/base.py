"""What the fast form of every kind of rule provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.rules.claims import Claim
from trialwatch.rules.kind import Verdict
from trialwatch.rules.look_settings import REJECTING, EfficacySettings, LookSettings, MultistageSettings
from trialwatch.rules.registry import KINDS
from trialwatch.simulation.committee import is_followed, leader_of, only_watches, stopping_verdicts
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.participants import NEVER, Participants
from trialwatch.simulation.questions import Answer
from trialwatch.simulation.simulator import Observed

MOST_LOOKS_SHOWN = 12  # an open-ended schedule has room for dozens of looks that a small population never reaches


@dataclass(frozen=True, slots=True)
class Closure:
    """Enrolment closes, to everyone or to some, while follow-up and the rules go on."""

    at: Array  # [trial]; NEVER where it does not
    population: str | None = None
    to_the_rest: bool = False  # it is those outside the population who can no longer be enrolled
    arm: str | None = None  # in place of a population: those enrolled later go to the other arms


class Retest(NamedTuple):
    """[trial]: a past look comes to reject, once alpha has been passed to its rule."""

    at: Array  # NEVER where none does
    verdict: Array


@dataclass(frozen=True, slots=True)
class Course:
    """The decisions that the live rule would record. Arrays are [trial, look], in order of time.

    A trigger has one look, taken if it fires. Looks go on after one that stops the trial, or not, as suits the rule.
    """

    at: Array  # NEVER for a look that is not taken, of which the rest means nothing
    n: Array
    verdict: Array  # the live rule's words
    values: dict[str, Array] = field(default_factory=dict)  # under the live rule's names where it has them
    last: Array | None = None  # the looks that the rule takes for its last, if not just those of the last column
    shown: int | None = None  # how many looks to report one by one, if some batches have further columns
    due_at: Array | None = None  # when each look fell due, if the rule may wait before taking it; followers look then
    certain_at: Array | None = None  # when a look's verdict was acted on ahead of it, as nothing could change it
    claimed: dict[str, Array] = field(default_factory=dict)  # by claim, [trial]: when, if the verdicts do not show it
    retest: Retest | None = None

    @property
    def is_last(self) -> Array:
        return np.arange(self.at.shape[1]) == self.at.shape[1] - 1 if self.last is None else self.last

    @property
    def known_at(self) -> Array:
        return self.at if self.certain_at is None else np.minimum(self.at, self.certain_at)

    def gave(self, *verdicts: str) -> Array:
        return np.asarray(np.isin(self.verdict, verdicts) & (self.known_at < NEVER))

    def first(self, *verdicts: str) -> Array:
        """[trial]: when one of these verdicts is first given. A retest takes the place of what came before it."""
        at = np.asarray(np.min(self.known_at, axis=1, where=self.gave(*verdicts), initial=NEVER))
        return at if self.retest is None else np.where(self.retest.at < NEVER, self.retested_to(*verdicts), at)

    def retested_to(self, *verdicts: str) -> Array:
        if self.retest is None:
            return np.full(len(self.at), NEVER)
        return np.where(np.isin(self.retest.verdict, verdicts), self.retest.at, NEVER)

    def until(self, moments: Array) -> "Course":
        def so_far(at: Array) -> Array:
            return np.where(at <= moments[:, None], at, NEVER)

        certain_at = None if self.certain_at is None else so_far(self.certain_at)
        claimed = {name: np.where(at <= moments, at, NEVER) for name, at in self.claimed.items()}
        retest = self.retest and self.retest._replace(at=np.where(self.retest.at <= moments, self.retest.at, NEVER))
        return replace(self, at=so_far(self.at), certain_at=certain_at, claimed=claimed, retest=retest)


class SimulatedRule:
    """What is reported of a rule, whichever way it is played."""

    def __init__(self, name: str, settings: RuleSettings, protocol: Protocol) -> None:
        self.name, self.settings, self.protocol = name, settings, protocol

    @property
    def follows(self) -> str | None:
        return leader_of(self.settings)

    @property
    def verdicts(self) -> dict[str, Verdict]:
        return KINDS[self.settings.kind].verdicts_for(self.settings)

    @property
    def claims(self) -> Sequence[Claim]:
        settings = self.settings
        return settings.claims(self.protocol.seen_by(settings)) if isinstance(settings, EfficacySettings) else ()

    @property
    def alarming(self) -> tuple[str, ...]:
        """The verdicts with which the rule is said to fire."""
        return tuple(sorted(name for name, it in self.verdicts.items() if it.stops))

    @property
    def reported(self) -> tuple[str, ...]:
        """The verdicts to report besides those."""
        return tuple(it for it in self.verdicts if it not in ("continue", *self.alarming))

    def observe(self, course: Course, people: Participants) -> Iterator[Observed]:
        """Figures that only this kind has. The simulator puts the rule's name before their keys and sections."""
        return iter(())


S = TypeVar("S", bound=RuleSettings)


class FastRule(SimulatedRule, ABC, Generic[S]):
    """The fast path of a kind that chooses no doses. What stops a trial must be as in `simulation.committee`.

    A decision must depend only on what is known at its moment. The simulator relies on that: after each closure it
    changes who is enrolled later, and runs every rule again.
    """

    settings: S
    beside_doses: ClassVar[bool] = False  # it needs no arms, and changes nothing unless it holds
    shares_alpha: ClassVar[bool] = False  # it follows its settings' `share`

    @abstractmethod
    def run(self, people: Participants, leader: Course | None) -> Course:
        """`leader` is the course of the rule that this one `follows`. The number of columns follows from the settings
        and the number of places alone."""

    @property
    def stopping(self) -> tuple[str, ...]:
        """The verdicts that the committee follows."""
        return stopping_verdicts(self.settings) if is_followed(self.settings) else ()

    def stops_at(self, course: Course) -> Array:
        """[trial]: when it gives a verdict that the committee follows, other than by closing a population."""
        if self.settings.held_population:
            return course.first()
        if only_watches(self.settings) or isinstance(self.settings, MultistageSettings):
            return course.first(*self.stopping)
        interim = course.gave(*self.stopping) & ~course.is_last
        return np.asarray(np.min(course.known_at, axis=1, where=interim, initial=NEVER))

    def answers(self, course: Course) -> Sequence[Answer]:
        """That verdict, for `questions` to say what it ends. The same list, whatever the course."""
        at = self.stops_at(course)
        here = course.known_at == at[:, None]
        given = {it: np.where((course.gave(it) & here).any(axis=1), at, NEVER) for it in self.stopping}
        if course.retest and not self.settings.held_population:
            in_time = course.retest.at < np.min(course.at, axis=1, where=course.is_last, initial=NEVER)
            given = {it: np.minimum(at, np.where(in_time, course.retested_to(it), NEVER)) for it, at in given.items()}
        return [Answer(self.name, None, verdict, at) for verdict, at in given.items()]

    def closures(self, course: Course) -> Sequence[Closure]:
        """The same closures in the same order, whatever the course."""
        population = self.settings.held_population
        return [Closure(course.first(*self.stopping), population)] if population and self.stopping else []

    @property
    def assumptions(self) -> Sequence[str]:
        return ()

    def rejected_at(self, course: Course) -> Array:
        """[trial]: when, among the protocol's `hypotheses`, it passes its alpha on."""
        return course.first(*REJECTING)

    def at_share(self, share: float) -> Self:
        """This rule among the protocol's `hypotheses`. It is kept, with the bounds that it has solved."""
        if share not in self._at_shares:
            assert isinstance(self.settings, LookSettings)
            self._at_shares[share] = type(self)(self.name, self.settings.with_share(share), self.protocol)
        return self._at_shares[share]

    @cached_property
    def _at_shares(self) -> dict[float, Self]:
        return {}

    def amended(self, **keys: Any) -> Self:
        """This rule with other cut-offs, written as in the protocol, to run on the same participants."""
        settings = self.settings.parse(self.settings.as_written | keys)
        settings.as_written.update(self.settings.as_written | keys)
        return type(self)(self.name, settings, self.protocol)


AnyFastRule = FastRule[Any]
