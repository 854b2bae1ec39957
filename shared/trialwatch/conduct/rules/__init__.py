"""The kinds of rule. A new kind is one module here, and one line below."""

from trialwatch.conduct.rules.base import AnyRule
from trialwatch.conduct.rules.bayes_safety import BayesSafety
from trialwatch.conduct.rules.boin12 import Boin12
from trialwatch.conduct.rules.group_sequential import GroupSequential

KINDS: dict[str, type[AnyRule]] = {
    "bayes_safety": BayesSafety,
    "boin12": Boin12,
    "group_sequential": GroupSequential,
}
