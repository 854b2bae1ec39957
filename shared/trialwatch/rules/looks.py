"""Designs that decide at scheduled looks: interim analyses, and the final one."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, TypeVar, cast

from pydantic import AfterValidator, Field, PlainValidator, PrivateAttr, TypeAdapter

from trialwatch.protocol import limits
from trialwatch.protocol.clocks import Span
from trialwatch.protocol.fields import Count, Label, Model, Name
from trialwatch.protocol.model import Protocol, RuleSettings, ScopedSettings
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.rules.claims import Claim
from trialwatch.rules.design import ByArm, Observation, ObservingDesign
from trialwatch.rules.imputation import ImputedValue
from trialwatch.rules.judgement import Judgement
from trialwatch.rules.participant import ParticipantView
from trialwatch.rules.registry import KINDS

TREATED, CONTROL = "treated", "control"
REJECTING = ("benefit", "noninferior")  # the verdicts that reject a null hypothesis
ENROLLED = "enrolled"
NEW_SIZE = "new_size"  # the value by which a look proposes a final size, or sets it if the look tests nothing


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


@dataclass(frozen=True, slots=True, kw_only=True)
class Look:
    """An interim analysis, or the final one."""

    number: int  # from 1; a look that passes several planned sizes at once stands for them all
    size: int  # how many counted when it was taken, which a correction does not change
    planned: int | None = None  # the size at which it was due, unless it is unplanned or follows another rule
    final: bool = False
    short: bool = False  # enrolment ended early, so this final analysis has fewer participants than planned
    running: bool = False  # no look is being taken: the status shows the data as they stand against this one
    earlier: Sequence["Look"] = ()
    plan: Any = None  # what `LookDesign.plan` fixed when it was taken
    # As they were just before it was first decided, whoever closed them. A reopened one is open now.
    closed_arms: tuple[str, ...] = ()
    reopened_arms: tuple[str, ...] = ()
    closed_populations: tuple[str, ...] = ()
    reopened_populations: tuple[str, ...] = ()
    # If sites are randomised: those that then had participants and, when it is decided, the arms that each has.
    enrolling_sites: tuple[str, ...] = ()
    site_arms: Mapping[str, Collection[str]] = field(default_factory=dict)
    # On a time to event, two sentences that the engine adds to the reason unless the design has placed them itself:
    remark: str | None = None  # the cut-off, and how complete follow-up is
    obstacle: str | None = None  # that it is too incomplete, and so the verdict will be `not_evaluable`
    # Of a look in `earlier`: its verdict as it stands, and those of its values that are `carried_forward`.
    verdict: str | None = None
    values: Mapping[str, Any] = field(default_factory=dict)
    data: Callable[[], ByArm[Any]] = field(default=dict, compare=False, repr=False)  # reads them, as corrected
    resized_to: int | None = None  # the final size that was set after it, before any further look
    size_amended: bool = False  # an amendment changed the final size after it, even if another has changed it back
    size_settled: bool = False  # it is too late for it to propose or set a size


S = TypeVar("S", bound=LookSettings)


class LookDesign(ObservingDesign[S, Observation]):
    """Only `decide` is required. The engine takes the looks, and decides one again if its data are corrected."""

    carried_forward: ClassVar[tuple[str, ...]] = ()  # the values of a judgement that later looks need
    harmful: ClassVar[frozenset[str]] = frozenset({"harm"})  # the verdicts that do not wait for a signed data cut
    plan_type: ClassVar[Any] = None
    allows_time_to_event: ClassVar[bool] = True  # as its endpoint
    allows_unplanned_looks: ClassVar[bool] = False  # the DSMB may call one, with the action `look`

    @property
    def arms(self) -> tuple[str, ...]:
        return self.settings.arms_counted(self.protocol)

    @property
    def endpoints(self) -> tuple[str, ...] | None:
        """If `observe` reads only the enrolment and some endpoints, naming them saves work."""
        return None

    @property
    def imputation(self) -> Mapping[str, Sequence[ImputedValue]]:
        """By reported endpoint, the choices that it passes to `participant.imputed`. The looks wait for those."""
        return {}

    def observe(self, participant: ParticipantView) -> Observation | None:
        """Asked of those on its arms and in its population, once `count` allows. None leaves them out.

        On a time to event it is asked at each look, of the participant as they stood at the look's cut-off.
        """
        endpoint, timed = self.settings.endpoint, self.settings.counts_events(self.protocol)
        return cast(Observation | None, participant.follow_up(endpoint) if timed else participant.value(endpoint))

    def contributions(self, participant: ParticipantView) -> Mapping[Observation, int]:
        """In place of `observe`, all that a participant adds to their arm: a count in each of several tables, say."""
        observation = self.observe(participant)
        return {} if observation is None else {observation: 1}

    def counts_event(self, participant: ParticipantView) -> bool:
        """Whether this participant's time to event, which has ended in the event, brings a look nearer."""
        return True

    def bears_on_verdict(self, observation: Observation) -> bool:
        """If it is only shown, a late report of it does not have a look decided again. A correction still does."""
        return True

    def awaits_other_endpoint(self, observation: Observation) -> bool:
        """Whether it lacks a second time to event, a late report of which has a look at a cut-off decided again."""
        return False

    @abstractmethod
    def decide(self, data: ByArm[Observation], look: Look) -> Judgement:
        """Any arm may be empty, above all when `look.running`."""

    def plan(self, look: Look) -> Any:
        """A `plan_type`, such as a look's bounds, that no later correction or amendment may alter."""
        return None

    def alerts_on(self, judgement: Judgement, look: Look) -> bool:
        return judgement.verdict != "continue"

    def rejects(self, judgement: Judgement) -> bool:
        """Whether, as one of the protocol's `hypotheses`, it passes its alpha on."""
        return judgement.verdict in REJECTING

    def benefit_bounds(self) -> Sequence[float]:
        """As one of the protocol's `hypotheses`, its planned z bounds at the settings' `share`."""
        return ()

    def allows_for_new_size(self, taken: Sequence[Look]) -> bool:
        """Whether its type I error holds if the final size changes after these looks."""
        return False

    def reads_earlier_data(self, look: Look) -> bool:
        """If so, it is decided again when an earlier look's data are corrected, even if its own are not."""
        return False

    def tests_at(self, look: Look) -> bool:
        """A look that tests nothing has no need of a signed data cut."""
        return True

    def gist(self, judgement: Judgement) -> str:
        """In words, the part of a judgement that people act on."""
        return judgement.verdict.replace("_", " ")

    def owes_final_analysis(self, *, stopped: bool, new_data: bool) -> bool:
        """Enrolment has ended short of the plan. `stopped` says that the last look may have met a stopping rule."""
        return not stopped

    def objection_to_look(self, size: int, taken: Sequence[Look]) -> str | None:
        """Why an unplanned look cannot be taken at this size, if the design allows them at all."""
        if taken and taken[-1].final:
            return "The last look has been taken."
        return None if size > (taken[-1].size if taken else 0) else "There is no new information for a look."

    def check_amendment(self, new: S, taken: Sequence[Look]) -> Iterator[Problem]:
        """What the looks already taken rule out."""
        was, now = self.settings.looks, new.looks
        if not taken or was == now or not isinstance(was, list):
            return
        reached = max(look.size for look in taken)
        past = [size for size in was if size <= reached]
        if taken[-1].final:
            yield Problem(("looks",), "cannot change, because the last look has been taken; leave them as they are")
        elif not isinstance(now, list) or [size for size in now if size <= reached] != past or now[-1] <= reached:
            yield Problem(("looks",), f"should keep the looks already taken, {past}, and then go beyond {reached}")

    def might_object_to(self, new: S, taken: Sequence[Look], *, size: int, closed: bool) -> bool:
        """Whether any verdicts could have led to looks that rule this out, so that a refusal betrays none of them.

        `size` participants count now, and `closed` says whether enrolment is over.
        """
        under_way = bool(taken) or closed
        return (under_way and new.looks != self.settings.looks) or any(self.check_amendment(new, taken))
