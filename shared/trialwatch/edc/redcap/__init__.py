"""REDCap's exports and data dictionary."""

from trialwatch.edc.redcap.dictionary import Field, read_dictionary
from trialwatch.edc.redcap.export import is_redcap, read_redcap

__all__ = ["Field", "is_redcap", "read_dictionary", "read_redcap"]
