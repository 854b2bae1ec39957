"""Data cuts, and the reports that are made of them."""

from trialwatch.operations.reporting.preparing import prepare_fits, prepare_reports

__all__ = ["prepare_fits", "prepare_reports"]
