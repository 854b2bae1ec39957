"""`boin12`: find the optimal biological dose from toxicity and efficacy (Lin and others, 2020)."""

from trialwatch.designs.boin12.design import Boin12
from trialwatch.designs.boin12.settings import Boin12Settings
from trialwatch.designs.boin12.words import TERMS, VERDICTS
from trialwatch.rules import Late, RuleKind

KIND = RuleKind(
    name="boin12",
    title="BOIN12 dose finding",
    version="1",
    settings=Boin12Settings,
    design=Boin12,
    verdicts=VERDICTS,
    terms=TERMS,
    evidence=Late("trialwatch.designs.boin12.evidence:tables"),
    warnings=Late("trialwatch.designs.boin12.checks:warnings"),
    tunables=Late("trialwatch.designs.boin12.tuning:tunables"),
    fast_path=Late("trialwatch.designs.boin12.fast:Boin12Simulator"),
    reference_cases=Late("trialwatch.designs.boin12.reference:cases"),
)
