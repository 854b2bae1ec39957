"""The kinds of rule. A new kind is one module here, and one line below."""

from trialwatch.conduct.rules.base import AnyRule
from trialwatch.conduct.rules.bayes_safety import BayesSafety
from trialwatch.conduct.rules.dose import DOSE_KINDS
from trialwatch.conduct.rules.group_sequential import GroupSequential

KINDS: dict[str, type[AnyRule]] = {
    **DOSE_KINDS,
    "bayes_safety": BayesSafety,
    "group_sequential": GroupSequential,
}
