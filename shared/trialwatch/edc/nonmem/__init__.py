"""Reads a data set in NONMEM's layout. Whatever would change a fit is read, refused or noted, by line."""

from trialwatch.edc.nonmem.options import Reading
from trialwatch.edc.nonmem.reader import DataSet, read_data_set

__all__ = ["DataSet", "Reading", "read_data_set"]
