"""What the engine asks of every driver, and what a driver is given."""

from abc import ABC, abstractmethod
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar

from trialwatch.conduct.drivers.parts import Part, Reach
from trialwatch.conduct.enrolment import EnrolmentStatus
from trialwatch.conduct.outputs import Decision, Notice
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Participant, Roster, Share
from trialwatch.conduct.state import TrialState
from trialwatch.protocol.actions import Action, Verb
from trialwatch.protocol.errata import Erratum
from trialwatch.protocol.events import Baseline
from trialwatch.protocol.model import Protocol, RuleSettings, ScopedSettings, arms_named_by
from trialwatch.protocol.problems import Problem
from trialwatch.rules.effects import ArmVerdict, SetWeights
from trialwatch.rules.judgement import Judgement, Table
from trialwatch.rules.look_settings import EfficacySettings
from trialwatch.rules.registry import KINDS
from trialwatch.rules.slips import excuse, fit_to_show
from trialwatch.rules.tables import ROWS_ON_A_PAGE, abridged

ON_CORRECTED_DATA = "On corrected data"
SINCE_SIGNING = ", on data corrected since the cut was signed"
_COMPARATORS = ("control", "lower")


@dataclass(frozen=True, slots=True)
class Ruling:
    """A judgement that goes on the record. The trial adds when, why and under which versions."""

    id: str
    judgement: Judgement
    look: int | None
    fired: bool
    urgent: bool
    holds: bool
    announces: bool
    supersedes: str | None
    provisional: bool = False
    decides: bool = False  # only then are the judgement's effects applied
    afresh: bool = False  # it is more than an old decision checked again, so it may undo what a person has lifted
    reweighs: bool = False  # it is the rule's latest word on allocation weights


@dataclass(slots=True, kw_only=True)
class Memory:
    """What a rule keeps between entries. It is saved as JSON at every step, so it should stay small."""

    decisions: int = 0
    looks_taken: int = 0
    last_verdict: str | None = None
    arm_verdicts: dict[str, str] = field(default_factory=dict)  # of the arms that have met a stopping rule
    full_at: list[int] = field(default_factory=list)  # the looks whose standing decisions close enrolment
    amended: dict[int, dict[str, Any]] = field(default_factory=dict)  # replaced settings, by the last look under them


@dataclass(frozen=True, slots=True)
class RuleContext:
    protocol: Protocol
    state: TrialState
    roster: Roster
    rules: dict[str, "AnyDriver"]
    mending: bool = False  # everyone's data are being read again, and `observe` must rule on nothing
    notices: list[Notice] = field(default_factory=list)  # what a rule has to say apart from a ruling

    @property
    def enrolment(self) -> EnrolmentStatus:
        return self.state.enrolment

    @property
    def now(self) -> datetime:
        return self.state.now

    def participant(self, name: str) -> Participant:
        """Their record; a new one, which the caller must `put`, if they have not been heard of."""
        if known := self.roster.get(name):
            return known
        self.state.participants += 1
        return Participant(name, order=self.state.participants)


S = TypeVar("S", bound=RuleSettings)
M = TypeVar("M", bound=Memory)


def weights_in(judgement: Judgement) -> dict[str, float] | None:
    return next((effect.weights for effect in judgement.effects if isinstance(effect, SetWeights)), None)


def _as_text(value: object) -> str:
    match value:
        case timedelta():
            return f"{value / timedelta(hours=1):g}h" if value % timedelta(days=1) else f"{value.days}d"
        case dict():
            return "{" + ", ".join(f"{key}: {_as_text(it)}" for key, it in value.items()) + "}"
        case list() | tuple():
            return f"[{', '.join(map(_as_text, value))}]"
        case bool():
            return str(value).lower()
    return str(value)


def _settings_table(settings: RuleSettings) -> Table:
    """With their defaults, and as a protocol would give them, so that nothing is rounded."""
    own = settings.model_dump(by_alias=True, exclude=set(RuleSettings.model_fields), exclude_none=True)
    rows = [[key, _as_text(it)] for key, it in own.items()]
    return Table("The rule's settings", ["Setting", "Value"], rows, numeric=False)


