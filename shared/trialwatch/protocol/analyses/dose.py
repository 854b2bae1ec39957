"""Analyses of a dose-finding trial."""

from trialwatch.protocol.analyses.base import AnalysisSettings

KINDS: dict[str, type[AnalysisSettings]] = {}
