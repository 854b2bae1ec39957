"""Reads the clinical data of a CDISC ODM 1.3 file, as REDCap, OpenClinica and Rave write it."""

from trialwatch.edc.odm.participants import records_of
from trialwatch.edc.odm.places import share_dates
from trialwatch.edc.odm.reader import Reader
from trialwatch.edc.odm.vocabulary import LEVELS
from trialwatch.edc.records import Extract
from trialwatch.edc.redcap.wanted import named_columns
from trialwatch.protocol.problems import clipped
from trialwatch.protocol.sources import Source

_PARTS = dict(zip(LEVELS, ("subjects", "events", "forms", "rows", "items"), strict=True))


def read_odm(content: bytes, source: Source) -> Extract:
    """One record for each subject. It covers nothing, as what an ODM file leaves out has not been deleted."""
    reader = Reader(source.participant.column, named_columns(source))
    reader.read(content, source.encoding)
    records = records_of(reader.casebooks.values(), source, snapshot=reader.snapshot)
    if reader.redcap:
        notes = reader.redcap.arrange(records, source)
    else:
        notes = []
        share_dates(records, source)
    if not records:
        notes.append("The file has no subjects' data.")
    if reader.uploads:
        notes.append(f"Uploaded files that were passed over: {reader.uploads}.")
    if removed := [f"{name} {reader.marked_removed[it]:,}" for it, name in _PARTS.items() if reader.marked_removed[it]]:
        notes.append(f"Marked as removed in the file, and so left out: {', '.join(removed)}.")
    if mixed := sorted(clipped(item) for item, units in reader.units.items() if len(units) > 1):
        notes.append(
            f"Items in several units, which are not converted: {', '.join(mixed)}. "
            "Map only items with one unit, or a result's `unit` as ITEM@unit."
        )
    return Extract(records, notes=notes)
