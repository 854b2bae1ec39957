"""Which driver runs which family of designs."""

from trialwatch.conduct.drivers.base import AnyDriver
from trialwatch.conduct.drivers.doses.driver import DoseDriver
from trialwatch.conduct.drivers.halting.driver import HaltingDriver
from trialwatch.conduct.drivers.looks.adjusting import AdjustingDriver
from trialwatch.conduct.drivers.looks.assessing import AssessingDriver
from trialwatch.conduct.drivers.looks.case_counting import CaseCountingDriver
from trialwatch.conduct.drivers.looks.harms import HarmDriver
from trialwatch.conduct.drivers.looks.selecting import SelectingDriver
from trialwatch.conduct.drivers.looks.signed_cuts import LookDriver
from trialwatch.conduct.drivers.looks.staging import StagedDriver
from trialwatch.conduct.drivers.looks.weighing import WeighingDriver
from trialwatch.conduct.drivers.monitoring import MonitorDriver
from trialwatch.conduct.drivers.time_to_event.counting import EventCountingDriver
from trialwatch.conduct.drivers.time_to_event.driver import TimeToEventDriver
from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.rules.adjusted import AdjustedDesign
from trialwatch.rules.dose_design import DoseDesign
from trialwatch.rules.halting_design import CaseDesign
from trialwatch.rules.harms import HarmDesign
from trialwatch.rules.look_settings import LookSettings
from trialwatch.rules.looks import LookDesign
from trialwatch.rules.monitors import Monitor
from trialwatch.rules.registry import KINDS
from trialwatch.rules.selection import SelectingDesign
from trialwatch.rules.staged import StagedDesign


def driver_for(settings: RuleSettings, protocol: Protocol) -> type[AnyDriver]:
    kind = KINDS[settings.kind]
    if issubclass(kind.design, Monitor):
        return MonitorDriver
    if issubclass(kind.design, CaseDesign):
        return HaltingDriver
    if issubclass(kind.design, DoseDesign):
        return DoseDriver
    if issubclass(kind.design, HarmDesign):
        return HarmDriver
    if issubclass(kind.design, AdjustedDesign):
        return AdjustingDriver
    if issubclass(kind.design, SelectingDesign):
        return SelectingDriver
    if issubclass(kind.design, StagedDesign):
        return StagedDriver
    if isinstance(settings, LookSettings) and settings.counts_events(protocol):
        return EventCountingDriver if protocol.lacks("follow_up_to_cut_off") else TimeToEventDriver
    if isinstance(settings, LookSettings) and (settings.counts_cases or settings.sets_weights):
        return CaseCountingDriver if settings.counts_cases else WeighingDriver
    if issubclass(kind.design, LookDesign):
        return AssessingDriver if settings.counts_early_assessments else LookDriver
    raise TypeError(f"the design of {kind.name} should be a LookDesign, a Monitor or a DoseDesign")
