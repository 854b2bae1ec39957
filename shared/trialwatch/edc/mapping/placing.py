"""Gives each row of a table or message a place of its own, by which a later export can find it again."""

from collections.abc import Iterator

from trialwatch.edc.columns import code_of
from trialwatch.edc.mapping.facts import key_of
from trialwatch.edc.mapping.fields import NOWHERE, OBSERVED, OWN_FORM, Fault, whereabouts
from trialwatch.edc.mapping.layout import Layout
from trialwatch.edc.mapping.listings import keyed_rows
from trialwatch.edc.mapping.repeats import set_measurements_apart
from trialwatch.edc.mapping.series_rows import set_series_apart
from trialwatch.edc.records import Place, Record, Row

OBSERVATION = Place(form=OWN_FORM)  # a row of just an endpoint's value and date, in that order, still to be placed


def place_rows(record: Record, layout: Layout) -> list[Fault]:
    """Rows that come to one place become one. Where they disagree the last stands, and the fault is returned."""
    faults: list[Fault] = []
    rows = record.rows = set_measurements_apart(set_series_apart(record.rows, layout, faults), layout)
    if (
        len(rows) == 1
        and rows[0].place != OBSERVATION
        and not (layout.row_key or layout.listings or _key_columns(rows[0], layout))
    ):
        return faults
    loose = [row for row in rows if row.place in (NOWHERE, OBSERVATION)]
    if not loose:
        return faults
    placed = list(_placed(loose, layout))
    # In a listing, what is true of the participant may be written on only the first of their rows.
    gaps_allowed = any(row.place.form for row in placed) or any(it.place.form.startswith(OBSERVED) for it in rows)
    merged: dict[Place, Row] = {}
    for row in placed:
        first = merged.setdefault(row.place, row)
        if first is not row and first.cells != row.cells:
            cells = {name: cell for name, cell in row.cells.items() if cell or not gaps_allowed}
            before = {name: cell for name, cell in first.cells.items() if cell or not gaps_allowed}
            differing = [it for it in cells if it in before and not _same(layout, it, cells, before)]
            if name := next((it for it in differing if not _dates_nothing(layout, it, row)), None):
                faults.append(Fault(row, None, _repeated(first, name)))
            first.cells = row.cells | first.cells | cells
    record.rows = [row for row in rows if row.place not in merged and row.place not in (NOWHERE, OBSERVATION)]
    record.rows += merged.values()
    return faults


def _placed(rows: list[Row], layout: Layout) -> Iterator[Row]:
    plain = []
    for row in rows:
        if row.place == OBSERVATION:
            value, date = row.cells
            yield Row(
                Place("", OBSERVED + value, key_of([layout.key_part(date, row.cells[date])])), row.cells, row.line
            )
        elif any(parts := [code_of(layout.key_part(it, row.cells[it])) for it in _key_columns(row, layout)]):
            yield Row(Place(instance=key_of(parts)), row.cells, row.line)
        else:
            plain.append(row)
    if not layout.listings:
        yield from plain
        return
    yield from (part for row in plain if (part := _part_of(row, NOWHERE, layout.unlisted | layout.for_ranges)).cells)
    for listing in layout.listings:
        for row, key in keyed_rows(listing, plain, layout, placing=True):
            yield _part_of(row, Place("", OWN_FORM + listing.kind, key), listing.columns)


def _key_columns(row: Row, layout: Layout) -> list[str]:
    chosen_by = (name for status, names in layout.parameters if status in row.cells for name in names)
    return [name for name in layout.row_key or dict.fromkeys(chosen_by) if name in row.cells]


def _part_of(row: Row, place: Place, columns: set[str]) -> Row:
    return Row(place, {name: cell for name, cell in row.cells.items() if name in columns}, row.line)


def _same(layout: Layout, name: str, one: dict[str, str], other: dict[str, str]) -> bool:
    return one[name] == other[name] or layout.meaning(name, one[name]) == layout.meaning(name, other[name])


def _dates_nothing(layout: Layout, name: str, row: Row) -> bool:
    idle = [it.date for it in layout.measures if {row.cells.get(n) for n in it.value.names} - {None} == {""}]
    readers = [it for it in layout.fields if it.name == name]
    return bool(readers) and all(it in idle for it in readers)


def _repeated(first: Row, column: str) -> str:
    what = "participant" if first.place == NOWHERE else "row"
    column = "value" if first.place.form.startswith(OBSERVED) else column
    remedy = "keep one row" if first.place.form else "keep one row, or say in `row_key` what tells them apart"
    return f"this {what} is also {whereabouts(first)}, with other values in column {column}; {remedy}"
