"""Which driver runs which family of designs."""

from trialwatch.conduct.drivers.base import AnyRule
from trialwatch.rules.kind import RuleKind


def driver_for(kind: RuleKind) -> type[AnyRule]:
    return kind.design
