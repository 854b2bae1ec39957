"""The keys of a rule that decides at scheduled looks."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, PrivateAttr, TypeAdapter

from trialwatch.protocol import limits
from trialwatch.protocol.clocks import Span
from trialwatch.protocol.fields import Count, Label, Model, Name
from trialwatch.protocol.model import Protocol, RuleSettings, ScopedSettings
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.rules.claims import Claim
from trialwatch.rules.registry import KINDS

TREATED, CONTROL = "treated", "control"
REJECTING = ("benefit", "noninferior")  # the verdicts that reject a null hypothesis


def _increasing(sizes: list[int]) -> list[int]:
    if any(later <= earlier for earlier, later in pairwise(sizes)):
        raise ValueError("should increase: each look gives the total number of participants so far")
    return sizes


Sizes = Annotated[list[Count], Field(min_length=1), AfterValidator(_increasing)]
_SIZES = TypeAdapter(Sizes)


class Every(Model):
    first: Count
    every: Count


class With(Model):
    rule: Name = Field(alias="with")


def _schedule(content: Any) -> list[int] | Every | With:
    if isinstance(content, dict):
        return With.model_validate(content) if "with" in content else Every.model_validate(content)
    return _SIZES.validate_python(content)


Schedule = Annotated[list[int] | Every | With, PlainValidator(_schedule, json_schema_input_type=Sizes | Every | With)]


class LookSettings(ScopedSettings):
    """A kind adds `looks`, its schedule: as a key, or as a property that lists the sizes from keys of its own."""

    audience = UNBLINDED
    fixed: ClassVar[tuple[str, ...]] = ("endpoint", "population", "count")
    endpoint_type: ClassVar[str | None] = None  # the type that `endpoint` must have, if only one will do
    counts_cases: ClassVar[bool] = False  # on a binary endpoint too, the sizes of its looks are numbers of cases
    weighs_stages: ClassVar[bool] = False  # its test allows for a size that is changed after a look

    endpoint: Name
    count: Literal["at_window_end", "when_known"] = "at_window_end"
    data_cut: Literal["automatic", "signed"] = "automatic"
    min_follow_up: Annotated[float, Field(gt=0, le=1)] = 0.8  # this and the next are for a time to event
    follow_up_wait: Span = timedelta(days=14)

    _share: float | None = PrivateAttr(default=None)

    if TYPE_CHECKING:

        @property
        def looks(self) -> list[int] | Every | With: ...

    @property
    def share(self) -> float | None:
        """Among the protocol's `hypotheses`, the part of alpha at which it tests for benefit. None for other rules."""
        return self._share

    def with_share(self, share: float | None) -> Self:
        copy = self.model_copy()
        for cached in vars(copy).keys() - type(self).model_fields.keys():
            del vars(copy)[cached]
        copy._share = share  # noqa: SLF001 (our own)
        return copy

    @property
    def follows(self) -> str | None:
        """The rule at whose looks this one looks too."""
        return self.looks.rule if isinstance(self.looks, With) else None

    @property
    def paced_by(self) -> str | None:
        """The arm whose participants or events alone the looks count, so that others can close or be added."""
        return None

    @property
    def may_resize(self) -> bool:
        """Whether a look can give a `NEW_SIZE`."""
        return False

    def resized(self, size: int | None) -> Self:
        """With its looks as they are once a look has set this final size."""
        return self

    def places(self, protocol: Protocol, size: int | None = None) -> int | None:
        """If it `may_resize`, how many can be enrolled at this final size, or else at the planned one."""
        return None

    def arms_counted(self, protocol: Protocol) -> tuple[str, ...]:
        """With none, everyone is counted together."""
        return tuple(protocol.arms)

    def counts_events(self, protocol: Protocol) -> bool:
        """On a time to event, the sizes of the looks are numbers of events."""
        endpoint = protocol.endpoints.get(self.endpoint)
        return endpoint is not None and endpoint.type == "time_to_event"

    def size_after(self, reached: int) -> int | None:
        """The first planned size beyond `reached`."""
        looks = self.looks
        if isinstance(looks, Every):
            return looks.first + looks.every * max(0, (reached - looks.first) // looks.every + 1)
        return None if isinstance(looks, With) else next((size for size in looks if size > reached), None)

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        yield from self.check_arms(protocol)
        if isinstance(self.looks, list) and self.looks != sorted(set(self.looks)):
            yield Problem((), f"would look at {self.looks} participants; these should increase")
        leaders = [name for name, rule in protocol.rules.items() if _sets_own_looks(rule)]
        if self.follows and self.follows not in leaders:
            yield Problem(("looks", "with"), not_among(self.follows, "a rule with planned looks", leaders))
        yield from self.check_endpoint(protocol)
        if not self.counts_events(protocol):
            for key in ("min_follow_up", "follow_up_wait"):
                if key in self.model_fields_set and self.endpoint in protocol.endpoints:
                    yield Problem((key,), "applies only to a time to event; remove it")
        elif self.endpoint_type not in (None, "time_to_event"):
            return  # `check_endpoint` has refused it
        elif not KINDS[self.kind].design.allows_time_to_event:
            yield Problem(("endpoint",), f"is a time to event, which {self.kind} cannot analyse; name another endpoint")
        elif self.follows:
            yield Problem(("looks",), "a time to event needs looks of its own; give their numbers of events")

    def check_arms(self, protocol: Protocol) -> Iterator[Problem]:
        return iter(())

    def check_endpoint(self, protocol: Protocol) -> Iterator[Problem]:
        if self.endpoint_type:
            yield from protocol.check_endpoint_use("endpoint", self.endpoint, self.endpoint_type)
        elif self.endpoint not in protocol.endpoints:
            yield Problem(("endpoint",), not_among(self.endpoint, "an endpoint", protocol.endpoints))


def _sets_own_looks(rule: RuleSettings) -> bool:
    return isinstance(rule, LookSettings) and not rule.follows


class ArmSettings(LookSettings):
    """One arm, with or without a control. A trial with only one arm need not name it."""

    fixed: ClassVar[tuple[str, ...]] = ("endpoint", TREATED, CONTROL, "population", "count")

    treated: Label | None = None
    control: Label | None = None

    @property
    def treated_arms(self) -> tuple[str, ...]:
        return () if self.treated is None else (self.treated,)

    def arms_counted(self, protocol: Protocol) -> tuple[str, ...]:
        return tuple(arm for arm in (self.treated, self.control) if arm is not None)

    def check_arms(self, protocol: Protocol) -> Iterator[Problem]:
        if self.treated is None and len(protocol.arms) > 1:
            yield Problem((TREATED,), f"is required; use one of: {', '.join(protocol.arms)}")
        for key, arm in ((TREATED, self.treated), (CONTROL, self.control)):
            if arm is not None and arm not in protocol.arms:
                yield Problem((key,), not_among(arm, "an arm", protocol.arms))
        if self.control is not None and self.treated in (None, self.control):
            yield Problem((CONTROL,), "should be another arm than `treated`")


class TwoArmSettings(ArmSettings):
    treated: Label
    control: Label


class EfficacySettings(ArmSettings):
    """A test of efficacy. An amendment that changes it after a look is flagged, since that can inflate alpha.

    A kind that needs two arms lists `TwoArmSettings` before this among its bases.
    """

    test_keys: ClassVar[tuple[str, ...]] = ()  # those that set the bounds
    frequentist: ClassVar[bool] = True  # a Bayesian cut-off is no alpha: its error rate depends on the prior too

    looks: Annotated[Sizes, Field(max_length=limits.BOUNDARY_LOOKS)]

    def check_clusters(self, protocol: Protocol) -> Iterator[Problem]:
        yield Problem(("kind",), "takes participants as independent, but sites are randomised; use group_sequential")

    @property
    def one_sided_alpha(self) -> float | None:
        """Roughly, if it can be told without simulating. `check` warns when it, or several rules' total, is high."""
        return None

    def claims(self, protocol: Protocol) -> Sequence[Claim]:
        """Simulation reports the power for each, and the chance of making any that is false."""
        retested = self.is_among_hypotheses(protocol)
        return [Claim("", self.endpoint, self.treated, self.control, self.population, retested=retested)]

    def is_among_hypotheses(self, protocol: Protocol) -> bool:
        family = protocol.hypotheses
        return self.share is not None or bool(family and any(protocol.rules.get(it) == self for it in family.rules))

    def check_endpoint(self, protocol: Protocol) -> Iterator[Problem]:
        return iter(())


class MultistageSettings(EfficacySettings):
    """A test of efficacy on an endpoint of one type, whose final analysis ends the trial."""

    # Not keys of these kinds:
    min_follow_up: ClassVar[float] = 1  # type: ignore[misc]
    follow_up_wait: ClassVar[timedelta] = timedelta(0)  # type: ignore[misc]

    def check_endpoint(self, protocol: Protocol) -> Iterator[Problem]:
        endpoint, wanted = protocol.endpoints.get(self.endpoint), self.endpoint_type
        if endpoint is None:
            yield Problem(("endpoint",), not_among(self.endpoint, "an endpoint", protocol.endpoints))
        elif wanted and endpoint.type != wanted:
            yield Problem(("endpoint",), f"{self.endpoint} is {endpoint.type}; name an endpoint of type {wanted}")
        elif endpoint.better is None:
            yield Problem(("endpoint",), f"add `better: higher` or `better: lower` to {self.endpoint}")
