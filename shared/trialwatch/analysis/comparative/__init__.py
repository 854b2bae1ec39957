"""Analyses that compare two arms."""

from functools import partial

from trialwatch.analysis.comparative import linear, models, survival, unmodelled
from trialwatch.analysis.comparative.comparing import compare, shift
from trialwatch.analysis.comparative.decision import last_decision
from trialwatch.analysis.results import Method

METHODS: dict[str, Method] = {
    "proportional_odds": partial(compare, models.proportional_odds),
    "logistic": partial(compare, models.logistic),
    "risk_ratio": partial(compare, models.risk_ratio),
    "wilcoxon": partial(compare, unmodelled.wilcoxon),
    "cmh": partial(compare, unmodelled.cmh),
    "fisher": partial(compare, unmodelled.fisher),
    "chi_square": partial(compare, unmodelled.chi_square),
    "t_test": partial(compare, unmodelled.t_test),
    "ancova": partial(compare, linear.ancova),
    "mmrm": partial(compare, linear.mmrm),
    "cox": partial(compare, survival.cox),
    "restricted_mean": partial(compare, survival.restricted_means),
    "shift": shift,
    "rule": last_decision,
}
