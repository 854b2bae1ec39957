"""Analyses of concentrations and biomarkers."""

from trialwatch.analysis.results import Method

METHODS: dict[str, Method] = {}
