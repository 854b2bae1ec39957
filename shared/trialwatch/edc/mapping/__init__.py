"""Turns the records of any format into events, by a source's mapping."""

from trialwatch.edc.mapping.cells import UNDATED
from trialwatch.edc.mapping.follow_up import is_follow_up
from trialwatch.edc.mapping.layout import mapped_columns
from trialwatch.edc.mapping.mapper import Mapper
from trialwatch.edc.mapping.settling import settle
from trialwatch.edc.mapping.sites import Sites

__all__ = ["UNDATED", "Mapper", "Sites", "is_follow_up", "mapped_columns", "settle"]
