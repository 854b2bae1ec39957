"""Tries a protocol before its trial begins, on the same fold that will conduct it."""

from trialwatch.protocol_checks.cases import Case, load_cases
from trialwatch.protocol_checks.pathways import dose_pathways
from trialwatch.protocol_checks.reach import warnings_about
from trialwatch.protocol_checks.running import CaseResult, run_cases

__all__ = ["Case", "CaseResult", "dose_pathways", "load_cases", "run_cases", "warnings_about"]
