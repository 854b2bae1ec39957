"""The public contract for a kind of rule. `docs/writing-a-rule.md` is its guide."""

from trialwatch.protocol.criteria.conditions import SafetyCriteria
from trialwatch.protocol.criteria.occurrences import Occurrence
from trialwatch.protocol.fields import Count, Label, Name, Probability
from trialwatch.protocol.problems import Problem
from trialwatch.rules.design import EVERYONE, ByArm
from trialwatch.rules.dose_data import DoseChoice, DoseData, DoseParticipant, DoseSelection, DoseSummary, RuledOut
from trialwatch.rules.dose_design import DOSE_VERDICTS, DoseDesign
from trialwatch.rules.dose_parts import (
    EnoughAtDose,
    EnoughParticipants,
    Guard,
    LateOutcomes,
    LowestDoseTooToxic,
    MidCohortGuard,
    NoSkipping,
    StoppingRule,
    TooToxic,
    WholeCohort,
)
from trialwatch.rules.doses import DoseSettings, ExpansionPlan, TitrationSettings
from trialwatch.rules.effects import (
    ArmVerdict,
    CloseArm,
    CloseEnrolment,
    ClosePopulation,
    Effect,
    EliminateDoses,
    Hold,
    HoldCohort,
    HoldDose,
    HoldDosing,
    OpenDoses,
    RecommendDose,
    SelectDoses,
    SetWeights,
)
from trialwatch.rules.judgement import Judgement, Table
from trialwatch.rules.kind import Late, ReferenceCase, RuleKind, Term, Verdict
from trialwatch.rules.look_settings import ArmSettings, LookSettings, Sizes, TwoArmSettings
from trialwatch.rules.looks import Look, LookDesign
from trialwatch.rules.monitors import Accrued, Monitor, MonitorSettings
from trialwatch.rules.participant import FollowUp, Measurement, ParticipantView
from trialwatch.rules.tuning import Ladder, Tunable

__all__ = [
    "DOSE_VERDICTS",
    "EVERYONE",
    "Accrued",
    "ArmSettings",
    "ArmVerdict",
    "ByArm",
    "CloseArm",
    "CloseEnrolment",
    "ClosePopulation",
    "Count",
    "DoseChoice",
    "DoseData",
    "DoseDesign",
    "DoseParticipant",
    "DoseSelection",
    "DoseSettings",
    "DoseSummary",
    "Effect",
    "EliminateDoses",
    "EnoughAtDose",
    "EnoughParticipants",
    "ExpansionPlan",
    "FollowUp",
    "Guard",
    "Hold",
    "HoldCohort",
    "HoldDose",
    "HoldDosing",
    "Judgement",
    "Label",
    "Ladder",
    "Late",
    "LateOutcomes",
    "Look",
    "LookDesign",
    "LookSettings",
    "LowestDoseTooToxic",
    "Measurement",
    "MidCohortGuard",
    "Monitor",
    "MonitorSettings",
    "Name",
    "NoSkipping",
    "Occurrence",
    "OpenDoses",
    "ParticipantView",
    "Probability",
    "Problem",
    "RecommendDose",
    "ReferenceCase",
    "RuleKind",
    "RuledOut",
    "SafetyCriteria",
    "SelectDoses",
    "SetWeights",
    "Sizes",
    "StoppingRule",
    "Table",
    "Term",
    "TitrationSettings",
    "TooToxic",
    "Tunable",
    "TwoArmSettings",
    "Verdict",
    "WholeCohort",
]
