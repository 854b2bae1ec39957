"""The event whose chance is the error rate under the null, and the power under the alternative."""

from dataclasses import dataclass

from trialwatch.protocol.model import RuleSettings
from trialwatch.protocol.problems import InvalidInput
from trialwatch.rules.doses import DoseSettings
from trialwatch.rules.registry import KINDS
from trialwatch.rules.tuning import Tunable
from trialwatch.simulation.calibration.results import Chance
from trialwatch.simulation.study import Characteristics


@dataclass(frozen=True, slots=True)
class Finding:
    words: str
    figure: str | None  # among the rule's own; None for the selection of any dose

    def chance(self, figures: Characteristics, rule: str, *, together: bool) -> Chance:
        estimate = figures[self._path(figures, rule, together)]
        (percent,), (error,) = estimate.values, estimate.errors
        assert percent is not None
        assert error is not None
        # Rounded, so that exactly 200 trials in 1,000 hold a target of 0.2.
        return Chance(round((percent if self.figure else 100 - percent) / 100, 12), error / 100)

    def _path(self, figures: Characteristics, rule: str, together: bool) -> tuple[str, ...]:
        if self.figure is None:
            return ("none",)
        simulated = {it.quantity.key for it in figures.estimates}
        # A rule has no `alone` figures if it is the only one, and none by verdict if only one verdict fires it.
        places = [("rules", rule)] if together else [("rules", rule, "alone"), ("rules", rule)]
        # A rule with several hypotheses errs by rejecting any.
        wanted = *(["any_rejected"] if self.figure == "benefit" else []), self.figure, "fired"
        for path in ((*place, figure) for place in places for figure in wanted):
            if path in simulated:
                return path
        refusal = f"rule: {rule} is not simulated in this protocol, so it cannot be calibrated"
        raise InvalidInput(". ".join([refusal, *figures.warnings]))


def finding_for(rule: RuleSettings, tunable: Tunable) -> Finding:
    if isinstance(rule, DoseSettings):
        return Finding("selects a dose", None)
    verdict = tunable.verdict
    if verdict is None:
        return Finding("fires", "fired")
    if verdict not in KINDS[rule.kind].verdicts:
        raise InvalidInput(f"rule: the kind {rule.kind} would be calibrated on {verdict}, which is not its verdict")
    return Finding(f"finds {verdict.replace('_', ' ')}", verdict)
