"""Analyses that compare two arms."""

from trialwatch.analysis.results import Method

METHODS: dict[str, Method] = {}
