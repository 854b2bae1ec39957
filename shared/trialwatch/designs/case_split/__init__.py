"""`case_split`: a vaccine's efficacy, from how the cases split between vaccine and control."""

from trialwatch.designs.case_split.design import CaseSplitDesign
from trialwatch.designs.case_split.settings import SplitSettings
from trialwatch.designs.case_split.words import TERMS, VERDICTS
from trialwatch.rules import Late, RuleKind

KIND = RuleKind(
    name="case_split",
    title="Vaccine efficacy by case split",
    version="1",
    settings=SplitSettings,
    design=CaseSplitDesign,
    verdicts=VERDICTS,
    terms=TERMS,
    headline=Late("trialwatch.designs.case_split.showing:headline"),
    evidence=Late("trialwatch.designs.case_split.showing:evidence"),
    plot=Late("trialwatch.designs.case_split.plot:plot"),
    warnings=Late("trialwatch.designs.case_split.checks:warnings"),
    tunables=Late("trialwatch.designs.case_split.tuning:tunables"),
    fast_path=Late("trialwatch.designs.case_split.fast:FastCaseSplit"),
    reference_cases=Late("trialwatch.designs.case_split.reference:cases"),
)
