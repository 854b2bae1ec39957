"""Names events, forms and item groups as a data manager would write them in a mapping.

Each part of a place carries its own repeat key, so that one scope takes in just what one Remove does.
"""

from trialwatch.edc.delimited import column_key
from trialwatch.edc.records import Place, Record, Row
from trialwatch.protocol.sources import Source

FIRST = ("", "1")


def repeat_name(oid: str, key: str) -> str:
    """`AE` for the first of an event or form, and `AE[2]` for another."""
    if key.rpartition("/")[2].startswith(f"{oid}["):  # Rave's path of folders, such as YEAR1[1]/CYCLE[2]
        return key.replace("[1]", "")
    return oid if key in FIRST else f"{oid}[{key}]"


def group_name(oid: str, key: str, form_oid: str) -> str:
    """A group that is named after its form, as Rave's main one is, stands for the form itself."""
    return f"{oid}[{key}]" if key else "" if oid == form_oid else oid


def share_dates(records: list[Record], source: Source) -> None:
    """Copy the dates in groups that do not repeat to their form's own row, where its other groups look for them."""
    parts = source.adverse_events, source.samples, source.treatment, source.screening, *source.series
    names = [name for it in source.endpoints.values() for name in it.timing]
    dates = set(map(column_key, [*names, *(it.occurred_at.column for it in parts if it and it.occurred_at)]))
    items = {name for record in records for row in record.rows for name in row.cells}
    shared = {name for name in items if column_key(name) in dates or name.lower().endswith("_at")}
    for record in records if shared else ():
        rows = {row.place: row for row in record.rows}
        for row in record.rows:
            event, form, group = row.place
            for name in sorted(shared.intersection(row.cells)) if group and not group.endswith("]") else ():
                own = Place(event, form)
                rows.setdefault(own, Row(own, {}, row.line)).cells.setdefault(name, row.cells[name])
        record.rows = list(rows.values())
