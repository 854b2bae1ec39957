"""CDISC SDTM: one domain to a file, as SAS transport, CSV or Dataset-JSON."""

from trialwatch.edc.sdtm.defaults import with_defaults
from trialwatch.edc.sdtm.reading import is_sdtm, read_sdtm, read_sdtm_in_parts

__all__ = ["is_sdtm", "read_sdtm", "read_sdtm_in_parts", "with_defaults"]
