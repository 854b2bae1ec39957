"""`halting`: fires when enough participants have had an adverse event or a laboratory result of some kind."""

from trialwatch.designs.halting.design import Halting
from trialwatch.designs.halting.settings import Settings
from trialwatch.designs.halting.words import TERMS, VERDICTS
from trialwatch.rules import Late, RuleKind

KIND = RuleKind(
    name="halting",
    title="Halting rule",
    version="1",
    settings=Settings,
    design=Halting,
    verdicts=VERDICTS,
    terms=TERMS,
    evidence=Late("trialwatch.designs.halting.evidence:tables"),
    plot=Late("trialwatch.designs.halting.plot:plot"),
    warnings=Late("trialwatch.designs.halting.checks:warnings"),
    tunables=Late("trialwatch.designs.halting.tuning:tunables"),
)
