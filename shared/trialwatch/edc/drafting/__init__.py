"""Drafts a protocol's `sources` section from a REDCap dictionary or a file of data, for a person to check."""

from trialwatch.edc.drafting.drafter import Drafted, draft_source

__all__ = ["Drafted", "draft_source"]
