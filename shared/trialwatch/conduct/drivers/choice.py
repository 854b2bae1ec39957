"""Which driver runs which family of designs."""

from trialwatch.conduct.drivers.base import AnyRule
from trialwatch.conduct.drivers.monitoring import MonitorDriver
from trialwatch.rules.kind import RuleKind
from trialwatch.rules.monitors import Monitor


def driver_for(kind: RuleKind) -> type[AnyRule]:
    if issubclass(kind.design, Monitor):
        return MonitorDriver
    return kind.design
