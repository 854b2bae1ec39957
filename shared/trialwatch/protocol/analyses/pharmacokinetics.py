"""Analyses of concentrations and biomarkers."""

from trialwatch.protocol.analyses.base import AnalysisSettings

KINDS: dict[str, type[AnalysisSettings]] = {}
