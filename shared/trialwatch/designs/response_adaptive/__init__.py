"""`response_adaptive`: allocates more participants to the arms that are likelier to be the best."""

from trialwatch.designs.response_adaptive.design import ResponseAdaptive
from trialwatch.designs.response_adaptive.settings import AdaptiveSettings
from trialwatch.designs.response_adaptive.words import TERMS, VERDICTS
from trialwatch.rules import Late, RuleKind

KIND = RuleKind(
    name="response_adaptive",
    title="Response-adaptive allocation",
    version="1",
    settings=AdaptiveSettings,
    design=ResponseAdaptive,
    verdicts=VERDICTS,
    terms=TERMS,
    headline=Late("trialwatch.designs.response_adaptive.words:headline"),
    evidence=Late("trialwatch.designs.response_adaptive.words:evidence"),
    plot=Late("trialwatch.designs.response_adaptive.plot:plot"),
    warnings=Late("trialwatch.designs.response_adaptive.checks:warnings"),
    fast_path=Late("trialwatch.designs.response_adaptive.fast:FastAdaptive"),
    reference_cases=Late("trialwatch.designs.response_adaptive.reference:cases"),
)
