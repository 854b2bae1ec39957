"""`group_sequential`: compare two arms at a series of looks, against bounds that hold the overall error."""

from trialwatch.designs.group_sequential.design import GroupSequential
from trialwatch.designs.group_sequential.settings import SequentialSettings
from trialwatch.designs.group_sequential.words import VERDICTS
from trialwatch.rules import Late, RuleKind

KIND = RuleKind(
    name="group_sequential",
    title="Group-sequential test",
    version="1",
    settings=SequentialSettings,
    design=GroupSequential,
    verdicts=VERDICTS,
    tunables=Late("trialwatch.designs.group_sequential.tuning:tunables"),
    fast_path=Late("trialwatch.designs.group_sequential.fast:FastGroupSequential"),
)
