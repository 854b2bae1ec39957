"""Analyses of a dose-finding trial."""

from trialwatch.analysis.results import Method

METHODS: dict[str, Method] = {}
