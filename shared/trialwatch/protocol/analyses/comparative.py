"""Analyses that compare two arms."""

from trialwatch.protocol.analyses.base import AnalysisSettings

KINDS: dict[str, type[AnalysisSettings]] = {}
