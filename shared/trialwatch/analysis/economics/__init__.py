"""QALYs, costs and cost-effectiveness, within the trial."""

from trialwatch.analysis.economics.evaluating import evaluate
from trialwatch.analysis.results import Method
from trialwatch.protocol.analyses.economics import KINDS

METHODS: dict[str, Method] = dict.fromkeys(KINDS, evaluate)
