"""The kinds of rule. A new kind is one module here, and one line below."""

from trialwatch.conduct.rules.base import AnyRule
from trialwatch.conduct.rules.bayes_normal import BayesNormal
from trialwatch.conduct.rules.bayes_safety import BayesSafety
from trialwatch.conduct.rules.count import CountTrigger, EnrolmentTarget
from trialwatch.conduct.rules.dose import DOSE_KINDS
from trialwatch.conduct.rules.enrichment import Enrichment
from trialwatch.conduct.rules.group_sequential import GroupSequential
from trialwatch.conduct.rules.rate_gap import RateGap

KINDS: dict[str, type[AnyRule]] = {
    **DOSE_KINDS,
    "bayes_safety": BayesSafety,
    "group_sequential": GroupSequential,
    "enrichment": Enrichment,
    "bayes_normal": BayesNormal,
    "count": CountTrigger,
    "rate_gap": RateGap,
    "enrolment_target": EnrolmentTarget,
}
