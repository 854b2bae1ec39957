"""Keeping a trial in step with a REDCap project."""

from trialwatch.operations.ingest.redcap.fetching import fetch_from_redcap

__all__ = ["fetch_from_redcap"]
