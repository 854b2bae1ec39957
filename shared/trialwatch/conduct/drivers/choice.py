"""Which driver runs which family of designs."""

from trialwatch.conduct.drivers.base import AnyRule
from trialwatch.conduct.drivers.doses.expansion import DoseDriver
from trialwatch.conduct.drivers.looks.adjusting import AdjustingDriver
from trialwatch.conduct.drivers.looks.harms import HarmDriver
from trialwatch.conduct.drivers.looks.selecting import SelectingDriver
from trialwatch.conduct.drivers.looks.signed_cuts import LookDriver
from trialwatch.conduct.drivers.monitoring import MonitorDriver
from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.rules.adjusted import AdjustedDesign
from trialwatch.rules.dose_design import DoseDesign
from trialwatch.rules.harms import HarmDesign
from trialwatch.rules.looks import LookDesign
from trialwatch.rules.monitors import Monitor
from trialwatch.rules.registry import KINDS
from trialwatch.rules.selection import SelectingDesign


def driver_for(settings: RuleSettings, protocol: Protocol) -> type[AnyRule]:
    kind = KINDS[settings.kind]
    if issubclass(kind.design, Monitor):
        return MonitorDriver
    if issubclass(kind.design, DoseDesign):
        return DoseDriver
    if issubclass(kind.design, HarmDesign):
        return HarmDriver
    if issubclass(kind.design, AdjustedDesign):
        return AdjustingDriver
    if issubclass(kind.design, SelectingDesign):
        return SelectingDriver
    if issubclass(kind.design, LookDesign):
        return LookDriver
    return kind.design
