"""The kinds of rule that choose doses."""

from trialwatch.conduct.rules.base import AnyRule
from trialwatch.conduct.rules.dose.boin12 import Boin12
from trialwatch.conduct.rules.dose.expansion import BoinWithExpansion

DOSE_KINDS: dict[str, type[AnyRule]] = {"boin": BoinWithExpansion, "boin12": Boin12}
