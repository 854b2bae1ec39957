"""The public contract for a kind of rule. `docs/writing-a-rule.md` is its guide."""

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
from trialwatch.rules.participant import FollowUp, Measurement, ParticipantView

__all__ = [
    "CloseArm",
    "CloseEnrolment",
    "ClosePopulation",
    "Effect",
    "EliminateDoses",
    "FollowUp",
    "Hold",
    "Judgement",
    "Late",
    "Measurement",
    "ParticipantView",
    "RecommendDose",
    "RuleKind",
    "SetWeights",
    "Table",
    "Term",
    "Verdict",
]
