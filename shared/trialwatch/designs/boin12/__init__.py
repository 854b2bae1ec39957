"""`boin12`: find the optimal biological dose from toxicity and efficacy (Lin and others, 2020)."""

from trialwatch.designs.boin12.design import Boin12
from trialwatch.designs.boin12.settings import Boin12Settings
from trialwatch.designs.boin12.words import VERDICTS
from trialwatch.rules import Late, RuleKind

KIND = RuleKind(
    name="boin12",
    title="BOIN12 dose finding",
    version="1",
    settings=Boin12Settings,
    design=Boin12,
    verdicts=VERDICTS,
    tunables=Late("trialwatch.designs.boin12.tuning:tunables"),
    fast_path=Late("trialwatch.designs.boin12.fast:Boin12Simulator"),
)
