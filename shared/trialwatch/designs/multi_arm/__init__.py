"""`multi_arm`: several arms against a shared control, with bounds that hold the family-wise error."""

from trialwatch.designs.multi_arm.design import MultiArm
from trialwatch.designs.multi_arm.settings import MultiArmSettings
from trialwatch.designs.multi_arm.words import GLOSSARY, TERMS, VERDICTS
from trialwatch.rules import Late, RuleKind

KIND = RuleKind(
    name="multi_arm",
    title="Multi-arm, multi-stage test",
    version="1",
    settings=MultiArmSettings,
    design=MultiArm,
    verdicts=VERDICTS,
    terms=TERMS,
    glossary=GLOSSARY,
    headline=Late("trialwatch.designs.multi_arm.showing:headline"),
    evidence=Late("trialwatch.designs.multi_arm.showing:evidence"),
    plot=Late("trialwatch.designs.multi_arm.plot:plot"),
    warnings=Late("trialwatch.designs.multi_arm.checks:warnings"),
    fast_path=Late("trialwatch.designs.multi_arm.fast:FastMultiArm"),
    reference_cases=Late("trialwatch.designs.multi_arm.reference:cases"),
)
