"""Designs that are tried after every event."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator
from typing import ClassVar, Literal, TypeVar

from trialwatch.protocol.model import Protocol, ScopedSettings
from trialwatch.protocol.problems import Problem
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.rules.design import ByArm, Observation, ObservingDesign
from trialwatch.rules.judgement import Judgement


class MonitorSettings(ScopedSettings):
    audience = UNBLINDED  # a monitor can count any outcome in one arm
    fixed: ClassVar[tuple[str, ...]] = ("population",)

    @property
    def within(self) -> str:
        return f" in {self.population}" if self.population else ""

    @property
    def holds_again(self) -> bool:
        """Whether a further case, after the rule has fired, may hold enrolment."""
        return True


class CaseSettings(MonitorSettings):
    """Lets the protocol say what a further case does, once the rule has fired."""

    further_cases: Literal["hold", "notify"] | None = None

    @property
    def holds_again(self) -> bool:
        return (self.further_cases or self.action) == "hold"

    @property
    def afterwards(self) -> str:
        return f"Each further case alerts{', and holds enrolment again' if self.holds_again else ''}."

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        if self.further_cases == "hold" and self.action != "hold":
            yield Problem(("further_cases",), "cannot hold when the rule itself does not; add `action: hold`")

    def open_questions(self) -> Iterator[Problem]:
        if self.action == "hold" and self.further_cases is None:
            question = "after a review, should a further case hold enrolment again? As written, it will"
            yield Problem(
                ("action",), f"{question}; add `further_cases: hold`, or `further_cases: notify` to alert only"
            )


class Accrued(dict[str, Counter[Observation]]):
    """How many participants on each arm have each observation so far."""

    def __init__(self, by_arm: ByArm[Observation], enrolled: int) -> None:
        super().__init__(by_arm)
        self.enrolled = enrolled  # in the whole trial, observed or not


S = TypeVar("S", bound=MonitorSettings)


class Monitor(ObservingDesign[S, Observation]):
    """A design with no planned looks. It is shown only the participants in its `population`, if it has one.

    It fires once for each verdict other than `continue` and `not_evaluable`, and once for each effect.
    """

    # Whether a new report on someone who was counted when it fired supersedes the firing, even if that still holds.
    revises_firings: ClassVar[bool] = False

    @abstractmethod
    def decide(self, data: Accrued[Observation]) -> Judgement:
        """Called whenever the data change. It should give every effect that they call for, old or new."""

    @property
    def compared(self) -> tuple[str, ...]:
        """The arms that it compares. Only those who could have been randomised to any of them are then counted."""
        return ()

    def cases(self, data: Accrued[Observation]) -> int:
        """How many have had what the rule watches for, if each further one should alert after it has fired."""
        return 0

    def has_enough(self, data: Accrued[Observation]) -> bool:
        """Whether the data are enough for it to fire at all. Protocol checks do not accept a case that has less."""
        return True
