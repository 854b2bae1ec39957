"""`enrolment_target`: closes enrolment once enough participants meet a condition."""

from trialwatch.designs.enrolment_target.design import EnrolmentTarget
from trialwatch.designs.enrolment_target.settings import TargetSettings
from trialwatch.designs.enrolment_target.words import TERMS, VERDICTS
from trialwatch.rules import Late, RuleKind

KIND = RuleKind(
    name="enrolment_target",
    title="Enrolment target",
    version="1",
    settings=TargetSettings,
    design=EnrolmentTarget,
    verdicts=VERDICTS,
    terms=TERMS,
    evidence=Late("trialwatch.designs.count.evidence:tables"),
    plot=Late("trialwatch.designs.enrolment_target.plot:plot"),
    warnings=Late("trialwatch.designs.count.checks:warnings"),
    fast_path=Late("trialwatch.designs.enrolment_target.fast:FastTarget"),
)
