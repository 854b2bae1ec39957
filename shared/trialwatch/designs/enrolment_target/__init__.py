"""`enrolment_target`: closes enrolment once enough participants meet a condition."""

from trialwatch.designs.enrolment_target.design import EnrolmentTarget
from trialwatch.designs.enrolment_target.settings import TargetSettings
from trialwatch.designs.enrolment_target.words import VERDICTS
from trialwatch.rules import Late, RuleKind

KIND = RuleKind(
    name="enrolment_target",
    title="Enrolment target",
    version="1",
    settings=TargetSettings,
    design=EnrolmentTarget,
    verdicts=VERDICTS,
    fast_path=Late("trialwatch.designs.enrolment_target.fast:FastTarget"),
)
