"""The part of a kept message that can be mapped goes in meanwhile, and each of its cells only once."""

from dataclasses import replace

from trialwatch.edc.records import Extract, Record
from trialwatch.ledger.log import Log
from trialwatch.operations.ingest.seen_messages import Id, remember


def not_yet_queued(log: Log, message: str, extract: Extract) -> Extract:
    """What is new of this reading of the message, which from now on counts as queued."""
    marks = [_marks(message, record) for record in extract.records]
    queued = remember(log, {mark: b"" for own in marks for mark in own})
    records = [record for record, own in zip(extract.records, marks, strict=True) if not own <= queued.keys()]
    if extract.covers:  # what it left out would be taken to have gone
        return extract if records or not marks else Extract([])

    def remainder(record: Record) -> Record:
        rows = []
        for row in record.rows:
            where = ("kept", message, record.participant, *row.place)
            cells = {name: cell for name, cell in row.cells.items() if (*where, name, cell) not in queued}
            if cells or not row.cells:
                rows.append(replace(row, cells=cells))
        return replace(record, rows=rows)

    return replace(extract, records=[it if it.replaces else remainder(it) for it in records])


def _marks(message: str, record: Record) -> set[Id]:
    whose = ("kept", message, record.participant)
    return {whose, *((*whose, *row.place, *cell) for row in record.rows for cell in row.cells.items())}
