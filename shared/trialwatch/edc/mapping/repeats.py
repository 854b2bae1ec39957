"""Keeps each measurement of a repeated endpoint apart, so that a later one never passes for a correction."""

from collections import Counter
from collections.abc import Iterator

from trialwatch.edc.columns import code_of
from trialwatch.edc.mapping.facts import digest, key_of
from trialwatch.edc.mapping.fields import OBSERVED, OWN_FORM
from trialwatch.edc.mapping.layout import Layout
from trialwatch.edc.mapping.measures import Measure
from trialwatch.edc.records import Place, Row


def set_measurements_apart(rows: list[Row], layout: Layout) -> list[Row]:
    """Where the format gives a row no visit, each measurement in it moves to a row of its own, known by its date."""
    if not (measures := layout.repeated):
        return rows
    own = [field for it in measures for field in (*it.value.parts, it.date)]
    moving = {it.name for it in own} - {it.name for it in layout.fields if it not in own} - set(layout.row_key)
    apart, seen = list[Row](), Counter[Place]()
    for row in rows:
        found = list(_measurements(row, measures, layout)) if _has_no_visit(row, layout) else []
        for measurement in found:
            seen[place := measurement.place] += 1
            measurement.place = place._replace(instance=f"{place.instance}#{seen[place]}") if seen[place] > 1 else place
        left = {name: cell for name, cell in row.cells.items() if name not in moving} if found else row.cells
        apart += [Row(row.place, left, row.line), *found] if left else found
    return apart


def _has_no_visit(row: Row, layout: Layout) -> bool:
    if row.place.form == OWN_FORM:  # one row to an observation
        return True
    return layout.source.format in ("table", "json") and not (layout.row_key or row.place.event or row.place.form)


def _measurements(row: Row, measures: list[Measure], layout: Layout) -> Iterator[Row]:
    taken = set()
    for value, date in ((it.value, it.date) for it in measures):
        if value.name in taken or not value.rows_in([row]):
            continue
        columns = [part.name for part in value.parts]
        chosen_by = sorted(value.choice.where) if value.choice else []
        cells = {name: row.cells[name] for name in (*columns, date.name, *chosen_by) if name in row.cells}
        when = layout.key_part(date.name, cells.get(date.name, ""))
        if not when and layout.source.format == "json":  # messages come one by one, and only the value differs
            when = digest(",".join(code_of(cells.get(name, "")) for name in columns))
        taken.add(value.name)
        key = key_of([*(code_of(cells.get(name, "")) for name in chosen_by), when])
        yield Row(Place("", OBSERVED + value.name, key), cells, row.line, set_apart=row.place.form != OWN_FORM)
