"""What calibration may vary in `case_split`."""

from trialwatch.designs.case_split.settings import SplitSettings
from trialwatch.rules.tuning import PROBABILITIES, Ladder, Tunable


def tunables(rule: SplitSettings) -> dict[str, Tunable]:
    """Only the last look's cut-off is searched."""
    *early, last = rule.stages
    final = Ladder.of("efficacy", last.final_efficacy, PROBABILITIES)
    rungs = [{"efficacy": [*(it.efficacy for it in early), rung["efficacy"]]} for rung in final.rungs]
    nonbinding = {"predictive_futility": None} if rule.predictive_futility else {}
    return {"efficacy": Tunable([Ladder(rungs, final.start)], "benefit", nonbinding)}
