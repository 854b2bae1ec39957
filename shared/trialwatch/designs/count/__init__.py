"""`count`: fires when enough participants meet a condition."""

from trialwatch.designs.count.design import CaseCount
from trialwatch.designs.count.settings import CountSettings
from trialwatch.designs.count.words import TERMS, VERDICTS
from trialwatch.rules import Late, RuleKind

KIND = RuleKind(
    name="count",
    title="Count of cases",
    version="1",
    settings=CountSettings,
    design=CaseCount,
    verdicts=VERDICTS,
    terms=TERMS,
    evidence=Late("trialwatch.designs.count.evidence:tables"),
    plot=Late("trialwatch.designs.count.plot:plot"),
    warnings=Late("trialwatch.designs.count.checks:warnings"),
    tunables=Late("trialwatch.designs.count.tuning:tunables"),
    fast_path=Late("trialwatch.designs.count.fast:FastCount"),
)
