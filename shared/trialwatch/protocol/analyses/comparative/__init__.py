"""Analyses that compare two arms."""

from trialwatch.protocol.analyses.comparative import kinds, over_time
from trialwatch.protocol.model import AnalysisSettings

KINDS: dict[str, type[AnalysisSettings]] = {
    "proportional_odds": kinds.ProportionalOdds,
    "wilcoxon": kinds.Wilcoxon,
    "cmh": kinds.Cmh,
    "logistic": kinds.Logistic,
    "risk_ratio": kinds.RiskRatio,
    "fisher": kinds.Fisher,
    "chi_square": kinds.ChiSquared,
    "t_test": kinds.TTest,
    "ancova": kinds.Ancova,
    "mmrm": over_time.Mmrm,
    "cox": over_time.Cox,
    "restricted_mean": over_time.RestrictedMean,
    "shift": kinds.Shift,
    "rule": kinds.RuleDecision,
}
