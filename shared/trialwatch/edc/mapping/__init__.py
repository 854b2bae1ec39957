"""Turns the records of any format into events, by a source's mapping."""

from trialwatch.edc.mapping.layout import mapped_columns
from trialwatch.edc.mapping.mapper import UNDATED, Mapper
from trialwatch.edc.mapping.settling import settle

__all__ = ["UNDATED", "Mapper", "mapped_columns", "settle"]
