"""`boin`: find the maximum tolerated dose from toxicity alone (Liu and Yuan, 2015)."""

from trialwatch.designs.boin.design import Boin
from trialwatch.designs.boin.settings import BoinSettings
from trialwatch.designs.boin.words import TERMS, VERDICTS
from trialwatch.rules import Late, RuleKind

KIND = RuleKind(
    name="boin",
    title="BOIN dose finding",
    version="1",
    settings=BoinSettings,
    design=Boin,
    verdicts=VERDICTS,
    terms=TERMS,
    evidence=Late("trialwatch.designs.boin.evidence:tables"),
    warnings=Late("trialwatch.designs.boin.checks:warnings"),
    tunables=Late("trialwatch.designs.boin.tuning:tunables"),
    fast_path=Late("trialwatch.designs.boin.fast:BoinSimulator"),
    reference_cases=Late("trialwatch.designs.boin.reference:cases"),
)
