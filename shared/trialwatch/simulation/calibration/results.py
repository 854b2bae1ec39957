"""What a calibration found."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from trialwatch.rules.tuning import Cutoffs

Outcome = Literal["met", "met_within_error", "not_confirmed", "not_met"]

_ERRORS_ALLOWED = 2


@dataclass(frozen=True, slots=True)
class Chance:
    """A probability, from 0 to 1, estimated by simulation unless the calibration is exact."""

    value: float
    monte_carlo_error: float


@dataclass(frozen=True, slots=True)
class Candidate:
    cutoffs: Cutoffs
    error_rate: Chance
    power: Chance


@dataclass(frozen=True, slots=True)
class Targets:
    alpha: float
    power: float

    def met_by(self, candidate: Candidate, *, errors: float = 0) -> bool:
        """Allowing each figure to miss by so many of its Monte Carlo errors."""
        rate, power = candidate.error_rate, candidate.power
        return (
            rate.value - errors * rate.monte_carlo_error <= self.alpha
            and power.value + errors * power.monte_carlo_error >= self.power
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class Calibration:
    protocol: str
    rule: str
    finding: str  # what is counted, such as "finds benefit"
    together: bool
    null: str
    alternative: str
    targets: Targets
    trials: int
    seed: int
    confirmation_seed: int
    as_written: Candidate
    candidates: Sequence[Candidate]  # the best of each ladder, in the order tried
    chosen: Candidate | None
    confirmation: Candidate | None  # the chosen cut-offs, on fresh random numbers
    assumptions: Sequence[str]
    warnings: Sequence[str] = ()
    exact: bool = False  # the figures were computed, and no trial was simulated
    # With several hypotheses: `familywise_error`, `power_any` and `power_all` of the whole protocol, on fresh trials.
    whole_trial: dict[str, Chance] = field(default_factory=dict)

    @property
    def outcome(self) -> Outcome:
        if self.confirmation is None:
            return "not_met"
        if self.targets.met_by(self.confirmation):
            return "met"
        return "met_within_error" if self.targets.met_by(self.confirmation, errors=_ERRORS_ALLOWED) else "not_confirmed"

    @property
    def succeeded(self) -> bool:
        return self.outcome in ("met", "met_within_error")

    def as_json(self) -> dict[str, Any]:
        return {"simulated": not self.exact, "outcome": self.outcome} | asdict(self)
