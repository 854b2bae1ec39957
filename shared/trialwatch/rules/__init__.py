"""The public contract for a kind of rule. `docs/writing-a-rule.md` is its guide."""

from trialwatch.protocol.problems import Problem
from trialwatch.rules.design import EVERYONE
from trialwatch.rules.effects import (
    CloseArm,
    CloseEnrolment,
    ClosePopulation,
    Effect,
    EliminateDoses,
    Hold,
    RecommendDose,
    SetWeights,
)
from trialwatch.rules.judgement import Judgement, Table
from trialwatch.rules.kind import Late, RuleKind, Term, Verdict
from trialwatch.rules.monitors import Accrued, Monitor, MonitorSettings
from trialwatch.rules.participant import FollowUp, Measurement, ParticipantView
from trialwatch.rules.tuning import Ladder, Tunable

__all__ = [
    "EVERYONE",
    "Accrued",
    "CloseArm",
    "CloseEnrolment",
    "ClosePopulation",
    "Effect",
    "EliminateDoses",
    "FollowUp",
    "Hold",
    "Judgement",
    "Ladder",
    "Late",
    "Measurement",
    "Monitor",
    "MonitorSettings",
    "ParticipantView",
    "Problem",
    "RecommendDose",
    "RuleKind",
    "SetWeights",
    "Table",
    "Term",
    "Tunable",
    "Verdict",
]
