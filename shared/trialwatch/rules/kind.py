"""Everything that trialwatch knows about one kind of rule."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any, Literal

from trialwatch.protocol.model import RuleSettings
from trialwatch.rules.tuning import Tunable

Tone = Literal["good", "warn", "bad"]


@dataclass(frozen=True, slots=True)
class Verdict:
    label: str
    tone: Tone | None = None
    stops: bool = False  # a stopping rule is met: the alert is urgent, and `action: hold` pauses enrolment
    goes_on: bool = False  # it `stops` only to propose a way forward, which a simulated committee accepts


@dataclass(frozen=True, slots=True)
class Term:
    """How one of a decision's values or thresholds is named and written, wherever it is shown."""

    label: str
    form: Callable[[Any], str | None] | None = None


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

    # Each of these has a general fallback.
    evidence: Callable[..., Any] | None = None
    plot: Callable[..., Any] | None = None
    warnings: Callable[..., Any] | None = None
    tunables: Callable[[Any], Mapping[str, Tunable]] | None = None  # from its settings; the first is the default
    fast_path: Late | None = None  # a subclass of the simulator's `FastRule` or, to choose doses, `DoseSimulator`
    reference_cases: Callable[..., Any] | None = None
