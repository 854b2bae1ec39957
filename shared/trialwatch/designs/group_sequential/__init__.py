"""`group_sequential`: compare two arms at a series of looks, against bounds that hold the overall error."""

from trialwatch.designs.group_sequential.design import GroupSequential
from trialwatch.designs.group_sequential.settings import SequentialSettings
from trialwatch.designs.group_sequential.words import GLOSSARY, TERMS, VERDICTS
from trialwatch.rules import Late, RuleKind

KIND = RuleKind(
    name="group_sequential",
    title="Group-sequential test",
    version="1",
    settings=SequentialSettings,
    design=GroupSequential,
    verdicts=VERDICTS,
    terms=TERMS,
    glossary=GLOSSARY,
    headline=Late("trialwatch.designs.group_sequential.headline:headline"),
    evidence=Late("trialwatch.designs.group_sequential.evidence:tables"),
    plot=Late("trialwatch.designs.group_sequential.plot:plot"),
    warnings=Late("trialwatch.designs.group_sequential.checks:warnings"),
    tunables=Late("trialwatch.designs.group_sequential.tuning:tunables"),
    fast_path=Late("trialwatch.designs.group_sequential.fast.resizing:FastResizing"),
    reference_cases=Late("trialwatch.designs.group_sequential.reference:cases"),
)
