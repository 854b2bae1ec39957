"""For each kind of rule, what is counted and which cut-offs are tried."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from trialwatch.designs.bayes_normal.settings import NormalSettings
from trialwatch.designs.bayes_safety.settings import SafetySettings
from trialwatch.designs.boin.settings import BoinSettings
from trialwatch.designs.boin12.settings import Boin12Settings
from trialwatch.designs.count.settings import CountSettings
from trialwatch.designs.enrichment.settings import EnrichmentSettings
from trialwatch.designs.group_sequential.settings import SequentialSettings
from trialwatch.designs.rate_gap.settings import GapSettings
from trialwatch.protocol.model import RuleSettings
from trialwatch.simulation.calibration.findings import BENEFIT, DOSE_SELECTED, FIRED, Finding
from trialwatch.simulation.calibration.results import Cutoffs
from trialwatch.simulation.calibration.search import Ladder

_HUNDREDTHS = [step / 100 for step in range(1, 100)]
_PROBABILITIES = _HUNDREDTHS + [step / 1000 for step in range(951, 1000)]
_ALPHAS = [step / 10**places for places in (2, 3, 4, 5) for step in range(10, 100) if step / 10**places <= 0.5]
_SCALES = [step / 200 for step in range(50, 401)]
_COUNTS = range(1, 1001)


@dataclass(frozen=True, slots=True)
class Choice:
    finding: Finding
    ladders: Sequence[Ladder]  # in order of preference; the first starts from the rule as it is written

    @property
    def as_written(self) -> Cutoffs:
        return self.ladders[0].rungs[self.ladders[0].start]


def choices_for(rule: RuleSettings) -> dict[str, Choice]:
    """By the name of the cut-off. The first is the default."""
    match rule:
        case NormalSettings():
            return {"efficacy": Choice(BENEFIT, _with_less_futility(rule))}
        case SequentialSettings():
            return {"boundary": Choice(BENEFIT, [_boundaries(rule)])}
        case EnrichmentSettings():
            rungs = [{"efficacy": _scaled(rule.efficacy, by), "final": _scaled(rule.final, by)} for by in _SCALES]
            return {"efficacy": Choice(BENEFIT, [Ladder(rungs, _SCALES.index(1))])}
        case SafetySettings():
            return {"cutoff": Choice(FIRED, [_ladder("cutoff", rule.cutoff, _PROBABILITIES)])}
        case GapSettings():
            return {"gap": Choice(FIRED, [_ladder("gap", rule.gap, _HUNDREDTHS)])}
        case CountSettings():
            return {"at_least": Choice(FIRED, [_ladder("at_least", rule.at_least, _COUNTS)])}
        case Boin12Settings():
            return _eliminations({"toxicity_cutoff": rule.toxicity_cutoff, "efficacy_cutoff": rule.efficacy_cutoff})
        case BoinSettings():
            futility = rule.expansion and rule.expansion.futility
            in_expansion = {"expansion.futility.cutoff": futility.cutoff} if futility else {}
            return _eliminations({"toxicity_cutoff": rule.toxicity_cutoff} | in_expansion)
    return {}


def _ladder(key: str, written: float, grid: Iterable[float], *, falling: bool = False) -> Ladder:
    values = sorted({written, *grid}, reverse=falling)
    return Ladder([{key: value} for value in values], values.index(written))


def _with_less_futility(rule: NormalSettings) -> list[Ladder]:
    """A lower futility cut-off stops fewer trials that would have succeeded, so it can buy power."""
    futilities: list[float | None] = [None]
    if rule.futility is not None:
        futilities[:0] = [rule.futility, *(it for it in reversed(_HUNDREDTHS) if it < rule.futility)]
    ladder = _ladder("efficacy", rule.efficacy, _PROBABILITIES)
    return [Ladder([rung | {"futility": it} for rung in ladder.rungs], ladder.start) for it in futilities]


def _boundaries(rule: SequentialSettings) -> Ladder:
    if rule.boundary.alpha:
        return _ladder("boundary.alpha", rule.boundary.alpha, _ALPHAS, falling=True)
    rungs = [{"boundary.z": [_scaled(z, by) for z in rule.boundary.z or ()]} for by in _SCALES]
    return Ladder(rungs, _SCALES.index(1))


def _eliminations(written: dict[str, float]) -> dict[str, Choice]:
    """The lower such a cut-off is, the sooner a dose is ruled out."""
    grid = [it for it in _PROBABILITIES if it >= 0.5]
    return {key: Choice(DOSE_SELECTED, [_ladder(key, it, grid, falling=True)]) for key, it in written.items()}


def _scaled(bound: float, by: float) -> float:
    # A bound of 40, the most that a protocol may have, stands for a look that cannot stop.
    return bound if by == 1 or bound >= 40 else min(max(round(bound * by, 3), 0.001), 40)
