"""Designs that decide at scheduled looks: interim analyses, and the final one."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar, cast

from trialwatch.protocol.problems import Problem
from trialwatch.rules.design import ByArm, Observation, ObservingDesign
from trialwatch.rules.imputation import ImputedValue
from trialwatch.rules.judgement import Judgement
from trialwatch.rules.look_settings import REJECTING, LookSettings
from trialwatch.rules.participant import ParticipantView

ENROLLED = "enrolled"
NEW_SIZE = "new_size"  # the value by which a look proposes a final size, or sets it if the look tests nothing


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
