"""Everything that trialwatch knows about one kind of rule."""

from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.protocol.problems import Problem
from trialwatch.rules.judgement import Judgement, Table
from trialwatch.rules.tuning import Tunable

if TYPE_CHECKING:
    from trialwatch.plots import Plot, RuleHistory

Tone = Literal["good", "warn", "bad"]


@dataclass(frozen=True, slots=True)
class Verdict:
    label: str
    tone: Tone | None = None
    stops: bool = False  # a stopping rule is met: the alert is urgent, and `action: hold` pauses enrolment
    goes_on: bool = False  # it `stops` only to propose a way forward, which a simulated committee accepts
    needs: str | None = None  # a key of the rule, without which it is never given
    implied_by: tuple[str, ...] = ()  # stronger verdicts, which simulation counts as this one too
    labels_under: tuple[tuple[str, str], ...] = ()  # a threshold, and its label in a decision that has that threshold

    @property
    def said(self) -> str:
        """The label within a sentence. An abbreviation keeps its capitals."""
        return self.label if self.label[:2].isupper() else self.label[:1].lower() + self.label[1:]


@dataclass(frozen=True, slots=True)
class Term:
    """How one of a decision's values or thresholds is named and written, wherever it is shown.

    Its key in `terms` is the value's, with a dot for each level. `thresholds.` before it tells a threshold from a
    value of the same name. A value that is by arm is handed to `form` a figure at a time.
    """

    label: str
    form: Callable[[Any], str | None] | None = None  # None leaves the value out
    against: str | None = None  # the threshold that it is compared with; it gets the digits that tell them apart
    tabulated: bool = False  # the kind's `evidence` shows it, so the list of results does not
    labels_under: tuple[tuple[str, str], ...] = ()  # as a verdict's


Named = TypeVar("Named", Verdict, Term)


@dataclass(frozen=True, slots=True)
class ReferenceCase:
    """Values that this code did not produce, which `trialwatch qualify` checks on the installed copy."""

    name: str
    source: str
    expected: Mapping[str, Any]
    run: Callable[[], Mapping[str, Any]]  # it may give more values than are expected
    tolerance: float = 0  # absolute; whole numbers and text must match exactly


@dataclass(frozen=True, slots=True)
class Late:
    """A function or class, named as `module:name`, that is imported only when it is first needed."""

    path: str

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.load()(*arguments, **keywords)

    def load(self) -> Any:
        return resolve_name(self.path)


@dataclass(frozen=True, kw_only=True)
class RuleKind:
    """A package offers one through the entry-point group `trialwatch.rules`, under the kind's name."""

    name: str
    title: str
    version: str  # logged with each decision; change it whenever the same data could be decided otherwise
    state_version: int = 1  # raise it when the design's observations change shape, to have its trials rebuilt
    settings: type[RuleSettings]
    design: type[Any]
    verdicts: Mapping[str, Verdict]
    terms: Mapping[str, Term] = field(default_factory=dict)
    glossary: Mapping[str, str] = field(default_factory=dict)  # what readers get for any program text in its reasons

    # Each of these has a general fallback. A first argument is the rule's settings.
    headline: Callable[[Any, Protocol, Judgement], str | None] | None = None  # None leaves it to the reason
    evidence: Callable[[Any, Protocol, Judgement], Iterable[Table]] | None = None  # the counts behind a decision
    plot: Callable[[Any, "RuleHistory"], "Plot | None"] | None = None  # None while there is nothing to draw
    warnings: Callable[[Any, Protocol], Iterable[Problem]] | None = None  # for `check`, besides its family's
    tunables: Callable[[Any], Mapping[str, Tunable]] | None = None  # from its settings; the first is the default
    fast_path: Late | None = None  # a subclass of the simulator's `FastRule` or, to choose doses, `DoseSimulator`
    reference_cases: Callable[[], Iterable[ReferenceCase]] | None = None

    def __post_init__(self) -> None:
        if wrong := [key for key, it in self.terms.items() if not isinstance(it, Term)]:
            raise TypeError(f"the term {wrong[0]} of the kind {self.name} should be a Term")

    def verdict(self, name: str, thresholds: Container[str] = ()) -> Verdict:
        """Also for one that is not listed, as the engine's `not_evaluable` or an earlier version's may not be."""
        verdict = self.verdicts.get(name) or Verdict(_spelt_out(name))
        return relabelled(verdict, thresholds)

    def verdicts_for(self, settings: RuleSettings) -> dict[str, Verdict]:
        """Those that this rule's keys allow, as its decisions will be labelled."""
        keys = {key for key, value in settings if value is not None}
        return {name: self.verdict(name, keys) for name, it in self.verdicts.items() if it.needs in (None, *keys)}

    def term(self, key: str) -> Term:
        return self.terms.get(key) or Term(_spelt_out(key))


def relabelled(named: Named, thresholds: Container[str]) -> Named:
    return next((replace(named, label=it) for key, it in named.labels_under if key in thresholds), named)


def _spelt_out(name: str) -> str:
    return name if len(name) == 1 else name[0].upper() + name[1:].replace("_", " ")
