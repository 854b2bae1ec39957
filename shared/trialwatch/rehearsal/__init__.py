"""Tries a protocol before its trial begins, on the same fold that will conduct it."""

from trialwatch.rehearsal.cases import Case, load_cases
from trialwatch.rehearsal.pathways import dose_pathways
from trialwatch.rehearsal.reach import warnings_about
from trialwatch.rehearsal.running import CaseResult, run_cases

__all__ = ["Case", "CaseResult", "dose_pathways", "load_cases", "run_cases", "warnings_about"]