class Driver(ABC, Generic[S, M]):
    """Runs one rule of a trial: it keeps the rule's counts, asks its design, and yields rulings for the engine."""

    memory_type: type[M]
    verbs: ClassVar[frozenset[Verb]] = frozenset()  # the actions that this kind takes part in

    def __init__(self, name: str, settings: S, memory: M, trial: RuleContext) -> None:
        self.name, self.settings, self.memory, self.trial = name, settings, memory, trial
        self.kind = KINDS[settings.kind]

    @cached_property
    def protocol(self) -> Protocol:
        """As this rule sees it: in a factorial trial, its arms are those of one margin."""
        return self.trial.protocol.seen_by(self.settings)

    @cached_property
    def design(self) -> Any:
        return self.kind.design(self.settings, self.protocol)

    def stops(self, verdict: str | None) -> bool:
        """Whether this verdict meets a stopping rule."""
        return verdict is not None and self.kind.verdict(verdict).stops

    @property
    def arms_to_close(self) -> dict[str, str]:
        """The verdict of each open arm that has met a stopping rule, while the rule's other arms go on."""
        enrolment, last = self.trial.enrolment, self.memory.last_verdict
        if not (last and self.kind.verdict(last).goes_on) or enrolment.status == "closed":
            return {}
        open_arms, cells_of = set(enrolment.open_arms(self.trial.protocol)), self.trial.protocol.cells_of
        return {arm: it for arm, it in self.memory.arm_verdicts.items() if open_arms.intersection(cells_of(arm))}

    @property
    def closed_subjects(self) -> list[str]:
        """The arms that it is about, apart from their comparator, once people have closed them all."""
        if not self.trial.enrolment.closures:
            return []
        named = [arm for key, arms in arms_named_by(self.settings).items() if key not in _COMPARATORS for arm in arms]
        return self._closed_by_person([*dict.fromkeys([*named, *getattr(self.settings, "treated_arms", ())])])

    @abstractmethod
    def observe(self, participant: Participant, record: ParticipantRecord) -> Iterator[Ruling]:
        """Take in one participant's changed record, and check again any look that used the old one."""

    @abstractmethod
    def conclude(self) -> Iterator[Ruling]:
        """Take any look, and give any warning, that is now due."""

    @abstractmethod
    def view(self) -> Judgement:
        """What the rule would say on the data as they stand. Changes nothing."""

    def qualified(self, judgement: Judgement) -> Judgement:
        """The judgement, saying who was left out, if anyone was."""
        return judgement

    def tables(self, most_rows: int | None = ROWS_ON_A_PAGE) -> list[Table]:
        """The rule's decision tables, to check against the trial's plan; or else its settings. None cuts nothing."""
        design = self.design
        try:
            tables = [abridged(it, most_rows) for it in design.tables()] if most_rows else design.whole_tables()
            return fit_to_show(tables) or [_settings_table(self.settings)]
        except Exception as error:
            return [Table(excuse(self.kind.name, "decision tables", error)), _settings_table(self.settings)]

    @property
    def follows(self) -> str | None:
        """The rule at whose looks this one looks too."""
        return None

    @property
    def next_look_at(self) -> int | None:
        return None

    @property
    def awaiting_cut(self) -> int | None:
        """The earliest look that is provisional until its data cut is signed."""
        return None

    @property
    def awaited(self) -> int:
        """How many participants' outcomes a look still to come is waiting for."""
        return 0

    @property
    def due_at(self) -> datetime | None:
        """A later moment at which `conclude` must be called even if nothing is reported."""
        return None

    @property
    def full(self) -> bool:
        """Whether the rule has all the participants it wants, which closes enrolment."""
        return bool(self.memory.full_at)

    @property
    def awaits_demand(self) -> bool:
        """Whether a look is waiting for the next allocation request or enrolment."""
        return False

    def on_demand(self) -> Iterator[Ruling]:
        """Take the look that `awaits_demand`, just before the newcomer is placed."""
        return iter(())

    def reweigh(self) -> Iterator[Ruling]:
        """If the rule `sets_weights`, bring them into line with the arms that are open."""
        return iter(())

    def bars(self, baseline: Baseline) -> str | None:
        """Why someone with this baseline may not be enrolled, in words fit for a blinded site."""
        return None

    @property
    def barring(self) -> object:
        """What `bars` goes by, besides the protocol. Allocations are checked again when its repr changes."""
        return None

    def check_action(self, action: Action) -> None:
        """Raise `Refused` unless this action, one of `verbs`, can be taken now."""

    def act(self, action: Action) -> Iterator[Ruling]:
        return iter(())

    def sign_cut(self) -> Iterator[Ruling]:
        """Make the look that is `awaiting_cut` final."""
        return iter(())

    def on_lock(self) -> Iterator[Ruling]:
        """No more data will come: take any last look that is owed."""
        return self.conclude()

    def check_amendment(self, settings: S) -> Iterator[Problem]:
        """What the looks already taken rule out. Only the rule's audience reads the words."""
        return iter(())

    def check_protocol(self, new: Protocol) -> Iterator[Problem]:
        """What it rules out in the rest of an amended protocol, whatever looks it has taken."""
        return iter(())

    def might_object_to(self, settings: S) -> bool:
        """Whether any looks that fit the pooled counts would rule this out, so that a refusal betrays none of them."""
        return any(self.check_amendment(settings))

    def join(self) -> None:
        """Called when an amendment adds this rule, before it observes those already enrolled."""

    def take_amendment(self) -> None:
        """Called when an amendment has changed this rule's settings, or the trial's doses."""

    def take_late_arms(self, earliest: Participant) -> Iterator[Ruling]:
        """Called once a code list has given or changed the arms of some who were enrolled, this one first."""
        return iter(())

    def take_reading(self, old: Protocol) -> None:
        """Called when an amendment changes how data are read, before everyone is observed again."""

    def reread(self, changed: Container[int]) -> Iterator[Ruling]:
        """Once they have been, supersede what that has changed. `changed` are the looks now judged otherwise."""
        return self.reconsider()

    def take_erratum(self, erratum: Erratum) -> bool:
        """Called as a correction takes effect, before everyone is observed again.

        Say whether it bears on this rule in a way that neither the view nor a past look will show.
        """
        return False

    def past_judgements(self) -> dict[int, Judgement]:
        """Each look, judged again as things now stand. Changes nothing."""
        return {}

    def reconsider(self) -> Iterator[Ruling]:
        """Once an upgrade's corrections are all in, supersede what they have changed, as for corrected data."""
        return iter(())

    def places_of(self, share: Share) -> list[int]:
        """Where a participant stands in this rule's order. It never changes."""
        return [] if share.rank is None else [share.rank]

    def reach_of(self, decision: Decision) -> Reach:
        return Reach(size=decision.inputs.get("count", decision.n))  # in order of rank, until it fired

    def part_in(
        self, decision: Decision, place: int, share: Share, record: ParticipantRecord, alone: Self
    ) -> Part | None:
        """`alone` is this rule in a trial of one participant, with their `record` and `share` at the decision."""
        endpoint = getattr(self.settings, "endpoint", None)
        outcomes = {endpoint: record.value(endpoint)} if endpoint else {}
        return Part(record.arm, record.dose, outcomes) if share.counted else None

    def at_look(self, look: int) -> Self:
        """This rule under the settings that were in force at a look, for checking that look again."""
        later = [last for last in self.memory.amended if last >= look]
        if not later:
            return self
        settings = type(self.settings).model_validate(self.memory.amended[min(later)])
        return type(self)(self.name, settings, self.memory, self.trial)

    def holds_on(self, verdict: str) -> bool:
        return self.settings.action == "hold" and self.stops(verdict)

    def is_latest(self, look: int) -> bool:
        """Whether no later look is final."""
        return look == self.memory.looks_taken

    def ruling(
        self, judgement: Judgement, look: int | None, *, fired: bool, may_hold: bool = True, replaces: str | None = None
    ) -> Ruling:
        if look is not None and self.is_latest(look):
            self.memory.last_verdict = judgement.verdict
            self.memory.arm_verdicts = {it.arm: it.verdict for it in judgement.effects if isinstance(it, ArmVerdict)}
        if self.name in self.trial.enrolment.ended_rules:
            judgement, may_hold = judgement.after("For the record, as the committee has ended this rule"), False
        holds = fired and may_hold and self.holds_on(judgement.verdict) and self._has_anyone_to_hold()
        if holds and (closed := self._answered_by_closing(judgement.verdict)):
            said = f"{judgement.reason} This does not hold enrolment, as nobody else is given {' or '.join(closed)}."
            judgement, holds = replace(judgement, reason=said), False
        return replace(
            self.remark(judgement, look, fired=fired, replaces=replaces),
            holds=holds,
            announces=fired and may_hold and self.stops(judgement.verdict),
            decides=True,
            afresh=may_hold and (fired or replaces is None),
            reweighs=look is not None and self.is_latest(look),
        )

    def remark(
        self, judgement: Judgement, look: int | None, *, fired: bool, replaces: str | None, provisional: bool = False
    ) -> Ruling:
        """A ruling that goes on the record and may alert, but decides nothing."""
        self.memory.decisions += 1
        return Ruling(
            id=f"{self.name}-{self.memory.decisions}",
            judgement=self.qualified(judgement),
            look=look,
            fired=fired,
            urgent=self.stops(judgement.verdict) or look is None or replaces is not None,
            holds=False,
            announces=False,
            supersedes=replaces,
            provisional=provisional,
        )

    def _answered_by_closing(self, verdict: str) -> list[str]:
        """The closed arms that leave a hold nobody to protect. Harm on an arm that is still given always holds."""
        if self.closed_subjects or not isinstance(self.settings, EfficacySettings) or verdict in self.design.harmful:
            return self.closed_subjects
        return self._closed_by_person(arms_named_by(self.settings).get("control", []))

    def _closed_by_person(self, arms: Sequence[str]) -> list[str]:
        """All of them or none."""
        closed, cells_of = self.trial.enrolment.arms_closed_by_person, self.trial.protocol.cells_of
        return list(arms) if closed and all(closed.issuperset(cells_of(arm)) for arm in arms) else []

    def _has_anyone_to_hold(self) -> bool:
        """Once its own population is closed, a rule must not stop the rest of the trial all over again."""
        population = self.settings.population if isinstance(self.settings, ScopedSettings) else None
        return not self.trial.enrolment.locked and population not in self.trial.enrolment.closed_populations


AnyDriver = Driver[Any, Any]
