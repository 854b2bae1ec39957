"""Which driver runs which family of designs."""

from trialwatch.conduct.drivers.base import AnyRule
from trialwatch.conduct.drivers.doses.expansion import DoseDriver
from trialwatch.conduct.drivers.looks.signed_cuts import LookDriver
from trialwatch.conduct.drivers.monitoring import MonitorDriver
from trialwatch.rules.dose_design import DoseDesign
from trialwatch.rules.kind import RuleKind
from trialwatch.rules.looks import LookDesign
from trialwatch.rules.monitors import Monitor


def driver_for(kind: RuleKind) -> type[AnyRule]:
    if issubclass(kind.design, Monitor):
        return MonitorDriver
    if issubclass(kind.design, DoseDesign):
        return DoseDriver
    if issubclass(kind.design, LookDesign):
        return LookDriver
    return kind.design
